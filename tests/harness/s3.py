"""S3 spoken directly, for the requests that no client library will make.

    request = gateway.signer.request("PUT", "/main/key", body=b"text")
    request.body = b"other"                      # alter it once it is signed
    gateway.send(request).error == (400, "XAmzContentSHA256Mismatch")

A path is text or bytes, and not yet escaped.
"""

import base64
import contextlib
import dataclasses
import functools
import hashlib
import hmac
import http.client
import socket
import time
import zlib
from urllib.parse import quote
from xml.etree import ElementTree

from .daemon import PATIENCE

UNSIGNED = "UNSIGNED-PAYLOAD"
CHECKSUMS = ["crc32", "crc32c", "crc64nvme", "sha1", "sha256"]
_ALGORITHM = "AWS4-HMAC-SHA256"
_CRCS = {"crc32c": (4, 0x82F63B78), "crc64nvme": (8, 0x9A6C9329AC4BC9B5)}  # bytes, polynomial


@functools.cache
def _crc_table(polynomial):
    table = list(range(256))
    for _ in range(8):
        table = [value >> 1 ^ polynomial * (value & 1) for value in table]
    return table


def crc(name, data, before=b""):
    """The crc32c or crc64nvme of `data`, where it follows data that has the CRC `before`."""
    size, polynomial = _CRCS[name]
    table, ones = _crc_table(polynomial), (1 << 8 * size) - 1
    value = int.from_bytes(before, "big") ^ ones
    for byte in data:
        value = table[value & 255 ^ byte] ^ value >> 8
    return (value ^ ones).to_bytes(size, "big")


def digest(name, data):
    """`name` is md5, or one of CHECKSUMS."""
    if name == "crc32":
        return zlib.crc32(data).to_bytes(4, "big")
    return crc(name, data) if name in _CRCS else hashlib.new(name, data).digest()


def b64(data):
    return base64.b64encode(data).decode()


def checksum(name, data):
    """The digest, as a header gives it."""
    return b64(digest(name, data))


def _sha256(data):
    return hashlib.sha256(data).hexdigest()


def _query(pairs):
    escaped = [(quote(name, safe=""), quote(str(value), safe="")) for name, value in pairs.items()]
    return "&".join(f"{name}={value}" for name, value in sorted(escaped))


@dataclasses.dataclass
class Request:
    method: str
    target: str
    headers: dict  # by names in lower case
    body: bytes = b""

    @property
    def head(self):
        lines = [f"{self.method} {self.target} HTTP/1.1"]
        lines += [f"{name}: {value}" for name, value in self.headers.items()]
        return "\r\n".join([*lines, "", ""]).encode()


