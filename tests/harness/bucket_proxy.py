"""An HTTP proxy before a bucket, which notes each request and spoils those that a test picks.

A *fault* is a function that is given an Exchange, and answers it in place of the proxy."""

import contextlib
import http.client
import re
import socket
import ssl
import threading
import urllib.parse
from dataclasses import dataclass

from .buckets import Endpoint
from .damage import flip
from .listener import Acceptor
from .server import PATIENCE


@dataclass
class Answer:
    status: int
    headers: dict
    body: bytes = b""


class Exchange:
    """One request. `kind` is its method, but LIST for a listing and DELETE for any deletion.
    `subject` is its key, the prefix that it lists, or the text that names the keys to delete.
    `status` is that of the answer, once one has been sent."""

    def __init__(self, connection, line):
        self._connection = connection
        self.method, self.target, _ = line.decode().split(" ")
        self.headers = http.client.parse_headers(connection.stream)
        path, _, query = self.target.partition("?")
        self.key = urllib.parse.unquote(path[1:].partition("/")[2])
        self.query = dict(urllib.parse.parse_qsl(query, keep_blank_values=True))
        self.kind = "LIST" if self.method == "GET" and "prefix" in self.query else self.method
        self.size = int(self.headers.get("Content-Length", 0))
        self.body, self.status, self.fault = b"", None, None
        if "delete" in self.query:
            self.kind = "DELETE"
            self.receive()
        self.subject = self.key or self.query.get("prefix") or self.body.decode()

    def __repr__(self):
        return f"<{self.kind} {self.key or self.query}: {self.status}>"

    def receive(self, size=None):
        """Reads the request's body, or that much of it."""
        if self.headers.get("Expect"):
            del self.headers["Expect"]
            self._connection.socket.sendall(b"HTTP/1.1 100 Continue\r\n\r\n")
        size = self.size if size is None else size
        self.body += self._connection.stream.read(max(size - len(self.body), 0))
        if len(self.body) < size:
            self.hang_up()

    def forward(self):
        """The real server's Answer."""
        self.receive()
        return self._connection.ask(self.method, self.target, self.body, dict(self.headers))

    def send(self, answer, size=None):
        """With `size`, only that much of the body is sent, though the whole is announced."""
        self.receive()
        headers = dict(answer.headers)
        if self.method != "HEAD" and answer.status != 204:
            headers["content-length"] = len(answer.body)
        head = [f"HTTP/1.1 {answer.status} {http.client.responses[answer.status]}"]
        head += [f"{name}: {value}" for name, value in headers.items()]
        self.status = answer.status
        self._connection.socket.sendall("\r\n".join([*head, "", ""]).encode() + answer.body[:size])

    def hang_up(self):
        raise ConnectionAbortedError


def relay(exchange):
    """No fault at all."""
    exchange.send(exchange.forward())


def error(status, code=None):
    """S3's error of that code. Without a code it has no body, as from a load balancer."""
    def fault(exchange):
        text = f"<Error><Code>{code}</Code><Message>As the test says</Message></Error>"
        body = text.encode() if code and exchange.method != "HEAD" else b""
        exchange.send(Answer(status, {"content-type": "application/xml"} if body else {}, body))

    return fault


def cut_before(exchange):
    exchange.hang_up()


