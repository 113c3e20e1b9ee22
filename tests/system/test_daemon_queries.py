"""Query, Hint and Evaluate."""

import random

import pytest

from harness import wire
from harness.memory import ELEMENT, LDC, LWE, SCALAR, SHAMIR, Rig, revision, table

DATA = random.Random(1).randbytes(96 * 100_001)


@pytest.fixture
def rig(lab):
    return Rig(lab, "--threads", "3")


def hint(memory, row_bytes=24, **more):
    return {"at": memory.at, "pir_scheme": LWE, "row_bytes": row_bytes, "length": 5120, **more}


def test_answers_are_rows_padded_with_zeros(rig):
    memory = rig.memory(table(96), DATA + b"\xff" * 960)
    for slots, version in (100_001, 0), (100_001, 2):
        memory.begin()
        memory.prepare(slots, revision(version))
        memory.commit()
    for width in 48, 96 * 64, 96 * 2048:
        rows = -(-len(DATA) // width)
        wanted = [0, rows // 2, rows - 1]
        expected = b"".join(DATA[row * width :][:width].ljust(width, b"\0") for row in wanted)
        query = memory.query(width, rows, *wanted)
        assert rig.connect().call(memory.id, query=query).data == expected
    memory.call(query=memory.query(5, 10, 0), code=wire.CODE_INVALID)
    memory.call(query=memory.query(96, 10, 0), code=wire.CODE_INVALID)
    memory.call(query={**memory.query(96, 10, 0), "pir_scheme": 99}, code=wire.CODE_UNSUPPORTED)


def test_waiting_queries_share_a_pass_and_outlast_a_swap(rig):
    memory = rig.memory(table(96), DATA)
    width, rows = 96 * 64, -(-len(DATA) // (96 * 64))
    memory.begin(replace=True)
    memory.prepare(1)
    # So that they all arrive at once.
    rig.daemon.freeze()
    sent = [rig.raw.send(memory.id, query=memory.query(width, rows, row)) for row in range(16)]
    swap = rig.raw.send(memory.id, commit={"change": memory.change})
    rig.daemon.thaw()
    for row, request in enumerate(sent):
        assert rig.raw.wait(request).data == DATA[row * width :][:width]
    assert rig.raw.wait(swap).code == wire.CODE_OK
    assert len(DATA) <= rig.metric("scanned_bytes_total") < 8 * len(DATA)
    memory.call(query=memory.query(width, rows, 0), code=wire.CODE_CONFLICT)


def test_ldc_reads_one_slot_and_does_not_scan(rig):
    memory = rig.memory(table(96), DATA[:9600])
    query = {"at": memory.at, "pir_scheme": LDC, "row_bytes": 96, "count": 1}

    def point(slot):
        return slot.to_bytes(8, "little")

    assert memory.call(query={**query, "queries": point(99)}).data == DATA[9504:9600]
    memory.call(query={**query, "queries": point(100)}, code=wire.CODE_INVALID)
    memory.call(query={**query, "queries": point(0), "row_bytes": 48}, code=wire.CODE_INVALID)
    assert rig.metric("scanned_bytes_total") == 0


def test_a_hint_is_computed_once_for_each_content(rig):
    memory = rig.memory(table(96), DATA[:96_000])
    sent = [rig.raw.send(memory.id, hint=hint(memory, offset=at)) for at in (0, 0, 100)]
    first, same, shifted = (rig.raw.wait(request).data for request in sent)
    assert any(first) and first == same and first[100:] == shifted[:-100]
    assert rig.metric("hints_computed_total") == 1
    memory.call(hint=hint(memory, offset=24 * 5120), code=wire.CODE_INVALID)
    memory.call(hint=hint(memory, pir_scheme=SHAMIR), code=wire.CODE_INVALID)

    rig.crash()
    assert memory.call(hint=hint(memory)).data == first
    assert rig.metric("hints_computed_total") == 0

    for slot in bytes(96), DATA[:96]:
        memory.begin()
        memory.write(0, slot)
        memory.prepare(1000, memory.at)
        memory.commit()
        assert (memory.call(hint=hint(memory)).data == first) == any(slot)


def test_a_change_that_writes_no_slots_keeps_the_hint_and_the_requests_that_wait(rig):
    memory = rig.memory(table(96), DATA[:960_000])
    memory.begin()
    memory.prepare(10_000, label=b"newer")
    rig.daemon.freeze()
    asked = rig.raw.send(memory.id, hint=hint(memory))
    queried = rig.raw.send(memory.id, query=memory.query(96, 10_000, 7))
    rig.raw.send(memory.id, commit={"change": memory.change})
    rig.daemon.thaw()
    first = rig.raw.wait(asked).data
    assert len(first) == 5120 and rig.raw.wait(queried).data == DATA[7 * 96 : 8 * 96]
    earlier = hint(memory)
    memory.commit()
    assert memory.call(hint=earlier).data == first
    assert memory.call(hint=hint(memory)).data == first
    assert rig.metric("hints_computed_total") == 1

    memory.relabel()
    rig.crash()
    assert memory.call(hint=hint(memory)).data == first
    assert rig.metric("hints_computed_total") == 0

    earlier = hint(memory)
    memory.begin()
    memory.write(0, DATA[:96])
    memory.prepare(10_000)
    memory.commit()
    memory.call(hint=earlier, code=wire.CODE_CONFLICT)


def test_readers_cannot_have_hints_made_without_end(rig):
    memory, reader = rig.memory(table(96), DATA[:9600]), rig.connect()
    reader.call(memory.id, hint=hint(memory, 96 * 2048), code=wire.CODE_LIMIT)
    for width in 12, 24, 48:
        reader.call(memory.id, hint=hint(memory, width))
    reader.call(memory.id, hint=hint(memory, 96), code=wire.CODE_BUSY)
    reader.call(memory.id, hint=hint(memory, 12))
    memory.call(hint=hint(memory, 96))


def test_hints_that_do_not_fit_together_take_turns(lab):
    rig = Rig(lab, "--hint-memory", "130K")
    memories = [rig.memory(table(96), DATA[:9600]) for _ in range(2)]
    sent = [rig.raw.send(memory.id, hint=hint(memory)) for memory in memories]
    assert [len(rig.raw.wait(request).data) for request in sent] == [5120, 5120]
    assert rig.metric("hints_computed_total") == 2


def test_evaluate_is_rationed_for_each_table(lab):
    rig = Rig(lab, "--evaluate-rate", "1", "--evaluate-burst", "64")
    first, second = (rig.memory(table(4, voprf_key=SCALAR), b"data") for _ in range(2))
    reader = rig.connect()
    assert not first.status().settings.voprf_key
    assert len(reader.call(first.id, evaluate={"blinded": ELEMENT * 64}).data) == 65 * 32 + 32
    reader.call(first.id, evaluate={"blinded": ELEMENT * 64}, code=wire.CODE_BUSY)
    reader.call(second.id, evaluate={"blinded": ELEMENT})
    refusal = reader.call(second.id, evaluate={"blinded": bytes(32)}, code=wire.CODE_INVALID)
    assert not refusal.data
