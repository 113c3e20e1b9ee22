"""Lookups while daemons are down, frozen, damaged or lying."""

import functools
import time

import pytest
from harness import CURRENT, DROP, HANG_UP, RELEASES, damage_slot, flip, wire
from table_support import ballast, check, manifest_of, named, people, publish

ROWS = people()
KEYS = [row["key"] for row in ROWS]  # Several batches.
LARGE = ROWS + ballast()  # Under lwe, it is queried and not downloaded.
MANY = pytest.mark.parametrize("pir", ["shamir", "ldc"])


def lie(request, reply, mask=0x5A):
    """Liars that share this hook agree with each other."""
    if request.HasField("query"):
        reply.data = bytes(byte ^ mask for byte in reply.data)


def queries(proxy):
    return [request.query.count for request in proxy.requests if request.HasField("query")]


def refused(reader, code):
    result = reader.run("lookup", "t.ismr", "--json", *KEYS, code=code)
    assert not result.stdout
    return result.stderr


@MANY
def test_down_or_frozen_daemons_cost_no_timeout(lab, pir):
    daemons, reader = lab.daemons(3), lab.client()
    publish(lab, ROWS, daemons, "--pir", pir)
    daemons[0].freeze()
    start = time.monotonic()
    assert named(check(reader, ROWS, KEYS, "--timeout", 100), daemons) == [0]
    assert time.monotonic() - start < 50
    daemons[0].kill()
    assert named(check(reader, ROWS, KEYS[:2]), daemons) == [0]
    daemons[1].freeze()
    assert not reader.run("lookup", "t.ismr", "k1", "--timeout", 0.3, code=3).stdout


def test_nothing_queues_for_a_daemon_that_stalls_in_mid_lookup(lab):
    daemons = lab.daemons(3)
    proxy = lab.proxy(daemons[0])
    publish(lab, ROWS, [proxy, *daemons[1:]])
    proxy.on_request = lambda request: DROP if request.HasField("query") else None
    check(lab.client(), ROWS, KEYS, "--timeout", 1000)
    proxy.settle()
    assert queries(proxy) == [64]


@pytest.mark.parametrize("moment", ["get_status", "query"])
def test_a_slow_honest_daemon_is_awaited_when_a_quick_one_lies(lab, moment):
    daemons = lab.daemons(3)
    liar, slow = lab.proxy(daemons[0]), lab.proxy(daemons[1])
    publish(lab, ROWS, [liar, slow, daemons[2]])
    liar.on_reply = lie
    slow.on_request = lambda request: slow.delay(0.8) if request.HasField(moment) else None
    assert named(check(lab.client(), ROWS, ["k1"]), daemons) == [0]


def test_a_busy_daemon_is_asked_again_until_the_timeout(lab):
    proxy, reader = lab.proxy(lab.daemon()), lab.client()
    publish(lab, LARGE, [proxy], "--symmetric")
    refusals = set()

    def busy_once(request):
        if request.WhichOneof("body") not in refusals:
            refusals.add(request.WhichOneof("body"))
            return wire.Reply(code=wire.CODE_BUSY)

    proxy.on_request = busy_once
    assert check(reader, ROWS, ["k1"]) == ""
    assert refusals == {"get_status", "evaluate", "query", "hint"}
    proxy.on_request = lambda request: wire.Reply(code=wire.CODE_BUSY)
    reader.run("lookup", "t.ismr", "k1", "--timeout", 0.2, code=3)


@pytest.mark.parametrize("pir", ["shamir", "ldc", "lwe", "rlwe"])
def test_one_bad_daemon_is_outvoted_and_named(lab, pir):
    daemons, reader = lab.daemons(3), lab.client()
    proxy = lab.proxy(daemons[0])
    publish(lab, ROWS + ballast(pir), [proxy, *daemons[1:]], "--pir", pir, "--symmetric")

    label = lab.connect(daemons[0]).status(manifest_of(lab, daemons[0])[0]).state.label

    def cut_short(request, reply):
        reply.data = reply.data[:-1]

    def forge_label(request, reply):
        if request.HasField("get_status"):
            reply.status.state.label, reply.status.label_is_known = flip(label, 70), False

    def fake_a_miss(request, reply):
        if request.HasField("evaluate"):
            reply.data = request.evaluate.blinded + reply.data[-64:]

    def invent_a_revision(request, reply):
        if request.HasField("get_status"):
            reply.status.state.revision.version = 99

    def vanish(request, reply):
        return HANG_UP if request.HasField("query") else None

    def say_nothing(request, reply):
        return wire.Reply(protocol=1)

    for hook in [lie, cut_short, forge_label, fake_a_miss, invent_a_revision, vanish, say_nothing]:
        proxy.on_reply = hook
        assert named(check(reader, ROWS, ["k1", "absent"]), daemons) == [0], hook


