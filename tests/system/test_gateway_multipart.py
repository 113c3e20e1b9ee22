"""Multipart uploads through the gateway."""

import pytest

from gateway_support import (
    LEAST_PART, MIB, Bucket, Upload, at_once, etag, multipart_etag, refused,
)
from harness import wait_until
from harness.s3 import b64, checksum, crc, digest
from harness.stores import noise

PART, TAIL = noise(LEAST_PART), noise(1000, 1)
# What `digest` gives for PART, which takes it a second each.
SLOW_DIGESTS = {"crc32c": bytes.fromhex("d119fc46"), "crc64nvme": bytes.fromhex("84eb67177f2a3a2d")}


def test_an_object_is_the_parts_that_are_named(bucket):
    bucket.put("k", b"old")
    upload = Upload(bucket, "k", ContentType="text/plain", Metadata={"from": "the start"})
    second = PART[::-1] + b"odd"
    upload.send(10_000, TAIL).send(7, b"replaced").send(5, b"left out")
    at_once(lambda part: upload.send(*part), [(7, second), (2, PART)])
    sent = {2: PART, 5: b"left out", 7: second, 10_000: TAIL}
    assert upload.parts() == [(number, len(body), etag(body)) for number, body in sent.items()]
    assert bucket.contents() == {"k": b"old"} and bucket.files() == ["k"]

    whole, tag = PART + second + TAIL, multipart_etag(PART, second, TAIL)
    assert upload.complete(2, 7, 10_000) == tag
    reply = bucket.get_object(Key="k")
    assert (reply["ETag"], reply["ContentType"]) == (tag, "text/plain")
    assert reply["Metadata"] == {"from": "the start"} and reply["Body"].read() == whole
    assert bucket.ismr("get", "k") == whole and bucket.uploads() == []
    assert bucket.list_objects_v2()["Contents"][0]["ETag"] == tag
    first, last = len(PART) - 1, len(PART + second)
    assert bucket.get("k", Range=f"bytes={first}-{last}") == whole[first : last + 1]
    with refused(404, "NoSuchUpload"):
        upload.send(1, b"too late")
    bucket.ismr("verify")


def test_a_part_can_be_read_by_its_number(bucket):
    Upload(bucket, "k").send(1, PART).send(2, TAIL).complete()
    size = len(PART + TAIL)
    reply = bucket.get_object(Key="k", PartNumber=2)
    assert reply["ContentRange"] == f"bytes {len(PART)}-{size - 1}/{size}"
    assert (reply["PartsCount"], reply["Body"].read()) == (2, TAIL)
    assert bucket.head_object(Key="k", PartNumber=1)["ContentLength"] == len(PART)
    reply = bucket.get_object_attributes(Key="k", ObjectAttributes=["ObjectParts", "ObjectSize"])
    assert (reply["ObjectParts"]["TotalPartsCount"], reply["ObjectSize"]) == (2, size)

    bucket.put("plain", b"text")
    assert bucket.get("plain", PartNumber=1) == b"text"
    for key, number in ("k", 3), ("k", 0), ("plain", 2):
        assert bucket.call("GET", key, {"partNumber": number}).status in (400, 416)
    assert bucket.call("GET", "k", {"partNumber": 1}, {"range": "bytes=0-1"}).status == 400


@pytest.mark.parametrize("body", [b"", b"small"])
def test_a_lone_part_may_have_any_size(bucket, body):
    assert Upload(bucket, "a//<b>").send(1, body).complete() == multipart_etag(body)
    assert bucket.contents() == {"a//<b>": body}


def test_a_completion_that_is_refused_leaves_the_upload_as_it_was(bucket):
    upload = Upload(bucket, "k").send(1, PART).send(2, PART[:-1]).send(3, TAIL)
    parts = upload.parts()
    with refused(400, "EntityTooSmall"):
        upload.complete(2, 3)
    for numbers in (3, 1), (1, 1):
        with refused(400, "InvalidPartOrder"):
            upload.complete(*numbers)
    upload.etags |= {2: etag(b"other"), 4: etag(TAIL)}
    for numbers in (1, 2), (1, 4):
        with refused(400, "InvalidPart"):
            upload.complete(*numbers)
    for body in b"", b"<CompleteMultipartUpload/>", b"<CompleteMultipartUpload><Part>":
        assert bucket.call("POST", "k", {"uploadId": upload.id}, body=body).status == 400
    assert upload.parts() == parts and bucket.keys() == []
    upload.etags[3] = upload.etags[3].strip('"')
    upload.complete(1, 3)
    assert bucket.get("k") == PART + TAIL


