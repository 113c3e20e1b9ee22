"""What differs between the ways to fetch a table's rows: rlwe and its batches, dpf, downloads of
small tables, and the cached manifest."""

import json
import re

import pytest
from harness import CURRENT, damage_slot, flip
from table_support import QUERIED, SCHEMES, ballast, check, manifest_of, named, people, publish

ROWS = people()
BATCHED = ["--pir", "rlwe", "--batch", 4]


def seen(proxy):
    """The kinds and sizes of the requests since the last call."""
    proxy.settle()
    requests = [(one.WhichOneof("body"), one.ByteSize()) for one in proxy.requests]
    proxy.requests.clear()
    return requests


def kinds(proxy):
    return [kind for kind, _ in seen(proxy)]


@pytest.mark.parametrize("scheme", QUERIED)
def test_daemons_see_the_same_for_every_key_and_never_the_same_query(lab, owner, scheme):
    count, flags = SCHEMES[scheme]
    proxies, reader = [lab.proxy(daemon) for daemon in lab.daemons(count)], lab.client()
    publish(lab, ROWS + ballast(scheme), proxies, *flags)
    owner.run("update", "t", "-", "--delete", "k2", input="key,value\nk3,changed\nnew,added\n")
    reader.run("lookup", "t.ismr", "k0")
    views, queries = [], []
    for key, code in [("k0", 0), ("k0", 0), ("absent", 1), ("k2", 1), ("k3", 0), ("new", 0)]:
        for proxy in proxies:
            seen(proxy)
        reader.run("lookup", "t.ismr", key, code=code)
        proxies[0].settle()
        queries += [one.query.queries for one in proxies[0].requests if one.HasField("query")]
        views.append([seen(proxy) for proxy in proxies])
    assert views == [views[0]] * 6
    assert len(set(queries)) == len(queries) >= 6


def test_rlwe_needs_no_hint_and_is_suggested_where_that_is_large(lab):
    proxy, rows = lab.proxy(lab.daemon()), ballast()
    assert "--pir rlwe" not in publish(lab, ROWS, [proxy]).stderr
    result = publish(lab, rows)
    assert json.loads(result.stdout)["pir"] == "lwe" and "--pir rlwe" in result.stderr
    result = publish(lab, rows, (), "--pir", "rlwe")
    assert json.loads(result.stdout)["hint_bytes"] == 0 and "hint" not in result.stderr
    seen(proxy)
    check(lab.client(), rows, ["b1"])
    assert kinds(proxy) == ["get_status", "query"]


def test_a_batch_is_one_query_whatever_its_keys(lab):
    proxy, reader, rows = lab.proxy(lab.daemon()), lab.client(), ROWS + ballast("rlwe")
    publish(lab, rows, [proxy], *BATCHED)
    check(reader, rows, ["k0"])
    seen(proxy)
    views = []
    for keys in (["k1"], ["k1"] * 4, ["k1", "absent", "k2"]):
        check(reader, rows, keys)
        views.append(seen(proxy))
    assert views == [views[0]] * 3 and [kind for kind, _ in views[0]] == ["get_status", "query"]
    check(reader, rows, ["k1", "k1", "k2", "k3", "k4", "k4", "absent", "k5", "k6"])
    assert [one.query.count for one in proxy.requests if one.HasField("query")] == [3]

    lab.owner.run("update", "t", "--delete", "k1", "--fold")
    check(reader, [row for row in rows if row["key"] != "k1"], ["k1", "k2"])


def test_a_key_with_no_bucket_is_named_and_changes_no_request(lab):
    daemon, reader, rows = lab.daemon(), lab.client(), ballast("rlwe")
    proxy = lab.proxy(daemon)
    publish(lab, rows, [proxy], *BATCHED)
    memory, manifest = manifest_of(lab, daemon)
    assert manifest.window == 1

    def key_in(row):
        return re.search(rb"(b\d+)\1 b", lab.connect(daemon).read(memory, row))[1].decode()

    # With two buckets in a group, rows that are equal modulo 8 have the same three buckets.
    crowded, spread = [key_in(8 * i) for i in range(4)], [key_in(i) for i in range(4)]
    check(reader, rows, spread)
    seen(proxy)
    check(reader, rows, spread)
    usual = seen(proxy)
    result = reader.run("lookup", "t.ismr", "--json", *crowded, code=3)
    assert seen(proxy) == usual
    (missed,) = re.findall(r"key number (\d)", result.stderr)
    del crowded[int(missed) - 1]
    found = [json.loads(line) for line in result.stdout.splitlines()]
    assert [(one["key"], len(one["rows"])) for one in found] == [(key, 1) for key in crowded]


def test_settings_that_a_scheme_cannot_meet_are_refused(lab):
    daemons = lab.daemons(3)
    for count, flags, complaint in [
        (1, ["--pir", "dpf"], "single daemon"),
        (3, ["--pir", "dpf"], "two"),
        (2, ["--batch", 16], "rlwe"),
        (1, ["--pir", "rlwe", "--batch", 5], "even"),
        (1, ["--pir", "rlwe", "--batch", 1 << 32], "even"),
        (1, ["--pir", "rlwe", "--batch", "x"], "number"),
    ]:
        assert complaint in publish(lab, ROWS, daemons[:count], *flags, code=2).stderr
    publish(lab, ROWS, daemons[:1], *BATCHED)
    assert "--batch 0" in lab.owner.run("publish", "t", "t.csv", "--pir", "lwe", code=2).stderr
    lab.owner.run("publish", "t", "t.csv", "--pir", "lwe", "--batch", 0)


