"""Listings of every version, against a model."""

import random
from urllib.parse import unquote_plus

import pytest

from gateway_support import Bucket, etag
from harness import sanitized
from harness.stores import make_tree

# Bytes on both sides of the slash, and of the brace that starts a suffix in the store. The last two
# words change places between UTF-8 and UTF-16.
WORDS = [
    "", ".", "..", "a", "a", "a!", "a-b", "a.", "a0", "ab", "az", "a{", "a~", "b", "b", " ", "+",
    "%2F", "<&>", "\t", "\n", "\u00e9", "\uff5e", "\U0001f511",
]
# For each version: what selects it, the name of its start, and its element for an object.
VERSIONS = {
    "1": ({}, "marker", "Contents"),
    "2": ({"list-type": 2}, "start-after", "Contents"),
    "versions": ({"versions": ""}, "key-marker", "Version"),
}


@pytest.fixture(scope="module")
def objects():
    rng, keys = random.Random(1), set()
    while len(keys) < 400:
        keys.add("/".join(rng.choices(WORDS, k=rng.choice([1, 2, 2, 3, 4]))) or "a")
    return {key: key.encode() for key in sorted(keys, key=str.encode)}


@pytest.fixture(scope="module")
def full(module_gateway, objects):
    """It holds the objects throughout this module, whose other tests use the other store."""
    bucket = Bucket(module_gateway)
    bucket.fill(objects)
    return bucket


@pytest.fixture
def spare(module_gateway):
    bucket = Bucket(module_gateway, "other")
    yield bucket
    bucket.empty()


def model(keys, prefix, delimiter, start):
    """Each entry's name, and whether it is a common prefix."""
    entries = set()
    for key in keys:
        if key.startswith(prefix):
            at = key.find(delimiter, len(prefix)) if delimiter else -1
            entries.add((key, False) if at < 0 else (key[: at + len(delimiter)], True))
    return sorted(entry for entry in entries if entry[0] > start)


def pages(bucket, version, prefix, delimiter, start, size):
    selector, marker, element = VERSIONS[version]
    asked = {"prefix": prefix, "delimiter": delimiter, marker: start, "max-keys": size}
    query = selector | {"encoding-type": "url"} | {name: to for name, to in asked.items() if to}
    while True:
        reply = bucket.call("GET", query=query)
        assert reply.error == (200, None)
        keys, prefixes = (
            [unquote_plus(name.text) for name in reply.xml.findall(path)]
            for path in (f"{element}/Key", "CommonPrefixes/Prefix")
        )
        assert keys == sorted(keys) and prefixes == sorted(prefixes)
        page = sorted([(key, False) for key in keys] + [(name, True) for name in prefixes])
        assert version != "2" or int(reply.xml.findtext("KeyCount")) == len(page)
        yield page
        if reply.xml.findtext("IsTruncated") == "false":
            return
        if version == "2":
            query["continuation-token"] = reply.xml.findtext("NextContinuationToken")
        elif version == "1" and not delimiter:
            query[marker] = keys[-1]
        else:
            name = "NextMarker" if version == "1" else "NextKeyMarker"
            query[marker] = unquote_plus(reply.xml.findtext(name))


def test_listings_match_the_model(full, objects):
    """One test, since each process that runs any part of it must store all the objects."""
    rng, keys = random.Random(2), list(objects)

    def beginning(among):
        key = rng.choice(among)
        return key[: rng.randint(0, len(key))]

    cases = [("", "", "", 1000), ("", "/", "", 1), ("", "", "", 37), ("a/", "/", "", 2)]
    for _ in range(10 if sanitized() else 50):
        prefix = beginning(keys)[: rng.randrange(6)]
        start = rng.choice(["", beginning(keys), beginning([k for k in keys if k >= prefix][:40])])
        delimiter = rng.choice(["", "/", "/", "/", "a", ".", "//", "a/", "\u00e9", "{s3}"])
        cases.append((prefix, delimiter, start, None))
    cases += [(prefix, "/", "", 9) for prefix in ("a{", "a{s", "a{s3}", "{", "/", ".", "absent/")]
    for prefix, delimiter, start, size in cases:
        entries = model(keys, prefix, delimiter, start)
        size = size or max(1, len(entries) // rng.randint(1, 4))
        expected = [entries[at : at + size] for at in range(0, len(entries), size)] or [[]]
        for version in VERSIONS:
            case = version, prefix, delimiter, start, size
            found = [page for page, _ in zip(pages(full, *case), range(len(expected) + 1))]
            assert found == expected, case

    for operation, element in [
        ("list_objects", "Contents"), ("list_objects_v2", "Contents"),
        ("list_object_versions", "Versions"),
    ]:
        paginator = full.gateway.s3.get_paginator(operation)
        found = paginator.paginate(Bucket="main", PaginationConfig={"PageSize": 150})
        assert [(o["Key"], o["Size"], o["ETag"]) for o in found.search(element)] == [
            (key, len(body), etag(body)) for key, body in objects.items()
        ], operation


def test_a_page_and_a_bulk_delete_hold_at_most_a_thousand(spare, tmp_path):
    keys = [f"t/{number:04}" for number in range(1001)]
    spare.ismr("put", make_tree(tmp_path, dict.fromkeys(keys, "")) / "t")
    for version in VERSIONS:
        for size in None, 5000:
            assert [len(page) for page in pages(spare, version, "", "", "", size)] == [1000, 1]
    assert spare.bulk_delete(keys).error == (400, "MalformedXML")
    assert len(spare.files()) == 1001
    assert len(spare.bulk_delete(keys[1:]).xml.findall("Deleted")) == 1000
    assert spare.keys() == keys[:1]


def test_a_listing_goes_on_from_a_key_that_has_gone(spare):
    spare.fill(dict.fromkeys(["a", "b/1", "b/2", "c"], b""))
    listing = pages(spare, "2", "", "", "", 2)
    assert next(listing) == [("a", False), ("b/1", False)]
    spare.bulk_delete(["a", "b/1", "b/2"])
    spare.fill({"b": b"", "b/3": b""})
    assert list(listing) == [[("b/3", False), ("c", False)]]


def test_keys_stay_text_in_xml(spare):
    keys = ["<a>&amp;\"'</Key>", "]]><!--", "a\r\n\tb", "a b+c%41"]
    spare.fill(dict.fromkeys(keys, b""))
    for selector, marker, element in VERSIONS.values():
        root = spare.call("GET", query=selector).xml
        assert [key.text for key in root.findall(f"{element}/Key")] == sorted(keys)
        root = spare.call("GET", query=selector | {"prefix": "<a>", "delimiter": "&"}).xml
        assert (root.findtext("Prefix"), root.findtext("Delimiter")) == ("<a>", "&")
        assert root.findtext("CommonPrefixes/Prefix") == "<a>&"


def test_parameters_at_their_limits(spare):
    spare.put("k")
    reply = spare.list_objects_v2(MaxKeys=0)
    assert "Contents" not in reply and reply["IsTruncated"] is False
    assert "Owner" not in spare.list_objects_v2()["Contents"][0]
    assert "Owner" in spare.list_objects_v2(FetchOwner=True)["Contents"][0]
    for query in [
        {"max-keys": "many"}, {"max-keys": -1}, {"encoding-type": "base64"},
        {"list-type": 2, "continuation-token": "?"},
    ]:
        assert spare.call("GET", query=query).error == (400, "InvalidArgument"), query
