"""How the keys of objects and the names of files correspond."""

import os
import random
import re

import pytest

from gateway_support import etag, files_in, refused
from harness.stores import make_tree

ODD_KEYS = [
    "a", "a/b", "a//b", "a/", "a//", "/a", "//a", "/", "//", ".", "..", "./a", "../a", "a/.",
    "a/..", "a/./b", "a/../b", "a/b/", "b", "A", "...", " ", "a ", "a+b", "a b", "a%20b", "a%2Fb",
    "a\\b", "a?b=c&d#e", "*", "-", "~", "<a>&amp;\"'", "]]>", "\u00e9", "e\u0301", "\U0001f511",
    "\uff5e", "a\nb", "a\r\nb", "\t", "\x7f", "{s3}a", "a{s3}b", "a{s3", "a{S3}", "s3}",
    "x" * 1024, "y/" * 511 + "yy",
]


def in_order(keys):
    return sorted(keys, key=str.encode)


def test_no_key_aliases_another(bucket):
    objects = {key: repr(key).encode() for key in ODD_KEYS}
    bucket.fill(objects)
    assert bucket.keys() == in_order(objects) and bucket.contents() == objects
    assert len(bucket.files()) == len(objects)
    for key in ODD_KEYS[::2]:
        bucket.delete_object(Key=key)
        del objects[key]
    assert bucket.contents() == objects


def test_a_key_that_is_no_file_name_gets_a_suffix(bucket):
    names = {
        "a//b": "a/{s3}/b", "b/": "b/{s3}", "/c": "{s3}/c", "d/./e": "d/.{s3}/e", "..": "..{s3}",
    }
    bucket.fill({key: key.encode() for key in names})
    assert sorted(bucket.files()) == sorted(names.values())
    for key, name in names.items():
        assert bucket.ismr("get", name) == key.encode()


@pytest.mark.parametrize("order", [["a", "a/b/c"], ["a/b/c", "a"]])
def test_a_file_has_the_suffix_for_as_long_as_a_directory_has_its_name(bucket, order):
    for key in order:
        bucket.put(key, key.encode(), Metadata={"key": key})
    assert sorted(bucket.files()) == ["a/b/c", "a{s3}"] and bucket.ismr("get", "a{s3}") == b"a"
    bucket.delete_object(Key="a/b/c")
    assert bucket.files() == ["a"] and bucket.ismr("get", "a") == b"a"
    reply = bucket.head_object(Key="a")
    assert (reply["ETag"], reply["Metadata"]) == (etag(b"a"), {"key": "a"})


def test_keys_that_cannot_be_stored_are_refused(gateway, bucket):
    objects = {"a": b"file", "a/b": b"below", "c/": b"folder"}
    bucket.fill(objects)
    not_utf_8 = [b"\xff", b"a\xc0\xafb", b"\xed\xa0\x80"]
    for key in b"a{s3}", b"c/{s3}", b"{s3}/d", b"a\0", b"a\0b", *not_utf_8:
        for method in "PUT", "GET", "DELETE":
            assert gateway.call(method, b"/main/" + key).status == 400, (method, key)
        assert gateway.call("POST", b"/main/" + key, {"uploads": ""}).status == 400, key
    for source in "a%7Bs3%7D", "a%00b", "%FF":
        reply = bucket.call("PUT", "copy", headers={"x-amz-copy-source": f"main/{source}"})
        assert reply.status == 400, source
    assert bucket.bulk_delete(["a{s3}", "c/{s3}"]).xml.find("Deleted") is None
    for key in "x" * 1025, "\u00e9" * 513:
        with refused(400, "KeyTooLongError"):
            bucket.put(key)
    assert bucket.contents() == objects


def test_a_key_has_only_the_control_characters_that_xml_can_list(bucket):
    objects = {"\t\r\n": b"one", "\x7f\x9b": b"two"}
    bucket.fill(objects)
    for key in "\x01", "\x1b[2J", "\uffff":
        assert bucket.call("PUT", key, body=b"x").status == 400, key
    bucket.ismr("put", "-", "--as", "\x1b[2J", input=b"no object")
    assert bucket.contents() == objects
    bucket.ismr("rm", "\x1b[2J")


