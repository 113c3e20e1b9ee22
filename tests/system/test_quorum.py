"""Changes that go on without some daemons, and what becomes of those."""

import shutil
import time

import pytest

from harness import DROP, HANG_UP, servers, wire
from harness.stores import make_store, noise, states, stored_slots
from quorum_support import at, make_array, named, read, record, write


@pytest.mark.parametrize("quorum", ["0", "4", "33", "-1", "two", ""])
def test_a_quorum_is_a_number_of_the_daemons(lab, owner, quorum):
    daemons = make_array(lab, 3)
    assert "--quorum" in write(owner, "x", quorum, code=2).stderr
    owner.run("create", "t", *servers(daemons), "--quorum", quorum, code=2)
    assert [report["name"] for report in owner.json_lines("status")] == ["s"]


def test_a_change_needs_every_daemon_or_its_quorum(lab, owner):
    daemons = make_array(lab, 3)
    daemons[0].stop()
    write(owner, "refused", code=3)
    write(owner, "refused", 3, code=3)
    assert read(owner) == "first"
    assert named(write(owner, "second", 2), daemons) == [1, 0, 0]
    assert read(owner) == "second" and record(owner).least_quorum == 2

    daemons[1].stop()
    assert "--quorum 2" in write(owner, "refused", 2, code=3).stderr
    assert read(owner) == "second"
    assert named(write(owner, "third", 1), daemons) == [1, 1, 0]
    for daemon in daemons[:2]:
        daemon.start()
    assert read(owner) == "third" and states(owner) == ["stale", "stale", "ok"]


@pytest.mark.parametrize("missed", ["change", "creation", "rotation"])
@pytest.mark.parametrize("how", ["write", "rotate", "repair"])
def test_a_daemon_that_returns_is_caught_up(lab, owner, missed, how):
    daemons = lab.daemons(3)
    if missed != "creation":
        make_array(lab, daemons)
    daemons[1].stop()
    if missed == "creation":
        make_array(lab, daemons, quorum=2)
    elif missed == "rotation":
        owner.run("rotate", "s", "--quorum", 2)
    else:
        write(owner, "first", 2, slot=1)
    daemons[1].start()
    owner.run(how, "s", *[2] * (how == "write"), input="more")
    assert states(owner, command="verify") == ["ok"] * 3
    assert stored_slots(lab, daemons[0]) == stored_slots(lab, daemons[1])
    daemons[0].stop(), daemons[2].stop()
    assert read(owner) == "first"


def test_a_copy_that_fails_costs_only_its_own_daemon(lab, owner):
    proxy = lab.proxy(lab.daemon())
    daemons = make_array(lab, [proxy, *lab.daemons(2)])
    proxy.on_request = lambda _: HANG_UP
    daemons[1].stop()
    write(owner, "second", 1)
    daemons[1].start()
    proxy.on_request = at("prepare", lambda _: wire.Reply(code=wire.CODE_IO))
    assert named(write(owner, "third", 2), daemons) == [1, 0, 0]
    assert states(owner) == ["stale", "ok", "ok"]


def test_a_silent_daemon_costs_a_short_grace_and_only_once(lab, owner):
    links = make_array(lab, [lab.link(daemon) for daemon in lab.daemons(2)])
    links[0].partitioned = True
    start = time.monotonic()
    result = owner.run("rotate", "s", "--quorum", 1, "--timeout", 60)
    assert time.monotonic() - start < 30
    assert named(result, links) == [1, 0] and "timed out after 2 s" in result.stderr


def test_a_slow_daemon_is_waited_for_if_the_quorum_needs_it(lab, owner):
    slow = lab.proxy(lab.daemon())
    daemons = make_array(lab, [lab.daemon(), lab.daemon(), slow])
    daemons[0].stop()
    slow.on_request = lambda request: slow.delay(2.5) if request.HasField("commit") else None
    assert named(write(owner, "second", 2), daemons) == [1, 0, 0]


FAILURES = {
    "hangs up": lambda *_: HANG_UP,
    "refuses": lambda *_: wire.Reply(code=wire.CODE_IO),
}


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("body", ["get_status", "begin", "write", "prepare", "commit"])
def test_a_daemon_may_fail_at_any_step(lab, owner, body, failure):
    proxy = lab.proxy(lab.daemon())
    daemons = make_array(lab, [proxy, lab.daemon()])
    proxy.on_request = at(body, FAILURES[failure])
    assert named(write(owner, "second", 1), daemons) == [1, 0]
    proxy.on_request = None
    assert read(owner) == "second"
    write(owner, "third", slot=1)
    assert states(owner, command="verify") == ["ok", "ok"]


