"""A daemon that finds rot on its own disk says so, and is no suspect. Commands end as they do when
the client finds the damage."""

import pytest

from harness import damage_slot, overwrite_slot, rot_slot, servers
from harness.damage import SPOILT
from harness.memory import metric
from harness.stores import CAPACITY, make_store, noise, states, stored_slots

# "a" lies in slots 1 to 20, and "b" in the same run as its end.
FILES = {"a": noise(20 * CAPACITY), "b": noise(100, 1)}
either_way = pytest.mark.parametrize("damage", [rot_slot, damage_slot])


def blame(damage):
    return "ok" if damage is rot_slot else "suspect"


@either_way
def test_one_daemon(lab, owner, damage):
    (daemon,) = make_store(lab, lab.daemons(1, "--metrics", "127.0.0.1:0"), files=FILES)
    damage(daemon, owner, 18)
    assert FILES["a"].startswith(owner.run("get", "s", "a", code=4).stdout)
    assert owner.run("get", "s", "b").stdout == FILES["b"]
    assert metric(daemon, "damaged_segments") == (damage is rot_slot)
    assert "'a'" in owner.run("verify", "s", code=4).stderr
    owner.run("repair", "s", code=4)
    owner.run("rm", "s", "a")
    owner.run("verify", "s")
    assert states(owner) == [blame(damage)]


@either_way
@pytest.mark.parametrize("spoilt", [[(0, 3)], [(0, 3), (1, 4)]], ids=["one", "both"])
def test_two_daemons(lab, owner, damage, spoilt):
    daemons = make_store(lab, 2, files=FILES)
    for index, slot in spoilt:
        damage(daemons[index], owner, slot)
    assert owner.run("get", "s", "a").stdout == FILES["a"]
    report = owner.json("verify", "s", code=4)["servers"]
    assert [server["bad_slots"] for server in report] == [1, len(spoilt) - 1]
    owner.run("repair", "s")
    assert states(owner, command="verify")[0] == blame(damage)
    assert stored_slots(lab, daemons[0]) == stored_slots(lab, daemons[1])


def test_a_rotation_keeps_the_old_key_until_rot_is_repaired(lab, owner):
    daemons = make_store(lab, 2, files=FILES)
    rot_slot(daemons[0], owner, 7)
    assert "old key is kept" in owner.run("rotate", "s", code=4).stderr
    assert owner.run("get", "s", "a").stdout == FILES["a"]
    owner.run("repair", "s")
    assert (owner.json("status", "s")["epoch"], states(owner)) == (2, ["ok", "ok"])
    owner.run("rotate", "s")


@pytest.mark.parametrize("lost", ["*.index", "*.segment"])
def test_a_repair_replaces_what_is_unreadable_even_in_a_rotation(lab, owner, lost):
    daemons = make_store(lab, 2, files={**FILES, "c": noise(300 * CAPACITY, 2)})
    daemons[0].stop()
    min(daemons[0].data.rglob(lost)).write_bytes(b"")
    daemons[0].start()
    owner.run("verify", "s", code=4)
    owner.run("rotate", "s", code=(3, 4))
    owner.run("repair", "s")
    assert states(owner, command="verify") == ["ok", "ok"]
    owner.run("rotate", "s")


def test_a_table_is_mended(lab, owner):
    daemons = lab.daemons(2)
    (lab.directory / "rows").write_text("".join(f"{i}\n" for i in range(5000)))
    owner.run("publish", "s", "rows", "--lines", *servers(daemons))
    rot_slot(daemons[1], owner, 1)
    assert states(owner, command="verify", code=4) == ["ok", "damaged"]
    owner.run("repair", "s")
    assert stored_slots(lab, daemons[0]) == stored_slots(lab, daemons[1])


def test_owning_up_is_no_way_to_dodge_a_sample(lab, owner):
    (proxy,) = make_store(lab, [lab.proxy(lab.daemon())], files=FILES)

    def spoil_the_new_epoch(request, reply):
        if request.HasField("read") and request.read.at.epoch == 2:
            reply.data = SPOILT * len(reply.data)

    proxy.on_reply = spoil_the_new_epoch
    assert "old key is kept" in owner.run("rotate", "s", code=4).stderr
    assert owner.json("status", "s")["epoch"] == 1


def test_a_spoilt_slot_in_a_private_read_makes_a_suspect(lab, owner):
    """Or a daemon could spoil slot after slot, to find the one that is read."""
    (daemon,) = make_store(lab, 1, files=FILES)
    overwrite_slot(daemon, owner, 3, lambda slot: SPOILT * len(slot))
    owner.run("get", "s", "a", "--pir", "lwe", code=4)
    assert states(owner) == ["suspect"]