def test_a_key_of_slashes_is_limited_by_the_length_of_its_name(bucket):
    objects = {"/" * 817: b"longer", "/" * 816: b"shorter"}
    bucket.fill(objects)
    assert bucket.call("PUT", "/" * 818, body=b"x").status == 400
    assert bucket.contents() == objects


def test_only_files_with_names_in_utf_8_are_objects(bucket, tmp_path):
    tree = make_tree(tmp_path / "t", {"d/file": "text", "empty": "", os.fsdecode(b"\xff/x"): "x"})
    (tree / "link").symlink_to("d/file")
    (tree / "hollow").mkdir()
    os.utime(tree / "d/file", (1e9, 1e9))
    bucket.ismr("put", tree)
    try:
        assert bucket.contents() == {"t/d/file": b"text", "t/empty": b""}
        listing = bucket.list_objects_v2(Prefix="t/", Delimiter="/")
        assert listing["CommonPrefixes"] == [{"Prefix": "t/d/"}]
        assert bucket.head_object(Key="t/d/file")["LastModified"].timestamp() == 1e9
        for key in "t", "t/link", "t/hollow", "t/hollow/":
            assert bucket.call("GET", key).error == (404, "NoSuchKey"), key
    finally:
        bucket.ismr("rm", "t")


def test_the_etag_of_a_file_follows_its_content_and_claims_to_be_no_md5(bucket):
    tags = [bucket.put("k", b"zero", Metadata={"of": "the old content"})]
    for content in b"once", b"more":
        bucket.ismr("put", "-", "--as", "k", input=content)
        reply = bucket.get_object(Key="k")
        assert reply["Body"].read() == content and reply["Metadata"] == {}
        assert re.fullmatch(r'"[0-9a-f]{32}-1"', reply["ETag"]) and reply["ETag"] not in tags
        assert bucket.list_objects_v2()["Contents"][0]["ETag"] == reply["ETag"]
        assert bucket.get("k", IfMatch=reply["ETag"]) == content
        tags.append(reply["ETag"])


def test_mv_keeps_the_etag_and_metadata_and_rm_takes_effect_at_once(bucket):
    tag = bucket.put("d/k", b"text", ContentType="text/plain", Metadata={"kept": "yes"})
    for old, new, key in ("d/k", "d/j", "d/j"), ("d", "e", "e/j"):
        bucket.ismr("mv", old, new)
        reply = bucket.head_object(Key=key)
        assert (reply["ETag"], reply["ContentType"]) == (tag, "text/plain")
        assert reply["Metadata"] == {"kept": "yes"} and bucket.keys() == [key]
    bucket.ismr("rm", "e")
    assert bucket.call("GET", "e/j").status == 404


def test_an_object_is_restored_as_a_file_that_its_owner_can_read(bucket, tmp_path):
    bucket.fill({"d/e/k": b"text", "d/../up": b"inside"})
    bucket.ismr("get", "d", "-o", tmp_path / "out")
    assert files_in(tmp_path) == {"out/e/k": b"text", "out/..{s3}/up": b"inside"}
    assert (tmp_path / "out/e/k").stat().st_mode & 0o7703 == 0o600
    assert (tmp_path / "out/e").stat().st_mode & 0o7702 == 0o700


def test_random_changes_to_keys_that_are_each_other_s_directories(gateway, bucket):
    """Those of one round are sent together, so that they share commits."""
    rng, model = random.Random(17), {}
    keys = ["a", "a/", "a//", "a/a", "a/a/", "a/a/a", "a//a", "a/.", "a/./a", "/", "/a", "a.", "a0"]
    for round_ in range(25):
        exchanges = []
        for key in rng.sample(keys, rng.randint(1, 6)):
            model[key] = f"{key} in round {round_}".encode()
            method, body = ("PUT", model[key]) if rng.random() < 0.45 else ("DELETE", b"")
            if not body:
                del model[key]
            request = gateway.signer.request(method, f"/main/{key}", body=body)
            exchanges.append(gateway.connect().begin(request))
        assert {exchange.receive().status for exchange in exchanges} <= {200, 204}
        gateway.hang_up()
        listed = [(o["Key"], o["ETag"]) for o in bucket.list_objects_v2().get("Contents", [])]
        assert listed == [(key, etag(model[key])) for key in in_order(model)], round_
    assert bucket.contents() == model and len(bucket.files()) == len(model)
    bucket.ismr("verify")