def test_there_are_at_most_ten_thousand_parts(bucket):
    upload = Upload(bucket, "k")
    for number in 0, -1, 10_001, 2**32 + 1, "one", "":
        reply = bucket.call("PUT", "k", {"partNumber": number, "uploadId": upload.id}, body=b"x")
        assert reply.error == (400, "InvalidArgument"), number
    for query in {"partNumber": 1}, {"uploadId": upload.id}:
        assert bucket.call("PUT", "k", query, body=b"x").status >= 400, query
    assert upload.parts() == [] and bucket.keys() == []
    # The longest list is read, and found to name what is not there.
    upload.etags = dict.fromkeys(range(1, 10_001), etag(b""))
    element = f"<ChecksumSHA256>{checksum('sha256', b'')}</ChecksumSHA256>"
    reply = upload.complete_raw(checksums=dict.fromkeys(upload.etags, element))
    assert reply.error == (400, "InvalidPart")
    upload.etags[10_001] = etag(b"")
    assert upload.complete_raw().status == 400


def test_an_upload_belongs_to_its_key_and_bucket(gateway, bucket):
    upload = Upload(bucket, "k").send(1, b"part")
    for path, upload_id in [
        ("/main/j", upload.id), ("/other/k", upload.id), ("/main/k", "unknown"),
        ("/main/k", upload.id[:-1]), ("/main/k", upload.id + "/1"), ("/main/k", "../k"),
    ]:
        for method, more in ("PUT", {"partNumber": 1}), ("GET", {}), ("DELETE", {}):
            reply = gateway.call(method, path, {"uploadId": upload_id, **more})
            assert reply.error == (404, "NoSuchUpload"), (method, path, upload_id)
    with refused(404, "NoSuchUpload"):
        parts = {"Parts": [{"PartNumber": 1, "ETag": "none"}]}
        bucket.complete_multipart_upload(Key="k", UploadId="unknown", MultipartUpload=parts)
    assert upload.parts() == [(1, 4, etag(b"part"))]


def test_uploads_to_one_key_are_independent(bucket):
    first, second, third = (Upload(bucket, "k").send(1, b"%d" % number) for number in range(3))
    bucket.put("k/below", b"below")
    second.complete()
    third.abort()
    assert bucket.get("k") == b"1"
    bucket.delete_object(Key="k")
    first.complete()
    assert bucket.contents() == {"k": b"0", "k/below": b"below"}


def test_conditional_completion(bucket):
    tag = bucket.put("k", b"old")
    upload = Upload(bucket, "k").send(1, b"new")
    for condition in {"if-none-match": "*"}, {"if-match": etag(b"other")}:
        assert upload.complete_raw(condition).error == (412, "PreconditionFailed")
    assert bucket.get("k") == b"old"
    assert upload.complete_raw({"if-match": tag}).error == (200, None) and bucket.get("k") == b"new"
    reply = Upload(bucket, "j").send(1, b"").complete_raw({"if-none-match": "*"})
    assert reply.error == (200, None)


