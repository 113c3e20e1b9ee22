"""The gateway's operations on buckets and on whole objects."""

import datetime
import email.utils
import time
import urllib.request

import pytest

from gateway_support import MIB, Bucket, at_once, etag, refused
from harness.s3 import checksum
from harness.stores import CAPACITY, noise

WRONG = etag(b"of no object")
DESCRIPTION = {
    "ContentType": "text/csv; charset=utf-8",
    "ContentEncoding": "gzip",
    "ContentLanguage": "cy",
    "ContentDisposition": 'attachment; filename="a b.csv"',
    "CacheControl": "public, max-age=60",
    "Expires": datetime.datetime(2040, 1, 2, 3, 4, 5, tzinfo=datetime.timezone.utc),
    "Metadata": {"mtime": "1700000000.5", "odd": "<a href=\"&amp;\">two  spaces, %0d%0a</a>"},
}


def description(reply):
    return {name: reply.get(name) for name in DESCRIPTION}


def http_date(header, seconds=0):
    moment = email.utils.parsedate_to_datetime(header).timestamp() + seconds
    return email.utils.formatdate(moment, usegmt=True)


def test_each_served_store_is_a_bucket(gateway, bucket):
    assert [entry["Name"] for entry in gateway.s3.list_buckets()["Buckets"]] == ["main", "other"]
    bucket.head_bucket()
    assert bucket.get_bucket_location()["LocationConstraint"] is None
    assert "Status" not in bucket.get_bucket_versioning()
    bucket.put("k", b"kept")
    bucket.create_bucket()
    assert bucket.contents() == {"k": b"kept"} and Bucket(gateway, "other").keys() == []


def test_buckets_are_neither_made_nor_deleted(gateway, bucket):
    assert gateway.call("PUT", "/third").error == (501, "NotImplemented")
    assert bucket.call("DELETE").error == (501, "NotImplemented")
    bucket.put("k")
    assert bucket.call("DELETE").error == (409, "BucketNotEmpty")
    assert len(gateway.s3.list_buckets()["Buckets"]) == 2 and bucket.keys() == ["k"]


def test_what_is_missing_is_named(gateway, bucket):
    bucket.put("folder/k")
    for key in "absent", "folder", "folder/", "folder/k/below":
        assert bucket.call("GET", key).error == (404, "NoSuchKey"), key
        assert bucket.call("HEAD", key).status == 404, key
    absent = Bucket(gateway, "absent")
    assert absent.call("HEAD").status == 404
    for method in "GET", "PUT", "DELETE":
        assert absent.call(method, "k").error == (404, "NoSuchBucket"), method
    assert absent.call("GET").error == absent.call("DELETE").error == (404, "NoSuchBucket")


@pytest.mark.parametrize("size", [0, 1, CAPACITY, CAPACITY + 1, MIB + 1, 8 * MIB + 1])
def test_an_object_is_a_file_of_the_store(bucket, size):
    body, start = noise(size), int(time.time())
    assert bucket.put("folder/k", body) == etag(body)
    for reply in bucket.head_object(Key="folder/k"), bucket.get_object(Key="folder/k"):
        assert (reply["ContentLength"], reply["ETag"]) == (size, etag(body))
        assert start - 1 <= reply["LastModified"].timestamp() <= time.time() + 1
        assert reply["AcceptRanges"] == "bytes"
    assert reply["Body"].read() == body
    assert bucket.ismr("get", "folder/k") == body and bucket.files() == ["folder/k"]


def test_an_object_keeps_its_description_until_it_is_replaced(bucket):
    bucket.put("k", b"one", **DESCRIPTION)
    assert description(bucket.head_object(Key="k")) == DESCRIPTION
    assert description(bucket.get_object(Key="k")) == DESCRIPTION
    bucket.put("k", b"one", Metadata={"New": ""})
    found = description(bucket.head_object(Key="k"))
    assert found.pop("ContentType").endswith("/octet-stream")
    assert found.pop("Metadata") == {"new": ""} and not any(found.values())


