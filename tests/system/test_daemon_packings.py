"""Packings: Prepare's declaration, Pack, and the queries that need them.

An answer is a function of the memory's id, its slots and the query. So these tests send arbitrary
queries and compare the answers, which the tests of lookups show to decode."""

import os
import random
from pathlib import Path

import pytest

from harness import flip, wait_until, wire
from harness.memory import ELEMENT, RLWE, SCALAR, SHAMIR, Rig, store, table
from harness.stores import memory_files

WIDTH, ROWS = 256, 3000  # three runs
DATA = random.Random(1).randbytes(WIDTH * ROWS)
PACKED = {"pir_scheme": RLWE}
PACKING_BYTES = 8192 * WIDTH + 12288 + 4352
SLOW = {"ISMR_CPU": "portable"}


@pytest.fixture
def rig(lab):
    return Rig(lab, "--threads", "2")


def query(memory, *seeds, rows=ROWS, width=WIDTH, batch=0):
    """One well-formed query for each seed."""
    groups = max(batch // 2, 1)
    positions, buckets = -(-rows // groups), 3 * groups if batch else 1
    bits = 18 + ((positions - 1).bit_length() + 1) // 2
    size = buckets * -(-positions * bits // 8) + 2 * 12288
    noise = b"".join(random.Random(seed).randbytes(size) for seed in seeds or [0])
    return {
        "at": memory.at,
        "pir_scheme": RLWE,
        "row_bytes": width,
        "batch": batch,
        "count": len(seeds) or 1,
        "queries": noise.translate(bytes(range(128)) * 2),
    }


def answer(memory, *seeds, **shape):
    return memory.call(query=query(memory, *seeds, **shape)).data


def stage(memory, data=DATA, packing=PACKED, code=wire.CODE_OK):
    memory.begin(replace=True)
    memory.write(0, data)
    return memory.prepare(len(data) // memory.settings.slot_bytes, packing=packing, code=code)


def publish(rig):
    memory = rig.memory(table(WIDTH))
    stage(memory)
    memory.pack()
    memory.commit()
    return memory


def packings(rig):
    return sorted(rig.daemon.data.glob("memories/*/*.packing"))


def made(rig):
    return rig.metric("packings_computed_total")


def test_a_packing_is_made_before_the_commit_and_outlives_crashes(rig):
    memory = publish(rig)
    assert made(rig) == 1 and rig.metric("hint_cache_bytes") == 0
    first = answer(memory)
    (file,) = packings(rig)
    assert made(rig) == 1 and 0 < file.stat().st_size - PACKING_BYTES < 100

    stage(memory, DATA[::-1])
    memory.pack()
    assert len(packings(rig)) == 2 and answer(memory) == first
    rig.crash()
    memory.pack()
    assert answer(memory) == first
    memory.commit()
    assert answer(memory) != first and made(rig) == 0
    assert len(packings(rig)) == 1 and not file.exists()


@pytest.mark.parametrize("replace", [False, True])
def test_a_packing_goes_with_its_change_and_with_the_memory(rig, replace):
    memory = publish(rig)
    first, files = answer(memory), packings(rig)
    answers = set()
    for slot, committed in (b"a", False), (b"b", True), (b"a", True):
        memory.begin(replace)
        memory.write(0, slot * WIDTH)
        memory.prepare(ROWS, packing=PACKED)
        memory.pack()
        assert len(packings(rig)) == 2
        if committed:
            memory.commit()
            answers.add(answer(memory))
            assert len(packings(rig)) == 1
        else:
            memory.call(abort={"change": memory.change})
            memory.pack(code=wire.CODE_CONFLICT)
            assert packings(rig) == files and answer(memory) == first
    assert len(answers - {first}) == 2 and made(rig) == 4

    stage(memory)
    waiting = rig.raw.send(memory.id, pack={"change": memory.change})
    memory.call(destroy={})
    assert rig.raw.wait(waiting).code in (wire.CODE_OK, wire.CODE_CONFLICT)
    assert not list((rig.daemon.data / "memories").iterdir())


def test_a_change_in_place_is_packed_with_the_slots_that_it_keeps(rig):
    memory = publish(rig)
    memory.begin()
    memory.write(5, b"x" * WIDTH)
    memory.write(1024, bytes(1024 * WIDTH))
    memory.prepare(ROWS)
    memory.pack()
    memory.commit()
    updated = answer(memory)
    assert made(rig) == 2
    memory.fill(memory.content(), packing=PACKED)
    assert answer(memory) == updated and made(rig) == 3


def test_only_a_change_that_writes_slots_needs_a_new_packing(rig):
    memory = publish(rig)
    first, files = answer(memory), packings(rig)
    memory.relabel()
    assert answer(memory) == first and made(rig) == 1
    rig.crash()
    memory.relabel()
    assert answer(memory) == first and made(rig) == 0 and packings(rig) == files

    memory.begin()
    memory.write(0, DATA[:WIDTH])
    memory.prepare(ROWS, memory.at)
    memory.commit()
    assert answer(memory) == first and made(rig) == 1


def overwrite(path, data):
    with open(path, "r+b") as file:
        file.write(data)


HARMS = {
    "lost": os.remove,
    "emptied": lambda path: os.truncate(path, 0),
    "unfinished": lambda path: os.truncate(path, PACKING_BYTES),
    "rotten": lambda path: overwrite(path, flip(path.read_bytes(), 100_000)),
    "rotten record": lambda path: overwrite(path, flip(path.read_bytes(), -20)),
    "a pipe": lambda path: (os.remove(path), os.mkfifo(path)),
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_harmed_packing_is_made_again(rig, harm):
    memory = publish(rig)
    first, (file,) = answer(memory), packings(rig)
    whole = file.read_bytes()
    HARMS[harm](file)
    memory.call(pack={})
    assert file.read_bytes() == whole and answer(memory) == first
    memory.call(pack={})
    assert made(rig) == 2

    rig.daemon.stop()
    HARMS[harm](file)
    rig.start()
    assert rig.connect().call(memory.id, query=query(memory)).data == first
    assert file.read_bytes() == whole and made(rig) == 1


@pytest.mark.parametrize("left", [4096, 8192 * WIDTH])  # in the extra rows, and after them
def test_a_query_outlives_the_truncation_of_its_packing(rig, left):
    memory = publish(rig)
    first = answer(memory)
    os.truncate(*packings(rig), left)
    assert answer(memory) == first and made(rig) == 2
    rig.daemon.kill()  # The scan that was cut short has leaked its buffers.


def test_the_packing_of_other_slots_is_not_taken(rig):
    memory = publish(rig)
    other = packings(rig)[0].read_bytes()
    memory.fill(DATA[::-1], packing=PACKED)
    right = answer(memory)
    rig.daemon.stop()
    (file,) = packings(rig)
    file.write_bytes(other)
    for stray in "1-1.packing", file.name.replace("-1.", "-9."):
        file.with_name(stray).write_bytes(other)
    rig.start()
    assert answer(memory) == right and packings(rig) == [file]


@pytest.mark.plain  # With sanitizers, one portable part can outlast the wait of a stop.
@pytest.mark.parametrize("end", ["kill", "stop"])
def test_long_work_shows_progress_holds_nothing_up_and_may_be_cut_short(lab, end):
    rig = Rig(lab, "--threads", "1", env=SLOW)
    memory, other = rig.memory(table(WIDTH), DATA), rig.memory(table(4), b"data")
    stage(memory, packing={**PACKED, "batch": 64})
    waiter = rig.connect(rig.me)
    waiter.send(memory.id, pack={"change": memory.change})
    while not (reply := waiter.receive()).packed.done:
        assert reply.HasField("progress")
    assert reply.packed.done < reply.packed.total == 96 * PACKING_BYTES
    other.fill(b"more")
    assert memory.call(query=memory.query(WIDTH, ROWS, 0)).data == DATA[:WIDTH]
    getattr(rig.daemon, end)()
    assert "without waiting" not in rig.daemon.log
    assert [file.stat().st_size for file in packings(rig)] == [96 * PACKING_BYTES]

    rig.start()
    waiting = rig.raw.send(memory.id, pack={"change": memory.change})
    wait_until(lambda: made(rig) == 1)
    memory.call(abort={"change": memory.change})
    assert rig.raw.wait(waiting).code == wire.CODE_CONFLICT and not packings(rig)


@pytest.mark.parametrize("batch", [0, 4])
def test_readers_share_a_pass_over_the_rows_and_the_packing(rig, batch):
    memory = rig.memory(table(WIDTH), DATA, packing={**PACKED, "batch": batch})
    alone = [answer(memory, seed, batch=batch) for seed in range(12)]
    one_pass = rig.metric("scanned_bytes_total") / 12
    assert one_pass > len(DATA) + 8192 * WIDTH

    readers = [rig.connect() for _ in range(12)]
    for reader in readers:
        reader.status(memory.id)
    rig.daemon.freeze()
    sent = [readers[i].send(memory.id, query=query(memory, i, batch=batch)) for i in range(12)]
    rig.daemon.thaw()
    assert [raw.wait(request).data for raw, request in zip(readers, sent)] == alone
    assert rig.metric("scanned_bytes_total") < (12 + 6) * one_pass

    preamble = 4352 * (6 if batch else 1)
    together = alone[0] + alone[1][preamble:] + alone[2][preamble:]
    assert answer(memory, 0, 1, 2, batch=batch) == together


def test_no_request_gets_another_packing_or_an_ill_formed_query_served(rig):
    memory, plain = publish(rig), rig.memory(table(WIDTH), DATA)
    good = query(memory, 1, 2)
    refused = [
        query(memory, rows=2 * ROWS, width=WIDTH // 2),
        query(memory, batch=4),
        {**good, "live_runs": True},
        {**good, "batch": 2**32 - 1},
        {**good, "queries": good["queries"][:-1]},
        {**good, "queries": good["queries"][:-6] + b"\xff" * 6},
        {**memory.query(WIDTH, ROWS, 0), "batch": 4},
    ]
    for raw in rig.raw, rig.connect():
        for body in refused:
            raw.call(memory.id, query=body, code=wire.CODE_INVALID)
        raw.call(plain.id, query=good, code=wire.CODE_INVALID)
    rig.connect().call(memory.id, pack={}, code=wire.CODE_DENIED)
    plain.call(pack={})
    assert made(rig) == 1


def test_what_prepare_may_declare(rig):
    memory = publish(rig)
    for packing in {"pir_scheme": SHAMIR}, {"pir_scheme": 99}, {**PACKED, "batch": 65}:
        stage(memory, packing=packing, code=wire.CODE_INVALID)
    stage(memory, b"", code=wire.CODE_INVALID)
    stage(rig.memory(store()), ELEMENT * 4, code=wire.CODE_INVALID)
    memory.begin()
    memory.prepare(ROWS, packing={**PACKED, "batch": 4}, code=wire.CODE_INVALID)
    assert answer(memory)
    memory.fill(DATA)
    memory.call(query=query(memory), code=wire.CODE_INVALID)
    assert not packings(rig)


def test_a_packing_counts_towards_the_quota(lab):
    rig = Rig(lab, "--max-bytes", len(DATA) + PACKING_BYTES + 1000)
    memory, other = rig.memory(table(WIDTH)), rig.memory(table(1001))
    stage(memory)
    for _ in range(2):
        other.begin()
        other.write(0, bytes(1001), code=wire.CODE_LIMIT)
        memory.commit()
    first = answer(memory)
    refusal = stage(memory, packing={**PACKED, "batch": 4}, code=wire.CODE_LIMIT)
    assert "packing" in refusal.message and "--max-bytes" in refusal.message
    assert answer(memory) == first


def test_a_packing_that_the_disk_refuses_leaves_nothing(rig):
    memory = publish(rig)
    first, files = answer(memory), packings(rig)
    stage(memory, DATA[::-1])
    rig.daemon.limit_files(PACKING_BYTES // 2)
    assert "packing" in memory.pack(code=wire.CODE_IO).message
    assert packings(rig) == files and answer(memory) == first
    rig.daemon.limit_files()
    memory.pack()


def test_the_sums_of_one_request_are_bounded(rig):
    memory = rig.memory(table(65536), bytes(65536), packing=PACKED)
    too_many = query(memory, *range(64), rows=1, width=65536)
    assert "sums" in memory.call(query=too_many, code=wire.CODE_LIMIT).message
    assert made(rig) == 0


def test_a_large_store_has_one_packing_in_a_file_with_no_name(lab):
    rig, rows = Rig(lab, "--hint-memory", "1M"), 9216
    memory = rig.memory(store(WIDTH // 32), random.Random(2).randbytes(rows * WIDTH))

    def mapped():
        return Path(f"/proc/{rig.daemon.pid}/maps").read_text().count(".packing (deleted)")

    first = answer(memory, rows=rows)
    assert rig.metric("hint_cache_bytes") == 0 and not packings(rig)
    narrow = query(memory, rows=2 * rows, width=WIDTH // 2)
    wait_until(lambda: memory.call(query=narrow, code=None).code == wire.CODE_OK)
    memory.call(query=query(memory, rows=rows // 2, width=2 * WIDTH), code=wire.CODE_LIMIT)
    if os.geteuid() == 0:  # Only root can see a daemon's maps.
        wait_until(lambda: mapped() == 1)

    rig.daemon.flags += ["--hint-memory", "3M"]
    rig.crash()
    assert answer(memory, rows=rows) == first


def test_the_packings_of_a_store_stay_in_memory_and_within_its_limit(lab):
    rig = Rig(lab, "--hint-memory", "3M")
    memory = rig.memory(store(WIDTH // 32), ELEMENT * (WIDTH // 32) * 16)
    first = answer(memory, rows=16)
    assert answer(memory, rows=16) == first and made(rig) == 1
    wait_until(lambda: rig.metric("hint_cache_bytes") == PACKING_BYTES)
    memory.call(query=query(memory, rows=8, width=2 * WIDTH), code=wire.CODE_LIMIT)
    assert answer(memory, rows=32, width=WIDTH // 2) and made(rig) == 2
    assert "N-N.packing" not in memory_files(rig.daemon)

    memory.call(ask_update={"at": memory.at, "token": SCALAR})
    memory.rotated()
    wait_until(lambda: rig.metric("hint_cache_bytes") == 0)
    assert answer(memory, rows=16) != first