def test_parts_that_are_aborted_replaced_or_left_out_give_their_space_back(gateway, bucket):
    before = bucket.stored_bytes()
    aborted = Upload(bucket, "a").send(1, PART[:MIB])
    completed = Upload(bucket, "c").send(1, PART[:MIB]).send(2, PART[:MIB])
    assert bucket.stored_bytes() > before + 3 * MIB
    query = {"partNumber": 2, "uploadId": aborted.id}
    request = gateway.signer.request("PUT", "/main/a", query, body=PART[:MIB])
    late = gateway.connect().begin(request, MIB - 1)
    completed.send(1, b"small").complete(1)
    aborted.abort()
    assert late.finish().error == (404, "NoSuchUpload")
    wait_until(lambda: bucket.stored_bytes() < before + MIB // 2, 10)
    assert bucket.uploads() == [] and bucket.contents() == {"c": b"small"}
    with refused(404, "NoSuchUpload"):
        aborted.complete()


def test_parts_and_uploads_are_listed_in_pages(gateway, bucket):
    uploads = [Upload(bucket, key) for key in ["b", "a/2", "a", "a/1", "b", "<c> d", "b"]]
    for number in 11, 2, 100, 1, 9:
        uploads[0].send(number, b"x")

    def paged(operation, size, **options):
        paginator = gateway.s3.get_paginator(operation)
        return [*paginator.paginate(Bucket="main", PaginationConfig={"PageSize": size}, **options)]

    pages = paged("list_parts", 2, **uploads[0].names)
    assert [[p["PartNumber"] for p in page["Parts"]] for page in pages] == [[1, 2], [9, 11], [100]]
    everything = bucket.uploads()
    assert [key for key, _ in everything] == sorted(upload.key for upload in uploads)
    assert set(everything) == {(upload.key, upload.id) for upload in uploads}
    pages = paged("list_multipart_uploads", 1)
    assert [(u["Key"], u["UploadId"]) for page in pages for u in page["Uploads"]] == everything
    reply = bucket.list_multipart_uploads(Prefix="a", Delimiter="/")
    assert [upload["Key"] for upload in reply["Uploads"]] == ["a"]
    assert reply["CommonPrefixes"] == [{"Prefix": "a/"}]
    assert Bucket(gateway, "other").uploads() == [] and bucket.keys() == bucket.files() == []


def test_parts_can_be_copied(gateway, bucket):
    source = TAIL + PART
    Bucket(gateway, "other").put("a b", source)
    bucket.put("k", TAIL)
    upload = Upload(bucket, "k")
    upload.copy(1, "other/a b", CopySourceRange=f"bytes=999-{len(source) - 1}").copy(2, "main/k")
    for asked in "bytes=0-1000", "bytes=5-4", "bytes=1-", "bytes=-1", "0-1", "bytes=0-1,3-4":
        headers = {"x-amz-copy-source": "main/k", "x-amz-copy-source-range": asked}
        reply = bucket.call("PUT", "k", {"partNumber": 2, "uploadId": upload.id}, headers)
        assert reply.status in (400, 416), asked
    with refused(412, "PreconditionFailed"):
        upload.copy(2, "main/k", CopySourceIfMatch=etag(b"other"))
    with refused(404, "NoSuchKey"):
        upload.copy(2, "main/absent")
    bucket.put("k", b"the source has changed")
    assert upload.complete() == multipart_etag(source[999:], TAIL)
    assert bucket.get("k") == source[999:] + TAIL


@pytest.mark.parametrize(
    "name, kind",
    [
        ("sha256", "COMPOSITE"), ("crc32", "COMPOSITE"), ("crc64nvme", "FULL_OBJECT"),
        *(
            pytest.param(*case, marks=pytest.mark.plain)
            for case in [
                ("sha1", "COMPOSITE"), ("crc32c", "COMPOSITE"),
                ("crc32", "FULL_OBJECT"), ("crc32c", "FULL_OBJECT"),
            ]
        ),
    ],
)
def test_the_checksum_of_the_whole_comes_from_those_of_the_parts(bucket, name, kind):
    header, element = f"x-amz-checksum-{name}", f"Checksum{name.upper()}"
    digests = {1: SLOW_DIGESTS.get(name) or digest(name, PART), 2: digest(name, TAIL)}
    if kind == "COMPOSITE":
        whole = checksum(name, digests[1] + digests[2]) + "-2"
    elif name in SLOW_DIGESTS:
        whole = b64(crc(name, TAIL, digests[1]))
    else:
        whole = checksum(name, PART + TAIL)

    upload = Upload(
        bucket, "k", headers={"x-amz-checksum-algorithm": name.upper(), "x-amz-checksum-type": kind}
    )
    for number, body in (1, PART), (2, TAIL):
        query, value = {"partNumber": number, "uploadId": upload.id}, b64(digests[number])
        reply = bucket.call("PUT", "k", query, {header: value}, body)
        assert reply.status == 200 and reply.headers[header] == value
        upload.etags[number] = reply.headers["etag"]
    assert bucket.call("PUT", "k", query, {header: value}, b"other").error == (400, "BadDigest")
    listed = bucket.call("GET", "k", {"uploadId": upload.id}).xml.findall(f"Part/{element}")
    assert [part.text for part in listed] == [b64(value) for value in digests.values()]

    named = {n: f"<{element}>{b64(value)}</{element}>" for n, value in digests.items()}
    assert upload.complete_raw(None, named | {1: named[2]}).error == (400, "InvalidPart")
    wrong = checksum(name, b"other") + "-2" * (kind == "COMPOSITE")
    typed = {"x-amz-checksum-type": kind}
    assert upload.complete_raw(typed | {header: wrong}, named).error == (400, "BadDigest")
    assert upload.complete_raw(typed | {header: whole}, named).xml.findtext(element) == whole
    headers = bucket.call("HEAD", "k", None, {"x-amz-checksum-mode": "ENABLED"}).headers
    assert (headers[header], headers["x-amz-checksum-type"]) == (whole, kind)