def test_a_get_can_override_the_description(bucket):
    bucket.put("k", b"text", ContentType="text/plain", CacheControl="no-store")
    wanted = {name: value for name, value in DESCRIPTION.items() if name != "Metadata"}
    reply = bucket.get_object(Key="k", **{f"Response{name}": to for name, to in wanted.items()})
    assert description(reply) == wanted | {"Metadata": {}}
    assert bucket.head_object(Key="k")["ContentType"] == "text/plain"


def test_ranges(bucket):
    size = MIB + 3 * CAPACITY
    body, last = noise(size), size - 1
    bucket.put("k", body)
    cases = {
        "0-0": (0, 0), "1-": (1, last), "0-": (0, last), "-1": (last, last),
        f"-{size + 1}": (0, last), f"{last}-{size + 9}": (last, last),
        f"{CAPACITY - 1}-{CAPACITY}": (CAPACITY - 1, CAPACITY),
        f"{MIB - CAPACITY}-{MIB + 1}": (MIB - CAPACITY, MIB + 1), f"5-{2**63 - 1}": (5, last),
    }
    for asked, (first, end) in cases.items():
        for method in "HEAD", "GET":
            reply = bucket.call(method, "k", headers={"range": f"bytes={asked}"})
            assert reply.status == 206 and reply.headers["etag"] == etag(body), asked
            assert reply.headers["content-range"] == f"bytes {first}-{end}/{size}"
            assert int(reply.headers["content-length"]) == end + 1 - first
        assert reply.body == body[first : end + 1], asked

    bucket.put("empty")
    for key, asked in ("k", f"{size}-"), ("k", "-0"), ("empty", "0-0"):
        reply = bucket.call("GET", key, headers={"range": f"bytes={asked}"})
        assert reply.error == (416, "InvalidRange"), asked
    for ignored in "bytes=5-1", "bytes=0-1,3-4", "lines=1-2", "bytes=x":
        reply = bucket.call("GET", "k", headers={"range": ignored})
        assert reply.status == 200 and reply.body == body, ignored


def test_conditional_reads(bucket):
    tag = bucket.put("k", b"text")
    modified = bucket.call("HEAD", "k").headers["last-modified"]
    before = http_date(modified, -1)
    cases = [
        (200, {"if-match": tag}),
        (200, {"if-match": f"{WRONG}, {tag}"}),
        (200, {"if-match": "*"}),
        (412, {"if-match": WRONG}),
        (304, {"if-none-match": tag}),
        (304, {"if-none-match": "*"}),
        (200, {"if-none-match": WRONG}),
        (200, {"if-modified-since": before}),
        (304, {"if-modified-since": modified}),
        (200, {"if-modified-since": "no date"}),
        (200, {"if-unmodified-since": modified}),
        (412, {"if-unmodified-since": before}),
        # An ETag outranks a date, and a condition outranks a range.
        (200, {"if-match": tag, "if-unmodified-since": before}),
        (304, {"if-none-match": tag, "if-modified-since": before}),
        (412, {"if-match": WRONG, "range": "bytes=0-1"}),
    ]
    for status, headers in cases:
        assert bucket.call("HEAD", "k", headers=headers).status == status, headers
        reply = bucket.call("GET", "k", headers=headers)
        assert reply.error == (status, "PreconditionFailed" if status == 412 else None), headers
        assert status == 412 or reply.headers["etag"] == tag
        assert (reply.body == b"text") == (status == 200)


def test_conditional_puts(bucket):
    def put(body, name, value):
        return bucket.call("PUT", "k", headers={name: value}, body=body).error

    assert put(b"0", "if-match", WRONG) == (404, "NoSuchKey") and bucket.keys() == []
    assert put(b"1", "if-none-match", "*") == (200, None)
    assert put(b"2", "if-none-match", "*") == (412, "PreconditionFailed")
    assert put(b"3", "if-match", WRONG) == (412, "PreconditionFailed") and bucket.get("k") == b"1"
    assert put(b"4", "if-match", etag(b"1")) == (200, None) and bucket.get("k") == b"4"


