"""A replica that is behind gets what it lacks, and an interrupted copy goes on where it was."""

import shutil

import pytest

from harness import HANG_UP, damage_slot
from harness.releases import CURRENT
from harness.stores import CAPACITY, make_store, noise, roll_back, states, stored_slots

KIB, MIB = 1 << 10, 1 << 20
BULK = noise(4 * MIB)


def put(owner, name, content):
    owner.run("put", "s", "-", "--as", name, input=content)


def assert_equal_and_sound(lab, daemons):
    first, *others = [stored_slots(lab, daemon) for daemon in daemons]
    assert all(other == first for other in others)
    lab.owner.run("verify", "s")


@pytest.mark.parametrize("command", [("repair", "s"), ("put", "s", "-", "--as", "next")])
def test_a_daemon_that_is_behind_gets_only_what_it_missed(lab, owner, command):
    daemons = lab.daemons(3)
    relays = make_store(lab, [lab.relay(daemon) for daemon in daemons], files={"bulk": BULK})
    put(owner, "gone", noise(20 * CAPACITY))
    put(owner, "stays", "after the hole")

    def changes():
        owner.run("rm", "s", "gone")
        put(owner, "small", "small")

    roll_back(lab, daemons[1], changes)
    for relay in relays:
        relay.take()
    owner.run(*command, input="next")
    assert sum(sum(relay.take()) for relay in relays) < 400 * KIB
    assert_equal_and_sound(lab, daemons)


@pytest.mark.parametrize("release", [CURRENT, pytest.param("0.1.0", marks=pytest.mark.plain)])
@pytest.mark.parametrize("array", [False, True])
def test_arrays_and_old_daemons_are_caught_up(lab, owner, release, array):
    daemons = [lab.daemon(), lab.daemon(release=release)]
    if array:
        make_store(lab, daemons, "--slots", 40)
        roll_back(lab, daemons[1], lambda: owner.run("write", "s", 7, input="seven"))
    else:
        make_store(lab, daemons, files={"a": noise(3 * CAPACITY), "b": b"b"})
        roll_back(lab, daemons[1], lambda: owner.run("rm", "s", "a"))
    report = owner.json("repair", "s")
    assert 0 < report["servers"][1]["repaired_slots"] < 6
    assert_equal_and_sound(lab, daemons)


def test_a_repair_that_catches_one_daemon_up_still_finds_damage_on_another(lab, owner):
    daemons = make_store(lab, 3, files={"bulk": BULK})
    roll_back(lab, daemons[0], lambda: put(owner, "small", "small"))
    damage_slot(daemons[2], owner, 100)
    owner.run("repair", "s")
    assert states(owner) == ["ok", "ok", "suspect"]
    assert_equal_and_sound(lab, daemons)


def test_a_damaged_source_is_passed_over_and_frames_nobody(lab, owner):
    daemons = make_store(lab, 3)
    roll_back(lab, daemons[2], lambda: put(owner, "a", noise(5 * CAPACITY)))
    damage_slot(daemons[0], owner, 3)
    put(owner, "b", "b")
    assert states(owner) == ["suspect", "ok", "ok"]
    assert stored_slots(lab, daemons[2]) == stored_slots(lab, daemons[1])


def test_a_replica_that_another_keyring_changed_gets_a_whole_copy(lab, owner):
    daemons = make_store(lab, 2, files={"a": b"a"})
    twin = lab.client()
    shutil.copytree(owner.home, twin.home)
    daemons[0].stop()
    twin.run("put", "s", "-", "--as", "theirs", "--quorum", 1, input=noise(9 * CAPACITY))
    daemons[0].start()
    daemons[1].stop()
    for name in "bc":
        owner.run("put", "s", "-", "--as", name, "--quorum", 1, input=name)
    daemons[1].start()
    owner.run("repair", "s")
    assert_equal_and_sound(lab, daemons)


@pytest.mark.plain
@pytest.mark.parametrize("cause", ["replaced", "tampered"])
def test_an_interrupted_copy_goes_on_where_it_was(lab, owner, cause):
    sound, old, target = lab.daemons(3)
    proxy = lab.proxy(target)
    make_store(lab, [sound, old if cause == "replaced" else proxy], files={"bulk": BULK * 21})
    command = ["repair", "s"]
    if cause == "replaced":
        command += ["--replace", old.url, proxy.url]
    else:
        damage_slot(target, owner, 9)
    proxy.settle()
    proxy.requests.clear()

    def hang_up_after_one_commit(request):
        committed = any(earlier.HasField("commit") for earlier in proxy.requests)
        return HANG_UP if committed and request.HasField("write") else None

    proxy.on_request = hang_up_after_one_commit
    owner.run(*command, code=3)
    assert owner.run("get", "s", "bulk", "--range", "0:9").stdout == BULK[:9]
    # What changes meanwhile lies in the part that has been copied.
    owner.run("put", "s", "-", "--as", "bulk", "--quorum", 1, input=b"!" + (BULK * 21)[1:])
    proxy.on_request = None
    proxy.settle()
    proxy.requests.clear()
    owner.run(*command)
    assert sum(len(request.write.slots) for request in proxy.requests) < 20 * MIB
    report = owner.json("verify", "s")
    assert [server["bad_slots"] for server in report["servers"]] == [0, 0]