@pytest.mark.parametrize("pir, collude, honest", [("shamir", 2, 3), ("ldc", 1, 4)])
def test_a_quorum_of_honest_daemons_is_enough_and_fewer_give_nothing(lab, pir, collude, honest):
    proxies, reader = [lab.proxy(daemon) for daemon in lab.daemons(5)], lab.client()
    publish(lab, ROWS, proxies, "--pir", pir, "--collude", collude)
    liars = list(range(5 - honest))
    for i in liars:
        proxies[i].on_reply = lie
    # Lies that agree can cancel, and then nothing shows who is wrong.
    stderr = check(reader, ROWS, KEYS[:3])
    assert named(stderr, proxies) == liars or ("disagree" in stderr and not named(stderr, proxies))
    proxies[0].on_reply = functools.partial(lie, mask=0x11)
    assert named(check(reader, ROWS, KEYS[:3]), proxies) == liars
    proxies[5 - honest].on_reply = functools.partial(lie, mask=0xC3)
    assert set(named(refused(reader, 4), proxies)) <= {*liars, 5 - honest}


def test_a_liar_is_named_while_another_daemon_is_down(lab):
    daemons = lab.daemons(5)
    liar = lab.proxy(daemons[1])
    publish(lab, ROWS, [daemons[0], liar, *daemons[2:]])
    daemons[0].stop()
    liar.on_reply = lie
    assert named(check(lab.client(), ROWS, ["k1"]), daemons) == [0, 1]


@MANY
def test_a_damaged_file_is_outvoted_and_repaired(lab, owner, pir):
    daemons, reader = lab.daemons(3), lab.client()
    publish(lab, ROWS, daemons, "--pir", pir)
    damage_slot(daemons[1], owner, 1)
    # Under ldc each query reads a random symbol, so a lookup may miss the damaged one.
    reports = (named(check(reader, ROWS, KEYS), daemons) for _ in range(10 if pir == "ldc" else 1))
    assert next(filter(None, reports), []) == [1]
    owner.run("verify", "t", code=4)
    owner.run("repair", "t")
    owner.run("verify", "t")
    assert check(reader, ROWS, KEYS) == ""


def key_in_row(lab, daemon, row):
    """A key whose entries lie in this row, or else in the next that has any; and that row."""
    memory, manifest = manifest_of(lab, daemon)
    for row in range(row, manifest.rows):
        slot = lab.connect(daemon).read(memory, row)
        for one in LARGE:
            if (one["key"] + one["value"]).encode() in slot:
                return one["key"], row


@pytest.mark.parametrize("pir, count", [("lwe", 1), ("rlwe", 1), ("dpf", 2)])
def test_a_spoiled_row_changes_nothing_that_the_daemon_sees(lab, owner, pir, count):
    daemons, reader = lab.daemons(count), lab.client()
    proxy = lab.proxy(daemons[0])
    publish(lab, LARGE + LARGE, [proxy, *daemons[1:]], "--pir", pir)
    (spoiled, row), (intact, _) = (key_in_row(lab, daemons[0], row) for row in (0, 10))
    for daemon in daemons:
        damage_slot(daemon, owner, row)
    check(reader, LARGE + LARGE, [intact])

    views = []
    for key, code in [(spoiled, 4), (intact, 0)]:
        proxy.requests.clear()
        result = reader.run("lookup", "t.ismr", *[key] * 66, code=code)
        assert bool(result.stdout) == (code == 0)
        proxy.settle()
        views.append([(one.WhichOneof("body"), one.ByteSize()) for one in proxy.requests])
    assert views[0] == views[1] and sum(queries(proxy)) >= 66