@pytest.mark.parametrize("condition", [{"if-none-match": "*"}, {"if-match": etag(b"old")}])
def test_of_conditional_puts_that_race_exactly_one_wins(gateway, bucket, condition):
    if "if-match" in condition:
        bucket.put("k", b"old")
    bodies = [b"writer %d" % number for number in range(8)]
    racers = [
        gateway.connect().begin(gateway.signer.request("PUT", "/main/k", None, condition, body), 1)
        for body in bodies
    ]
    statuses = [reply.status for reply in at_once(lambda racer: racer.finish(), racers)]
    assert statuses.count(200) == 1 and set(statuses) <= {200, 409, 412}
    assert bucket.get("k") == bodies[statuses.index(200)]


def test_a_delete_removes_one_object_and_never_a_tree(bucket):
    bucket.fill({"d/e/k": b"1", "k": b"2"})
    for key in "d", "d/", "d/e", "absent", "k", "k":
        assert bucket.call("DELETE", key).status == 204
    assert bucket.contents() == {"d/e/k": b"1"}
    bucket.delete_object(Key="d/e/k")
    assert bucket.files() == [] and "CommonPrefixes" not in bucket.list_objects_v2(Delimiter="/")


def test_conditional_deletes(bucket):
    tag = bucket.put("k", b"text")
    reply = bucket.call("DELETE", "k", None, {"if-match": WRONG})
    assert reply.error == (412, "PreconditionFailed")
    reply = bucket.bulk_delete(
        f"<Delete><Object><Key>k</Key><ETag>{WRONG}</ETag></Object></Delete>".encode()
    )
    assert reply.xml.findtext("Error/Code") == "PreconditionFailed" and bucket.keys() == ["k"]
    assert bucket.call("DELETE", "k", None, {"if-match": tag}).status == 204 and not bucket.keys()


def test_bulk_delete(bucket):
    doomed = ["a", "a/b", "<&\"'>", " spaces ", "é\r\n"]
    bucket.fill(dict.fromkeys([*doomed, "a/kept", "quiet"], b"x"))
    reply = bucket.delete_objects(Delete={"Objects": [{"Key": key} for key in [*doomed, "absent"]]})
    assert sorted(entry["Key"] for entry in reply["Deleted"]) == sorted([*doomed, "absent"])
    assert "Errors" not in reply
    reply = bucket.delete_objects(Delete={"Objects": [{"Key": "quiet"}] * 2, "Quiet": True})
    assert "Deleted" not in reply and "Errors" not in reply and bucket.keys() == ["a/kept"]


def test_the_only_version_is_null(bucket):
    bucket.put("k", b"text")
    (version,) = bucket.list_object_versions()["Versions"]
    assert (version["Key"], version["VersionId"], version["IsLatest"]) == ("k", "null", True)
    assert bucket.get("k", VersionId="null") == b"text"
    for method in "GET", "DELETE":
        assert bucket.call(method, "k", {"versionId": "3"}).status in (400, 404, 501)
    bucket.delete_objects(Delete={"Objects": [{"Key": "k", "VersionId": "3"}]})
    assert bucket.keys() == ["k"]
    bucket.delete_objects(Delete={"Objects": [{"Key": "k", "VersionId": "null"}]})
    assert bucket.keys() == []


@pytest.mark.parametrize("target, size", [("main", 0), ("main", MIB + 5), ("other", MIB + 5)])
def test_a_copy_outlives_its_source(gateway, bucket, target, size):
    body, source, target = noise(size), "a b/c+d%20?é", Bucket(gateway, target)
    bucket.put(source, body, **DESCRIPTION)
    reply = target.copy_object(
        Key="copy", CopySource={"Bucket": "main", "Key": source}, Metadata={"not": "taken"}
    )
    assert reply["CopyObjectResult"]["ETag"] == etag(body)
    bucket.delete_object(Key=source)
    reply = target.get_object(Key="copy")
    assert description(reply) == DESCRIPTION and reply["Body"].read() == body