@dataclasses.dataclass
class Signer:
    """Makes Requests under SigV4. `skew` is how many seconds its clock is ahead."""

    host: str
    access_key: str
    secret_key: str
    region: str = "us-east-1"
    service: str = "s3"
    skew: int = 0

    def but(self, **changes):
        return dataclasses.replace(self, **changes)

    def request(self, method, path, query=None, headers=None, body=b"", payload=None):
        """`payload` takes the place of the body's hash. All headers but the length are signed."""
        date, query, payload = self._date(), _query(query or {}), payload or _sha256(body)
        headers = {
            "host": self.host, "x-amz-date": date, "x-amz-content-sha256": payload,
            **(headers or {}),
        }
        signature = self._sign_request(date, method, path, query, headers, payload)
        headers["authorization"] = (
            f"{_ALGORITHM} Credential={self.access_key}/{self._scope(date)}, "
            f"SignedHeaders={';'.join(sorted(headers))}, Signature={signature}"
        )
        if body or method in ("PUT", "POST"):
            headers["content-length"] = len(body)
        return Request(method, quote(path) + (query and "?" + query), headers, body)

    def presigned(self, method, path, query=None, body=b"", expires=3600):
        date, headers = self._date(), {"host": self.host}
        query = _query({
            **(query or {}), "X-Amz-Algorithm": _ALGORITHM, "X-Amz-Date": date,
            "X-Amz-Credential": f"{self.access_key}/{self._scope(date)}",
            "X-Amz-Expires": expires, "X-Amz-SignedHeaders": "host",
        })
        query += "&X-Amz-Signature=" + self._sign_request(date, method, path, query, headers)
        if method in ("PUT", "POST"):
            headers["content-length"] = len(body)
        return Request(method, f"{quote(path)}?{query}", headers, body)

    def chunked(self, path, chunks, signed=True, trailer=None, headers=None, line_end="\r\n"):
        """A PUT in aws-chunked encoding. `trailer` is a name and a value, and `line_end` follows
        them."""
        headers = {"x-amz-decoded-content-length": sum(map(len, chunks)), **(headers or {})}
        payload = f"STREAMING-{_ALGORITHM}-PAYLOAD" if signed else f"STREAMING-{UNSIGNED}"
        if trailer:
            headers["x-amz-trailer"], payload = trailer[0], payload + "-TRAILER"
        request = self.request("PUT", path, headers=headers, payload=payload)
        date, signature = request.headers["x-amz-date"], request.headers["authorization"][-64:]
        pieces = []
        for chunk in [*chunks, b""]:
            signature = self._sign("-PAYLOAD", date, signature, _sha256(b""), _sha256(chunk))
            line = f"{len(chunk):x}" + f";chunk-signature={signature}" * signed
            pieces += [line.encode(), b"\r\n", chunk, chunk and b"\r\n"]
        if trailer:
            line = ":".join(trailer)
            signature = self._sign("-TRAILER", date, signature, _sha256(f"{line}\n".encode()))
            line += line_end + f"x-amz-trailer-signature:{signature}\r\n" * signed
            pieces.append(line.encode())
        request.body = b"".join([*pieces, b"\r\n"])
        request.headers["content-length"] = len(request.body)
        return request

    def _date(self):
        return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(time.time() + self.skew))

    def _scope(self, date):
        return f"{date[:8]}/{self.region}/{self.service}/aws4_request"

    def _sign(self, suffix, date, *lines):
        key, scope = f"AWS4{self.secret_key}".encode(), self._scope(date)
        for text in *scope.split("/"), "\n".join([_ALGORITHM + suffix, date, scope, *lines]):
            key = hmac.digest(key, text.encode(), "sha256")
        return key.hex()

    def _sign_request(self, date, method, path, query, headers, payload=UNSIGNED):
        names = sorted(headers)
        lines = [f"{name}:{' '.join(str(headers[name]).split())}" for name in names]
        canonical = [method, quote(path), query, *lines, "", ";".join(names), payload]
        return self._sign("", date, _sha256("\n".join(canonical).encode()))


@dataclasses.dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes
    cut: bool  # The connection ended before the body did.

    @functools.cached_property
    def xml(self):
        """Its root element. No name has a namespace."""
        root = ElementTree.fromstring(self.body)
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        return root

    @property
    def error(self):
        """The status, and S3's code if the body has one."""
        return self.status, self.xml.findtext("Code") if b"<Error" in self.body[:200] else None


class Exchange:
    """A connection on which a test decides how far each request and reply gets."""

    def __init__(self, host, port, receive_buffer=None):
        self.socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.settimeout(PATIENCE)
        self.socket.connect((host, port))
        self._request = self._response = None

    def begin(self, request, count=None):
        """Sends the head, and the body or that many bytes of it."""
        self._request, self._unsent = request, memoryview(request.body)
        self._response, self._received = None, bytearray()
        self._write(request.head)
        return self.send(count)

    def send(self, count=None):
        """Sends that many more bytes of the body, or the rest."""
        piece = self._unsent[:count]
        self._unsent = self._unsent[len(piece) :]
        self._write(piece)
        return self

    def _write(self, data):
        # A server may refuse a request and close without reading it. Its reply then says why.
        with contextlib.suppress(ConnectionError):
            self.socket.sendall(data)

    def receive(self, count=None):
        """The reply, once at least that much of its body has come, or all that ever will. If there
        is no reply at all, it raises ConnectionError."""
        if not self._response:
            self._response = http.client.HTTPResponse(self.socket, method=self._request.method)
            self._response.begin()
        response, ended = self._response, False
        try:
            while not ended and (count is None or len(self._received) < count):
                piece = response.read1(1 << 20)
                self._received += piece
                ended = not piece
            cut = ended and bool(response.length)
        except (ConnectionError, http.client.IncompleteRead):
            cut = True
        return Reply(response.status, response.headers, bytes(self._received), cut)

    def finish(self):
        return self.send().receive()

    def close(self):
        if self._response:
            self._response.close()
        self.socket.close()