@pytest.mark.parametrize("third", ["late", "moved"])
def test_under_shamir_a_spoiled_row_brings_no_further_request(lab, owner, third):
    """A row that is spoiled alike on every daemon, as a publisher could arrange, fails only for
    the readers who ask for it."""
    daemons = lab.daemons(3)
    proxies = [lab.proxy(daemon) for daemon in daemons]
    publish(lab, ROWS, proxies)
    (spoiled, row), (intact, _) = (key_in_row(lab, daemons[0], row) for row in (0, 10))
    for daemon in daemons:
        damage_slot(daemon, owner, row)

    def hinder(request):
        if third == "late" and request.HasField("get_status"):
            proxies[2].delay(0.6)
        elif third == "moved" and request.HasField("query"):
            return wire.Reply(code=wire.CODE_CONFLICT)

    proxies[2].on_request = hinder
    views = []
    for key, code in [(spoiled, 4), (intact, 0)]:
        lab.client().run("lookup", "t.ismr", key, code=code)
        for proxy in proxies[:2]:
            proxy.settle()
            views.append([one.WhichOneof("body") for one in proxy.requests[-2:]])
            assert len(queries(proxy)) == 1
            proxy.requests.clear()
    assert views == [["get_status", "query"]] * 4


def test_the_hint_is_fetched_once_and_a_bad_one_heals(lab):
    proxy, reader = lab.proxy(lab.daemon()), lab.client()
    publish(lab, LARGE, [proxy])

    def fetches_hint():
        proxy.requests.clear()
        assert check(reader, LARGE, ["k1"]) == ""
        return any(request.HasField("hint") for request in proxy.requests)

    assert [fetches_hint(), fetches_hint()] == [True, False]
    (path,) = reader.home.glob("cache/*.hint")
    good = path.read_bytes()
    for bad in [flip(good, 1000), good[:-1], b""]:
        path.write_bytes(bad)
        assert [fetches_hint(), fetches_hint()] == [True, False]

    # A hint with a good checksum, of data that the daemon no longer has.
    def blank(request, reply):
        if request.HasField("hint") or request.HasField("query"):
            reply.data = bytes(len(reply.data))

    path.unlink()
    proxy.on_reply = blank
    reader.run("lookup", "t.ismr", "k1", code=4)
    assert path.exists()
    proxy.on_reply = None
    assert [fetches_hint(), fetches_hint()] == [True, False]


def garble_answers(request, reply):
    """What a crafted hint does to the rows that its daemon chose: their noise no longer fits."""
    if request.HasField("query"):
        reply.data = bytes(byte ^ 0x40 for byte in reply.data)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("cached", [False, True])
def test_under_lwe_an_answer_that_does_not_fit_the_hint_changes_no_request(lab, count, cached):
    proxies = [lab.proxy(daemon) for daemon in lab.daemons(count)]
    publish(lab, LARGE, proxies, "--pir", "lwe")
    views = []
    for hook in (None, garble_answers):
        reader = lab.client()
        while cached and len(list(reader.home.glob("cache/*.hint*"))) < count:
            check(reader, LARGE, ["k1"])
        proxies[0].requests.clear()
        for proxies[0].on_reply in (hook, None):
            code = 4 if proxies[0].on_reply and count == 1 else 0
            reader.run("lookup", "t.ismr", "k1", code=code)
            proxies[0].settle()
        views.append([(one.WhichOneof("body"), one.ByteSize()) for one in proxies[0].requests])
    assert views[0] == views[1] and any(body == "hint" for body, _ in views[0]) != cached


def test_under_lwe_a_failed_row_does_not_bring_a_slow_daemon_in(lab):
    fast, slow = [lab.proxy(daemon) for daemon in lab.daemons(2)]
    publish(lab, LARGE, [fast, slow], "--pir", "lwe")
    fast.on_reply = garble_answers
    slow.on_reply = lambda request, _: slow.delay(1000) if request.HasField("query") else None
    lab.client().run("lookup", "t.ismr", "k1", "--timeout", 1000, code=4, timeout=60)
    assert not any(request.HasField("hint") for request in slow.requests)


@pytest.mark.parametrize("release", [CURRENT, *RELEASES])
def test_a_repair_makes_readers_drop_a_hint_of_damaged_rows(lab, owner, release):
    daemons, reader = lab.daemons(2, release=release), lab.client()
    publish(lab, LARGE, daemons, "--pir", "lwe")
    key, _ = key_in_row(lab, daemons[0], 5)
    damage_slot(daemons[0], owner, 0)
    daemons[1].stop()
    check(reader, LARGE, [key])
    daemons[1].start()
    owner.run("repair", "t")
    daemons[1].stop()
    check(reader, LARGE, [key])
