"""The forms in which a body reaches the gateway. One that is wrong in any way stores nothing."""

import socket

import pytest

from gateway_support import Upload, etag
from harness import flip
from harness.s3 import CHECKSUMS, UNSIGNED, checksum, digest
from harness.stores import noise

PATH = "/main/k"
CHUNKS = [noise(65536), noise(8192, 1), b"\r\n0\r\n\r\n"]
BODY = b"".join(CHUNKS)
TRAILER = ("x-amz-checksum-crc32", checksum("crc32", BODY))
ENCODED = {"content-encoding": "aws-chunked"}
FORMS = {
    "signed hash": lambda signer: signer.request("PUT", PATH, body=BODY),
    "unsigned": lambda signer: signer.request("PUT", PATH, body=BODY, payload=UNSIGNED),
    "presigned": lambda signer: signer.presigned("PUT", PATH, body=BODY),
    "signed chunks": lambda signer: signer.chunked(PATH, CHUNKS),
    "signed trailer": lambda signer: signer.chunked(PATH, CHUNKS, True, TRAILER, ENCODED),
    "unsigned trailer": lambda signer: signer.chunked(PATH, CHUNKS, False, TRAILER, ENCODED),
    # minio-go, and so restic, ends the trailer's line in this way.
    "restic's trailer": lambda signer: signer.chunked(PATH, CHUNKS, True, TRAILER, None, "\n\r\n"),
}


@pytest.fixture
def old(bucket):
    """The object is there beforehand, and must be the same afterwards."""
    bucket.put("k", b"old")
    yield
    assert bucket.contents() == {"k": b"old"} and bucket.files() == ["k"]


def with_body(request, body):
    request.body, request.headers["content-length"] = body, len(body)
    return request


def checksums(bucket, method="HEAD", key="k", mode="ENABLED", **headers):
    headers |= {"x-amz-checksum-mode": mode} if mode else {}
    reply = bucket.call(method, key, headers=headers)
    found = {name: reply.headers[f"x-amz-checksum-{name}"] for name in CHECKSUMS}
    return {name: value for name, value in found.items() if value}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_stores_the_same_object(gateway, bucket, form):
    reply = gateway.send(FORMS[form](gateway.signer))
    assert reply.error == (200, None) and reply.headers["etag"] == etag(BODY)
    reply = bucket.call("GET", "k")
    assert reply.body == BODY and "content-encoding" not in reply.headers


def test_aws_chunks_may_come_inside_those_of_http_and_be_split_anywhere(gateway, bucket):
    trailer = (TRAILER[0], checksum("crc32", b"text"))
    for signed in False, True:
        headers = {"content-encoding": "gzip,aws-chunked"}
        request = gateway.signer.chunked(PATH, [b"text"], signed, trailer, headers)
        request.body = b"".join(b"1\r\n%c\r\n" % byte for byte in request.body) + b"0\r\n\r\n"
        del request.headers["content-length"]
        request.headers["transfer-encoding"] = "chunked"
        assert gateway.send(request).error == (200, None)
        reply = bucket.call("GET", "k")
        assert (reply.body, reply.headers["content-encoding"]) == (b"text", "gzip")


def test_an_empty_body_in_chunks(gateway, bucket):
    assert gateway.send(gateway.signer.chunked(PATH, [])).status == 200
    assert bucket.contents() == {"k": b""}


def test_the_reference_crcs_give_their_check_values():
    assert digest("crc32c", b"123456789").hex() == "e3069283"
    assert digest("crc64nvme", b"123456789").hex() == "ae8b14860a799888"


@pytest.mark.parametrize("name", CHECKSUMS)
def test_a_checksum_is_checked_kept_and_returned(gateway, bucket, name):
    header, signer = f"x-amz-checksum-{name}", gateway.signer
    ways = [
        lambda body, value: signer.request("PUT", PATH, None, {header: value}, body, UNSIGNED),
        lambda body, value: signer.chunked(PATH, [body], True, (header, value)),
        lambda body, value: signer.chunked(PATH, [body], False, (header, value), ENCODED),
    ]
    for seed, way in enumerate(ways):
        body = noise(20_001, seed)
        value = checksum(name, body)
        reply = gateway.send(way(body, value))
        assert reply.status == 200 and reply.headers[header] == value
        assert gateway.send(way(flip(body, 20_000), value)).error == (400, "BadDigest")
        assert gateway.send(way(b"other", "no checksum")).status == 400
        assert bucket.get("k") == body
        assert checksums(bucket) == checksums(bucket, "GET") == {name: value}
    # A client would hold a range against the checksum of the whole.
    assert checksums(bucket, mode=None) == checksums(bucket, "GET", range="bytes=0-1") == {}
    bucket.copy_object(Key="copy", CopySource="main/k")
    assert checksums(bucket, key="copy") == {name: value}
    bucket.put("k", b"new")
    assert checksums(bucket).get(name) in (None, checksum(name, b"new"))


