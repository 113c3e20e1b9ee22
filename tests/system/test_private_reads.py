"""Private reads of stores, with daemons that are honest, absent or lying."""

import shutil

import pytest

from harness import DROP, damage_slot, flip, wire
from harness.memory import DPF, LWE, RLWE, SHAMIR, metric
from harness.stores import CAPACITY, make_store, noise, occupied_slots, states

FILES = {
    "a": noise(3 * CAPACITY),
    "b": noise(4 * CAPACITY, 1),
    "c": b"small",
    "z": noise(2_000_000),
}
SMALL = {"c": FILES["c"]}
OLD = {"release": "0.1.0"}


def lie(request, reply):
    if request.HasField("query"):
        reply.data = noise(len(reply.data), len(reply.data) + request.id + reply.data[0])


def queries(proxy):
    seen = [(r.query.pir_scheme, r.query.row_bytes, r.query.count, r.ByteSize())
            for r in proxy.requests if r.HasField("query")]
    reads = [(r.read.first, r.read.count) for r in proxy.requests if r.HasField("read")]
    proxy.requests.clear()
    return seen, reads


@pytest.mark.parametrize("count, collude", [(2, 1), (3, 2), (5, 2)])
def test_any_threshold_below_the_number_of_daemons(lab, owner, count, collude):
    daemons = make_store(lab, count, "--collude", collude, files=FILES)
    for daemon in daemons[collude + 1 :]:
        daemon.stop()
    assert owner.run("get", "s", "a", "--private").stdout == FILES["a"]
    daemons[0].stop()
    assert owner.run("get", "s", "a", "--private", code=3).stdout == b""


@pytest.mark.parametrize(
    "count, flags",
    [(2, ["--private"]), (1, ["--private"]), (1, ["--pir", "lwe"]), (1, ["--pir", "rlwe"])],
)
def test_files_of_one_size_class_look_alike(lab, owner, count, flags):
    proxy, *_ = make_store(lab, [lab.proxy(d) for d in lab.daemons(count)], files=FILES)
    views = []
    for name in ("a", "b"):
        queries(proxy)
        assert owner.run("get", "s", name, *flags).stdout == FILES[name]
        views.append(queries(proxy))
    assert views[0] == views[1] and any(views[0])


@pytest.mark.parametrize("count, pir", [(2, "shamir"), (1, "lwe"), (2, "dpf"), (1, "rlwe")])
def test_indexes_look_alike_and_share_a_pass(lab, owner, count, pir):
    proxies = [lab.proxy(daemon) for daemon in lab.daemons(count)]
    make_store(lab, proxies, "--slots", 3000, "--slot-size", 32)
    owner.run("write", "s", 5, input=b"five")
    views = []
    for indexes in [(0, 1, 2), (2999, 1500, 5), (5, 5, 5)]:
        queries(proxies[0])
        assert owner.run("read", "s", *indexes, "--pir", pir).stdout == b"five" * indexes.count(5)
        views.append(queries(proxies[0]))
    assert views[0] == views[1] == views[2] and len(views[0][0]) == 1 and not views[0][1]

    owner.run("write", "s", 5, input=b"cinq")
    assert owner.run("read", "s", 5, "--pir", pir).stdout == b"cinq"
    owner.run("rotate", "s")
    assert owner.run("read", "s", 5, "--pir", pir).stdout == b"cinq"


def test_private_picks_the_cheaper_method(lab, owner):
    proxies = make_store(lab, [lab.proxy(daemon) for daemon in lab.daemons(2)], files=FILES)

    def fetched(name):
        """How many queries were made, and which slots were read."""
        [queries(proxy) for proxy in proxies]
        assert owner.run("get", "s", name, "--private").stdout == FILES[name]
        views = [queries(proxy) for proxy in proxies]
        slots = {first + i for _, reads in views for first, count in reads for i in range(count)}
        return sum(len(asked) for asked, _ in views), slots

    assert fetched("c") == (2, set())
    assert fetched("z") == (0, set(occupied_slots(lab, proxies[0].target)))


@pytest.mark.parametrize(
    "releases, scheme",
    [("n", RLWE), ("o", LWE), ("nn", DPF), ("no", SHAMIR), ("on", SHAMIR), ("nnn", SHAMIR)],
)
def test_private_picks_a_scheme_that_the_daemons_know(lab, owner, releases, scheme):
    daemons = [lab.daemon(**OLD if release == "o" else {}) for release in releases]
    proxy = lab.proxy(daemons[0])
    make_store(lab, [proxy, *daemons[1:]], "--slots", 60_000, "--slot-size", 32)
    owner.run("write", "s", 5, input=b"five")
    queries(proxy)
    assert owner.run("read", "s", 5, "--private").stdout == b"five"
    assert {asked[0] for asked in queries(proxy)[0]} == {scheme}


def test_a_scheme_that_is_named_needs_daemons_that_know_it(lab, owner):
    old, new = make_store(lab, [lab.daemon(**OLD), lab.proxy(lab.daemon())], files=SMALL)
    new.on_request = lambda request: new.delay(0.2)
    assert owner.run("get", "s", "c", "--pir", "rlwe").stdout == b"small"
    refusal = owner.run("get", "s", "c", "--pir", "dpf", code=3).stderr
    assert f"{old.url} is too old for --pir dpf" in refusal
    new.target.stop()
    refusal = owner.run("get", "s", "c", "--pir", "rlwe", code=3).stderr
    assert f"{old.url} is too old for --pir rlwe" in refusal