def cut_within(exchange):
    """In the middle of the request's body or, if that is empty, of the answer's."""
    if exchange.size:
        exchange.receive(exchange.size // 2)
    elif (answer := exchange.forward()).body:
        exchange.send(answer, len(answer.body) // 2)
    exchange.hang_up()


def cut_after(exchange):
    """The whole request is taken, and never reaches the server."""
    exchange.receive()
    exchange.hang_up()


def lose_answer(exchange):
    """The request takes effect."""
    exchange.forward()
    exchange.hang_up()


def flip_request(exchange):
    exchange.receive()
    exchange.body = flip(exchange.body, exchange.size // 2)
    relay(exchange)


def flip_answer(exchange):
    answer = exchange.forward()
    answer.body = flip(answer.body, len(answer.body) // 2)
    exchange.send(answer)


def truncate_answer(exchange):
    """Half of the body is announced and sent, so that HTTP itself sees nothing wrong."""
    answer = exchange.forward()
    answer.body = answer.body[: len(answer.body) // 2]
    exchange.send(answer)


def short_pages(size):
    """A listing comes in pages of that many keys. A query is signed, so the proxy cannot ask the
    server for less. It cuts the answer instead, and knows its own tokens when they come back."""
    rests = {}

    def fault(exchange):
        text = rests.get(exchange.query.get("continuation-token"))
        text = text or exchange.forward().body.decode()
        entry = r"<Contents>.*?</Contents>|<CommonPrefixes>.*?</CommonPrefixes>"
        entries = re.findall(entry, text, re.DOTALL)
        if len(entries) > size:
            frame, end = re.sub(entry, "", text, flags=re.DOTALL), "</ListBucketResult>"
            # Real tokens hold characters like these, which a query must encode.
            token = f"page/{len(rests)}+="
            rests[token] = frame.replace(end, "".join(entries[size:]) + end)
            more = f"<NextContinuationToken>{token}</NextContinuationToken>"
            text = frame.replace("<IsTruncated>false", "<IsTruncated>true")
            text = text.replace(end, more + "".join(entries[:size]) + end)
        exchange.send(Answer(200, {"content-type": "application/xml"}, text.encode()))

    return fault


class Stall:
    """A fault that holds each request until `release`, and then passes it to `then`."""

    def __init__(self, then=relay):
        self.then, self.held, self._released = then, [], threading.Event()

    def __call__(self, exchange):
        self.held.append(exchange)
        self._released.wait()
        self.then(exchange)

    def release(self):
        self._released.set()


@dataclass(eq=False)
class Rule:
    """`hits` are the exchanges that it has spoilt."""

    fault: object
    kinds: tuple
    within: str
    after: int
    times: float
    hits: list

    def takes(self, exchange):
        if self.kinds and exchange.kind not in self.kinds or self.within not in exchange.subject:
            return False
        self.after -= 1
        return self.after < 0 and len(self.hits) < self.times


class _Connection:
    """One of a client's, and the one to the server that goes with it."""

    def __init__(self, sock, bucket):
        self.socket, self.stream = sock, sock.makefile("rb")
        self._server = http.client.HTTPConnection(bucket.host, bucket.port, timeout=PATIENCE)

    def ask(self, method, target, body, headers):
        # The client's Host header goes along, since it is signed.
        self._server.putrequest(method, target, skip_host=True, skip_accept_encoding=True)
        for name, value in headers.items():
            self._server.putheader(name, value)
        self._server.endheaders(body)
        response = self._server.getresponse()
        kept = {name.lower(): value for name, value in response.getheaders()
                if name.lower() not in ("connection", "transfer-encoding")}
        return Answer(response.status, kept, response.read())

    def close(self):
        self._server.close()
        self.stream.close()


class _Door(Acceptor):
    def __init__(self, port, serve):
        self.port, self.serve = port, serve
        super().__init__()


class BucketProxy(Endpoint):
    """`exchanges` are the requests so far, and `most_at_once` is the most that have been under way
    together. With `certificate`, the paths of one and of its key, it speaks HTTPS."""

    def __init__(self, bucket, certificate=None):
        self.bucket, self.name = bucket, bucket.name
        self.exchanges, self.most_at_once = [], 0
        self._rules, self._under_way, self._lock, self._tls = [], 0, threading.Lock(), None
        if certificate:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(*certificate)
        # This socket keeps the port while the proxy is down.
        self._holder = socket.socket()
        self._holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._holder.bind((Acceptor.host, 0))
        self.port = self._holder.getsockname()[1]
        self.endpoint = f"{'https' if certificate else 'http'}://{Acceptor.host}:{self.port}"
        self.up()

    def up(self):
        self._door = _Door(self.port, self._serve)

    def down(self):
        """Ends the present connections, and refuses new ones until `up`."""
        self._door.close()

    def spoil(self, fault, *kinds, within="/segments/", after=0, times=float("inf")):
        """Has `fault` answer requests of these kinds, or of any, whose subject contains
        `within`. It lets `after` of them by first. The earliest rule that fits applies. Returns the
        Rule."""
        self._rules.append(Rule(fault, kinds, within, after, times, []))
        return self._rules[-1]

    def mend(self):
        """Drops all rules, and releases their stalls."""
        rules, self._rules = self._rules, []
        for rule in rules:
            if isinstance(rule.fault, Stall):
                rule.fault.release()

    def seen(self, *kinds, within="/segments/"):
        return [one for one in list(self.exchanges) if one.kind in kinds and within in one.subject]

    def _serve(self, sock):
        with contextlib.ExitStack() as stack, contextlib.suppress(http.client.HTTPException):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                # TLS takes its socket over, and `down` must still be able to end it.
                sock = stack.enter_context(self._tls.wrap_socket(sock.dup(), server_side=True))
            connection = stack.enter_context(contextlib.closing(_Connection(sock, self.bucket)))
            while (line := connection.stream.readline()).endswith(b" HTTP/1.1\r\n"):
                self._answer(Exchange(connection, line))

    def _answer(self, exchange):
        with self._lock:
            self.exchanges.append(exchange)
            self._under_way += 1
            self.most_at_once = max(self.most_at_once, self._under_way)
            if rule := next((rule for rule in self._rules if rule.takes(exchange)), None):
                rule.hits.append(exchange)
                exchange.fault = rule.fault
        try:
            (exchange.fault or relay)(exchange)
        finally:
            with self._lock:
                self._under_way -= 1

    def close(self):
        self.mend()
        with self._holder:
            self.down()
