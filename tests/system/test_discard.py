"""What is removed takes no space, costs no traffic, and is in no private read."""

import random

import pytest

from harness import CURRENT, servers, wait_until, wire
from harness.memory import LDC, Rig, metric, table
from harness.stores import (
    CAPACITY, SLOT_BYTES, disk_used, make_store, noise, occupied_slots, states, stored_slots,
)

MIB = 1 << 20
LARGE, SMALL = noise(12 * MIB), noise(3 * CAPACITY, 1)


def test_rm_gives_the_space_back_and_nothing_pays_for_it_again(lab, owner):
    daemons = lab.daemons(2, "--metrics", "127.0.0.1:0")
    relay = lab.relay(daemons[0])
    make_store(lab, [relay, daemons[1]], files={"large": LARGE, "small": SMALL, "empty": b""})

    def traffic(*command):
        relay.take()
        result = owner.run(*command)
        assert command[0] != "get" or result.stdout == SMALL
        return sum(relay.take())

    assert traffic("rm", "s", "large") < 64_000
    wait_until(lambda: disk_used(daemons[0], "*.segment") < MIB // 2)
    assert owner.json("status", "s")["stored_bytes"] == 4 * SLOT_BYTES
    owner.run("rotate", "s")
    assert metric(daemons[0], "rotated_bytes_total") < MIB
    for flags in ["--private"], ["--pir", "shamir"]:
        assert traffic("get", "s", "small", *flags) < 200_000
    assert owner.run("get", "s", "small", "--pir", "lwe").stdout == SMALL
    assert owner.run("get", "s", "empty", "--pir", "shamir").stdout == b""
    assert metric(daemons[0], "scanned_bytes_total") < 8 * MIB
    assert traffic("verify", "s") < 5 * MIB

    owner.run("repair", "s", "--replace", daemons[1].url, (fresh := lab.daemon()).url)
    assert disk_used(fresh, "*.segment") < MIB // 2
    assert stored_slots(lab, fresh) == stored_slots(lab, daemons[0])


@pytest.mark.parametrize("writer", [CURRENT, pytest.param("0.1.0", marks=pytest.mark.plain)])
def test_a_small_file_is_removed_without_fetching_a_large_neighbour(lab, owner, writer):
    (lab.directory / "d").mkdir()
    for name, size in [("a", 62 * CAPACITY + 10), ("b", 10)]:
        (lab.directory / "d" / name).write_bytes(noise(size))
    relay = lab.relay(lab.daemon())
    owner.released(writer).run("create", "s", *servers([relay]))
    owner.released(writer).run("put", "s", "d")
    relay.take()
    owner.run("rm", "s", "d/b")
    # The slot that holds both is read and written again.
    assert sum(relay.take()) < 128_000
    assert owner.run("get", "s", "d/a").stdout == (lab.directory / "d/a").read_bytes()


@pytest.mark.plain
def test_churn_is_compacted_and_private_reads_find_their_files(lab, owner):
    daemons = make_store(lab, lab.daemons(2, "--segment-size", "2M"))
    chance, files = random.Random(1), {}
    for step in range(60):
        name = f"f{chance.randrange(16)}"
        if name in files and chance.random() < 0.6:
            owner.run("rm", "s", name)
            del files[name]
        else:
            files[name] = noise(chance.choice([1, 2, 9, 40]) * CAPACITY - 5, step)
            owner.run("put", "s", "-", "--as", name, input=files[name])
    live = len(occupied_slots(lab, daemons[0])) * SLOT_BYTES
    assert owner.json("status", "s")["stored_bytes"] == live
    wait_until(lambda: disk_used(daemons[0], "*.segment") < 1.25 * live + MIB // 8)
    for name, content in files.items():
        assert owner.run("get", "s", name, "--pir", "shamir").stdout == content
    assert states(owner, command="verify") == ["ok", "ok"]


@pytest.mark.plain
def test_slots_are_discarded_only_while_every_daemon_can(lab, owner):
    new, old = lab.daemon(), lab.daemon(release="0.1.0")
    make_store(lab, [new, old], files={"hole": noise(20 * CAPACITY), "small": SMALL})
    owner.run("rm", "s", "hole")
    everything = len(stored_slots(lab, new))
    assert len(occupied_slots(lab, new)) == everything > 20

    old.restart_as(CURRENT)
    owner.run("put", "s", "-", "--as", "empty", input=b"")
    assert len(occupied_slots(lab, new)) == 4

    older = lab.daemon(release="0.1.0")
    assert "0.1.0 cannot" in owner.run("repair", "s", "--replace", old.url, older.url).stderr
    assert len(occupied_slots(lab, older)) == everything
    owner.run("rotate", "s")
    assert owner.run("get", "s", "small", "--pir", "shamir").stdout == SMALL


def test_an_arrays_unwritten_slots_stay_encrypted(lab, owner):
    daemon = lab.daemon()
    owner.run("create", "s", *servers([daemon]), "--slots", 100, "--slot-size", 32)
    for index in range(3):
        owner.run("write", "s", index, input=b"data")
    assert set(range(100)) < occupied_slots(lab, daemon).keys()


def test_the_protocol(lab):
    rig = Rig(lab)
    run = 256 << 10
    runs = [bytes([number]) * run for number in (1, 2, 3, 4)]
    memory = rig.memory(table(4096), b"".join(runs))
    memory.begin(replace=True)
    for discards in b"\1", b"\xff" * 9 + b"\1\1":
        memory.call(write={"change": memory.change, "discards": discards}, code=wire.CODE_INVALID)
        memory.begin(replace=True)
    memory.write(0, b"".join(runs))
    again = {"first": 70, "slots": b"\7" * 4096}
    memory.call(write={"change": memory.change, "discards": bytes([0, 127, 127, 66]), **again})
    memory.prepare(256)
    memory.commit()
    rows = [bytes(4096) * 6 + b"\7" * 4096 + bytes(4096) * 57, bytes(4096) + runs[3][4096:]]
    assert memory.content() == bytes(run) + rows[0] + bytes(run) + rows[1]
    live = {**memory.query(run, 2, 0, 1), "live_runs": True}
    assert memory.call(query=live).data == b"".join(rows)
    memory.call(query={**live, "pir_scheme": LDC, "row_bytes": 4096}, code=wire.CODE_INVALID)


def test_one_change_cannot_fill_the_disk_by_writing_a_run_again(lab):
    memory = Rig(lab, "--max-bytes", "8M").memory(table(MIB), bytes(MIB))
    memory.begin(replace=True)
    write = {"change": memory.change, "slots": b"\1" * 8 * MIB}
    codes = [memory.call(write=write, code=None).code for _ in range(12)]
    assert codes == [wire.CODE_OK] * 11 + [wire.CODE_LIMIT]