def test_content_md5(bucket, old):
    for value, code in [
        (checksum("md5", b"other"), "BadDigest"), ("c2hvcnQ=", "InvalidDigest"),
        ("?" * 24, "InvalidDigest"),
    ]:
        assert bucket.call("PUT", "k", None, {"content-md5": value}, BODY).error == (400, code)


@pytest.mark.parametrize(
    "form, offset, error",
    [
        ("signed hash", -1, (400, "XAmzContentSHA256Mismatch")),
        ("signed chunks", 100, (403, "SignatureDoesNotMatch")),
        ("signed chunks", 70_000, (403, "SignatureDoesNotMatch")),
        ("signed trailer", 70_000, (403, "SignatureDoesNotMatch")),
        ("unsigned trailer", 70_000, (400, "BadDigest")),
    ],
)
def test_an_altered_byte(gateway, old, form, offset, error):
    request = FORMS[form](gateway.signer)
    assert gateway.send(with_body(request, flip(request.body, offset))).error == error


def test_the_last_signature_is_checked_too(gateway, old):
    for form in "signed chunks", "signed trailer":
        request = FORMS[form](gateway.signer)
        request.body = request.body[:-68] + b"0" * 64 + request.body[-4:]
        assert gateway.send(request).error == (403, "SignatureDoesNotMatch"), form


def test_signed_chunks_cannot_change_places(gateway, old):
    request = gateway.signer.chunked(PATH, [b"a" * 8192, b"b" * 8192])
    size, body = request.body.index(b"2000;", 1), request.body
    request.body = body[size : 2 * size] + body[:size] + body[2 * size :]
    assert gateway.send(request).error == (403, "SignatureDoesNotMatch")


def test_chunks_that_are_ill_formed(gateway, old):
    signer = gateway.signer
    faults = {
        "no last chunk": lambda body: body[: body.rindex(b"\r\n0") + 2],
        "ends inside a chunk": lambda body: body[:1000],
        "no trailer": lambda body: body[: body.rindex(b"x-amz-checksum")] + b"\r\n",
        "another trailer": lambda body: body.replace(b"checksum-crc32:", b"checksum-other:"),
        "more after the end": lambda body: body + b"4\r\nmore\r\n",
        "a size that is no number": lambda body: b"x" + body,
        "a size that wraps": lambda body: b"1" + b"0" * 16 + body,
        "a size too small": lambda body: b"0ffff" + body[5:],
        "an endless line": lambda body: b"1" * 70_000,
    }
    for form in "signed trailer", "unsigned trailer":
        for name, alter in faults.items():
            request = FORMS[form](signer)
            reply = gateway.send(with_body(request, alter(request.body)))
            assert reply.status in (400, 403), (form, name)
    for length in len(BODY) - 1, len(BODY) + 1, -1, "many":
        request = signer.chunked(PATH, CHUNKS, headers={"x-amz-decoded-content-length": length})
        assert gateway.send(request).status in (400, 411), length
    assert gateway.call("PUT", PATH, body=BODY, payload="STREAMING-OTHER").status in (400, 501)


@pytest.mark.parametrize("form", ["signed hash", "unsigned", "signed chunks", "unsigned trailer"])
def test_a_body_that_is_cut_short(gateway, old, form):
    request = FORMS[form](gateway.signer)
    exchange = gateway.connect().begin(request, len(request.body) - 1)
    exchange.socket.shutdown(socket.SHUT_WR)
    try:
        assert exchange.receive().status == 400
    except ConnectionError:
        pass


def test_the_bodies_of_parts_and_of_xml_are_checked_too(gateway, bucket, old):
    upload = Upload(bucket, "k").send(1, b"part")
    query = {"partNumber": 1, "uploadId": upload.id}
    request = gateway.signer.request("PUT", PATH, query, body=b"1")
    assert gateway.send(with_body(request, b"2")).error == (400, "XAmzContentSHA256Mismatch")
    assert upload.parts() == [(1, 4, etag(b"part"))]

    meant, sent = (b"<Delete><Object><Key>%c</Key></Object></Delete>" % key for key in b"jk")
    for md5_of, hash_of, code in [
        (sent, meant, "XAmzContentSHA256Mismatch"), (meant, sent, "BadDigest"),
    ]:
        headers = {"content-md5": checksum("md5", md5_of)}
        request = gateway.signer.request("POST", "/main", {"delete": ""}, headers, hash_of)
        assert gateway.send(with_body(request, sent)).error == (400, code)


def test_a_client_that_asks_first_is_told_whether_to_send(gateway, bucket):
    def ask(signer):
        request = signer.request("PUT", PATH, None, {"expect": "100-continue"}, BODY)
        exchange = gateway.connect().begin(request, 0)
        return exchange, exchange.socket.recv(12, socket.MSG_PEEK)

    assert ask(gateway.signer.but(secret_key="wrong"))[1] == b"HTTP/1.1 403"
    exchange, said = ask(gateway.signer)
    assert said == b"HTTP/1.1 100" and exchange.finish().status == 200 and bucket.get("k") == BODY