def test_under_dpf_a_lie_or_an_absence_gives_nothing_and_names_no_honest_daemon(lab):
    daemons, reader = lab.daemons(2), lab.client()
    liar = lab.proxy(daemons[0])
    publish(lab, ROWS, [liar, daemons[1]], "--pir", "dpf")
    for alter in (flip, lambda data: data[:-1], lambda data: bytes(len(data))):

        def lie(request, reply):
            if request.HasField("query"):
                reply.data = alter(reply.data)

        liar.on_reply = lie
        result = reader.run("lookup", "t.ismr", "k1", "absent", code=(3, 4))
        assert not result.stdout and 1 not in named(result.stderr, daemons)
    liar.on_reply = None
    daemons[1].stop()
    assert named(reader.run("lookup", "t.ismr", "k1", code=3).stderr, daemons) == [1]


@pytest.mark.parametrize("pir", ["rlwe", "dpf"])
def test_the_first_release_is_told_to_upgrade(lab, pir):
    daemons = [lab.daemon(), lab.daemon(release="0.1.0")]
    refusal = publish(lab, ROWS, daemons, "--pir", pir, code=3).stderr
    assert named(refusal, daemons) == [1] and "upgrade" in refusal
    daemons[1].restart_as(CURRENT)
    publish(lab, ROWS, daemons, "--pir", pir)
    old = lab.client(release="0.1.0")
    assert "upgrade" in old.run("lookup", "t.ismr", "k1", code=2).stderr


@pytest.mark.parametrize("release", [CURRENT, "0.1.0"])
def test_two_rows_are_downloaded_once(lab, owner, release):
    relay, reader = lab.relay(lab.daemon(release=release)), lab.client()
    report = json.loads(publish(lab, ROWS[:2], [relay]).stdout)
    assert report["hint_bytes"] == 0 and report["lookup_bytes"] < 1000
    relay.take()
    check(reader, ROWS[:2], ["k1", "k2"])
    assert sum(relay.take()) < 4000
    check(lab.client(release="0.1.0"), ROWS[:2], ["k1", "k2"])


@pytest.mark.parametrize("flags", [[], ["--pir", "rlwe"], ["--symmetric"]])
def test_a_download_lasts_until_the_rows_change(lab, owner, flags):
    proxy, reader = lab.proxy(lab.daemon()), lab.client()
    publish(lab, ROWS, [proxy], *flags)

    def downloads(rows):
        seen(proxy)
        assert check(reader, rows, ["k0", "k1", "absent"]) == ""
        return [kind for kind in kinds(proxy) if kind not in ("get_status", "evaluate")]

    assert [downloads(ROWS), downloads(ROWS)] == [["read"], []]
    (path,) = reader.home.glob("cache/*.slots")
    good = path.read_bytes()
    for bad in [flip(good, 100), good[:-1], b""]:
        path.write_bytes(bad)
        assert [downloads(ROWS), downloads(ROWS)] == [["read"], []]
    owner.run("update", "t", "--delete", "k0")
    assert downloads(ROWS[1:]) == []
    owner.run("update", "t", "--fold")
    assert downloads(ROWS[1:]) == ["read"]

    owner.run("lookup", "t", "k1")
    owner.run("destroy", "t", "--yes")
    assert not list(owner.home.glob("cache/*"))


def test_a_download_takes_each_row_from_any_daemon_and_fails_alike_for_all_keys(lab, owner):
    daemons = lab.daemons(2)
    publish(lab, ROWS, daemons, "--pir", "lwe")
    damage_slot(daemons[0], owner, 1)
    damage_slot(daemons[1], owner, 2)
    assert named(check(lab.client(), ROWS, ["k1", "absent"]), daemons) == [0, 1]
    damage_slot(daemons[1], owner, 1)
    reader = lab.client()
    for key in ["k1", "k2", "k3", "absent"]:
        assert not reader.run("lookup", "t.ismr", key, code=4).stdout


def test_many_keys_download_a_table_that_one_key_queries(lab):
    proxy, rows = lab.proxy(lab.daemon()), ballast("rlwe")
    publish(lab, rows, [proxy], "--pir", "rlwe")
    for count, kind in [(1, "query"), (100, "read")]:
        seen(proxy)
        check(lab.client(), rows, [f"b{i}" for i in range(count)])
        assert kinds(proxy) == ["get_status", kind]


def test_the_manifest_is_fetched_only_when_it_has_changed(lab, owner):
    daemons, reader = lab.daemons(2), lab.client()
    proxy = lab.proxy(daemons[0])
    publish(lab, ROWS, [proxy, daemons[1]], "--pir", "dpf")
    labels = []

    def note_label(request, reply):
        if request.HasField("get_status"):
            labels.append(reply.status.state.label)

    def fetches(rows):
        proxy.on_reply = note_label
        assert check(reader, rows, ["k0", "k1"]) == ""
        return bool(labels[-1])

    assert [fetches(ROWS), fetches(ROWS)] == [True, False]
    (path,) = reader.home.glob("cache/*.manifest")
    first = path.read_bytes()
    for bad in [flip(first, 100), b""]:
        path.write_bytes(bad)
        assert [fetches(ROWS), fetches(ROWS)] == [True, False]
    owner.run("update", "t", "--delete", "k0")
    assert [fetches(ROWS[1:]), fetches(ROWS[1:])] == [True, False]

    # A daemon that calls an old label current is no better off than one that sends it.
    def claim_known(request, reply):
        if request.HasField("get_status"):
            reply.status.label_is_known, reply.status.state.label = True, b""

    path.write_bytes(first)
    proxy.on_reply = claim_known
    for client in (reader, lab.client()):
        result = client.run("lookup", "t.ismr", "k0", code=(3, 4))
        assert not result.stdout and named(result.stderr, daemons) == [0]