def test_a_copy_onto_itself_must_replace_the_description(bucket):
    tag = bucket.put("k", b"text", Metadata={"old": "gone"})
    with refused(400, "InvalidRequest"):
        bucket.copy_object(Key="k", CopySource="main/k")
    for key in "copy", "k":
        bucket.copy_object(Key=key, CopySource="main/k", MetadataDirective="REPLACE", **DESCRIPTION)
        reply = bucket.get_object(Key=key)
        assert description(reply) == DESCRIPTION
        assert (reply["ETag"], reply["Body"].read()) == (tag, b"text")


def test_a_copy_that_is_refused_changes_nothing(bucket):
    tag = bucket.put("k", b"text")
    bucket.put("copy", b"old")
    modified = bucket.call("HEAD", "k").headers["last-modified"]

    def copy(source, conditions):
        headers = {f"x-amz-copy-source-if-{name}": value for name, value in conditions.items()}
        return bucket.call("PUT", "copy", None, {"x-amz-copy-source": source, **headers}).error

    assert copy("main/absent", {}) == (404, "NoSuchKey")
    assert copy("absent/k", {}) == (404, "NoSuchBucket")
    assert copy("main", {}) == (400, "InvalidArgument")
    for name, value in [
        ("match", WRONG), ("none-match", tag),
        ("modified-since", modified), ("unmodified-since", http_date(modified, -1)),
    ]:
        assert copy("main/k", {name: value}) == (412, "PreconditionFailed"), name
    assert bucket.get("copy") == b"old"
    assert copy("/main/k", {"match": tag}) == (200, None) and bucket.get("copy") == b"text"


def test_attributes_and_tags(bucket):
    tag = bucket.put("k", b"text", ChecksumAlgorithm="SHA256")
    wanted = ["ETag", "Checksum", "ObjectSize", "StorageClass", "ObjectParts"]
    reply = bucket.get_object_attributes(Key="k", ObjectAttributes=wanted)
    assert {name: reply[name] for name in wanted if name in reply} == {
        "ETag": tag.strip('"'), "Checksum": {"ChecksumSHA256": checksum("sha256", b"text")},
        "ObjectSize": 4, "StorageClass": "STANDARD",
    }
    assert "ETag" not in bucket.get_object_attributes(Key="k", ObjectAttributes=["ObjectSize"])
    assert bucket.get_object_tagging(Key="k")["TagSet"] == []
    with refused(404, "NoSuchKey"):
        bucket.get_object_tagging(Key="absent")


def test_a_presigned_url_needs_no_keys(gateway, bucket):
    key, opener = "a b/c+d&é", urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def use(method, data=None):
        names = {"Bucket": "main", "Key": key}
        url = gateway.s3.generate_presigned_url(f"{method.lower()}_object", names)
        with opener.open(urllib.request.Request(url, data, method=method)) as reply:
            return reply.read()

    # urllib calls this body a form, which it is not.
    use("PUT", b"name=value&other")
    assert use("GET") == bucket.get(key) == b"name=value&other"
    use("DELETE")
    assert bucket.keys() == []


def test_one_connection_carries_many_requests(gateway, bucket):
    connection, signer = gateway.connect(), gateway.signer
    for method, key, status, body in [
        ("PUT", "k", 200, b""), ("HEAD", "k", 200, b""), ("HEAD", "absent", 404, b""),
        ("GET", "k", 200, b"text"), ("DELETE", "k", 204, b""), ("HEAD", "k", 404, b""),
    ]:
        request = signer.request(method, f"/main/{key}", body=b"text" * (method == "PUT"))
        reply = connection.begin(request).receive()
        assert (reply.status, reply.body) == (status, body)