def test_a_large_change_drops_a_daemon_between_writes(lab, owner):
    proxy = lab.proxy(lab.daemon())
    daemons = [proxy, lab.daemon()]
    proxy.on_request = lambda _: DROP if any(r.write.first > 100 for r in proxy.requests) else None
    flags = "--slots", 1000, "--slot-size", 16000, "--quorum", 1, "--timeout", 1
    assert named(owner.run("create", "s", *servers(daemons), *flags), daemons) == [1, 0]
    proxy.on_request = None
    assert states(owner) == ["missing", "ok"] and owner.run("read", "s", 999).stdout == b""


@pytest.mark.parametrize("size", [100, 6 << 20])
def test_a_daemon_that_has_gone_back_is_caught_up_in_mid_put(lab, owner, size):
    """Nothing in the record warns of it, so the put is under way when the survey shows it."""
    daemons, backup = make_store(lab, 2, files={"a": b"a"}), lab.directory / "backup"
    daemons[0].stop()
    shutil.copytree(daemons[0].data, backup)
    daemons[0].start()
    owner.run("put", "s", "-", "--as", "b", input=b"b")
    daemons[0].stop()
    shutil.rmtree(daemons[0].data)
    backup.rename(daemons[0].data)
    daemons[0].start()
    owner.run("put", "s", "-", "--as", "c", input=noise(size))
    assert states(owner, command="verify") == ["ok", "ok"]
    assert [owner.run("get", "s", name).stdout for name in "abc"] == [b"a", b"b", noise(size)]


@pytest.mark.plain
def test_a_daemon_may_miss_the_commit_of_one_part_of_a_long_put(lab, owner):
    proxy, data = lab.proxy(lab.daemon()), noise(85 << 20)
    daemons = make_store(lab, [proxy, lab.daemon()])
    (lab.directory / "long").write_bytes(data)

    def on_request(request):
        """It commits nothing, so the Writes need not reach its disk."""
        if request.HasField("write"):
            request.write.ClearField("slots")
        return wire.Reply(code=wire.CODE_IO) if request.HasField("commit") else None

    proxy.on_request = on_request
    result = owner.run("put", "s", "long", "--quorum", 1, "--timeout", 60)
    assert named(result, daemons) == [1, 0] and record(owner).now.version == 3
    assert owner.run("get", "s", "long").stdout == data


def test_success_needs_a_quorum_of_commits(lab, owner):
    proxies = make_array(lab, [lab.proxy(daemon) for daemon in lab.daemons(3)])
    for proxy in proxies[:2]:
        proxy.on_request = at("commit", lambda *_: HANG_UP)
    assert "journalled" in write(owner, "second", 2, code=3).stderr
    for proxy in proxies:
        proxy.on_request = None
    assert states(owner) == ["ok"] * 3 and read(owner) == "second"


def test_no_quorum_passes_over_another_keyring(lab, owner):
    daemons, twin = make_array(lab, 2), lab.client()
    shutil.copytree(owner.home, twin.home)
    daemons[0].stop()
    write(twin, "theirs", 1)
    daemons[0].start()
    assert "stale" in write(owner, "ours", 1, code=3).stderr
    assert "stale" in owner.run("rotate", "s", "--quorum", 1, code=3).stderr

    # Out of each other's sight the two go their own ways, and only a repair picks one.
    daemons[1].stop()
    write(owner, "ours", 1), write(owner, "ours again", 1)
    daemons[1].start()
    assert "another keyring" in write(owner, "more", 1, code=3).stderr
    assert read(twin) == "theirs"
    owner.run("repair", "s")
    assert states(owner, command="verify") == ["ok", "ok"] and read(owner) == "ours again"


def publish(lab, daemons, value, *flags, code=0):
    (lab.directory / "rows.csv").write_text(f"k,v\nkey,{value}\n")
    return lab.owner.run("publish", "t", "rows.csv", "--key", "k", *servers(daemons), *flags,
                         code=code)


def test_a_table_is_published_on_enough_daemons_for_a_lookup(lab, owner):
    daemons, reader = lab.daemons(4), lab.client()
    daemons[3].stop()
    publish(lab, daemons, "first", "--quorum", 2)
    (lab.directory / "t.table").write_bytes(owner.run("share", "t").stdout)
    daemons[3].start()
    publish(lab, daemons, "second")
    assert states(owner, "t", "verify") == ["ok"] * 4

    for daemon in daemons[:2]:
        daemon.stop()
    publish(lab, daemons, "refused", code=3)
    assert "needs 2 daemons" in publish(lab, daemons, "refused", "--quorum", 1, code=2).stderr
    assert named(publish(lab, daemons, "third", "--quorum", 2), daemons) == [1, 1, 0, 0]
    for daemon in daemons[:2]:
        daemon.start()
    assert "third" in reader.run("lookup", "t.table", "key").text
    # The version was confirmed, so a reader who has seen it never takes the one before.
    for daemon in daemons[2:]:
        daemon.stop()
    assert not reader.run("lookup", "t.table", "key", code=4).stdout

    for daemon in daemons[2:]:
        daemon.start()
    publish(lab, daemons, "fourth")
    assert states(owner, "t", "verify") == ["ok"] * 4