def test_one_packing_serves_all_reads_until_the_slots_change(lab, owner):
    files = {"c": b"small", "a": FILES["a"], "gone": noise(900_000), "b": FILES["b"]}
    (daemon,) = make_store(lab, [lab.daemon("--metrics", "127.0.0.1:0")], files=files)
    for packings, change in enumerate([("status", "s"), ("rm", "s", "gone"), ("rotate", "s")], 1):
        owner.run(*change)
        for name in "cb":
            assert owner.run("get", "s", name, "--pir", "rlwe").stdout == files[name]
        assert metric(daemon, "packings_computed_total") == packings


@pytest.mark.parametrize("count, pir", [(1, "rlwe"), (2, "dpf")])
def test_a_lie_yields_no_data_and_no_further_request(lab, owner, count, pir):
    proxy = lab.proxy(lab.daemon())
    make_store(lab, [proxy, *lab.daemons(count - 1)], "--slots", 300, "--slot-size", 32)
    indexes = range(100)  # for two requests
    queries(proxy)
    owner.run("read", "s", *indexes, "--pir", pir)
    honest = queries(proxy)

    def spoil_the_first_request(request, reply):
        if request.HasField("query") and request.query.count == 64:
            reply.data = flip(reply.data, -3) if pir == "dpf" else noise(len(reply.data))

    proxy.on_reply = spoil_the_first_request
    assert owner.run("read", "s", *indexes, "--pir", pir, code=4).stdout == b""
    assert queries(proxy) == honest and len(honest[0]) > 1
    if count == 1:
        assert states(owner) == ["suspect"]


def test_a_reply_without_its_preamble_is_refused(lab, owner):
    (proxy,) = make_store(lab, [lab.proxy(lab.daemon())], files=SMALL)

    def shorten(request, reply):
        if request.HasField("query"):
            reply.data = reply.data[4352:]

    proxy.on_reply = shorten
    result = owner.run("get", "s", "c", "--pir", "rlwe", code=4)
    assert result.stdout == b"" and "ill-formed" in result.stderr


@pytest.mark.parametrize("count, collude, liars", [(3, 1, [0]), (5, 1, [1, 3]), (7, 2, [0, 2, 5])])
def test_liars_are_outdone_and_named(lab, owner, count, collude, liars):
    daemons = lab.daemons(count)
    targets = [lab.proxy(d) if i in liars else d for i, d in enumerate(daemons)]
    make_store(lab, targets, "--collude", collude, files={"a": FILES["a"]})
    for index in liars:
        targets[index].on_reply = lie
    result = owner.run("get", "s", "a", "--pir", "shamir")
    assert result.stdout == FILES["a"]
    named = [i for i, state in enumerate(states(owner)) if state == "suspect"]
    assert set(named) <= set(liars)
    named = [i for i, target in enumerate(targets) if target.url in result.stderr]
    assert [i for i in named if i not in liars] == []


def test_too_few_honest_daemons_yield_no_data(lab, owner):
    targets = make_store(lab, [lab.daemon(), *map(lab.proxy, lab.daemons(2))], files=FILES)
    targets[1].on_reply = targets[2].on_reply = lie
    assert owner.run("get", "s", "c", "--private", code=4).stdout == b""
    assert states(owner)[0] == "ok"


@pytest.mark.parametrize("flags", [[], ["--private"]])
def test_a_frozen_stale_or_garbling_daemon_costs_no_timeout(lab, owner, flags):
    daemons = lab.daemons(5)
    garbler = lab.proxy(daemons[2])
    make_store(lab, [*daemons[:2], garbler, *daemons[3:]], files={"z": FILES["z"]})
    daemons[1].stop()
    shutil.copytree(daemons[1].data, lab.directory / "backup")
    daemons[1].start()
    owner.run("put", "s", "-", "--as", "c", input=b"small")
    daemons[1].stop()
    shutil.rmtree(daemons[1].data)
    shutil.move(lab.directory / "backup", daemons[1].data)
    daemons[1].start()
    daemons[0].freeze()
    garbler.on_reply = lambda r, _: None if r.HasField("get_status") else wire.Reply(data=b"?")
    assert owner.run("get", "s", "c", *flags, "--timeout", 1000, timeout=60).stdout == b"small"


def test_a_plain_read_falls_over_slot_by_slot(lab, owner):
    daemons = make_store(lab, 2, files={"a": FILES["a"]})
    damage_slot(daemons[0], owner, 1)
    damage_slot(daemons[1], owner, 2)
    assert owner.run("get", "s", "a").stdout == FILES["a"]


def test_a_plain_read_outlives_a_daemon_that_stalls_midway(lab, owner):
    proxies = make_store(lab, [lab.proxy(daemon) for daemon in lab.daemons(2)], files=FILES)
    proxies[0].on_request = lambda request: DROP if request.HasField("read") else None
    proxies[1].on_request = lambda request: proxies[1].delay(0.1)
    assert owner.run("get", "s", "a", "--timeout", 1000, timeout=60).stdout == FILES["a"]


def test_a_lie_about_any_slot_of_a_row_fails_every_index(lab, owner):
    targets = [lab.daemon(), lab.proxy(lab.daemon())]
    make_store(lab, targets, "--slots", 3000, "--slot-size", 32)

    def spoil_the_last_slot(request, reply):
        if request.HasField("query"):
            assert len(reply.data) > 2 * 224
            reply.data = flip(reply.data, -3)

    targets[1].on_reply = spoil_the_last_slot
    for index in (0, 1, 2999):
        owner.run("read", "s", index, "--pir", "shamir", code=4)
