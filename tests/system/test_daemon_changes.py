"""Two-phase changes, as proto/wire.proto promises them."""

import hashlib
import random

import pytest

from harness import wait_until, wire
from harness.memory import Memory, Rig, revision, store, table

OLD, NEW = b"o" * 128, b"n" * 128


@pytest.fixture
def rig(lab):
    return Rig(lab)


@pytest.mark.parametrize("replace", [False, True])
def test_a_change_shows_at_commit_and_outlives_crashes_from_prepare(rig, replace):
    memory = rig.memory(store(), OLD * 3)
    memory.begin(replace)
    memory.write(1, NEW * 4)
    rig.crash()
    memory.prepare(5, code=wire.CODE_CONFLICT)

    memory.begin(replace)
    memory.write(2, NEW)
    memory.commit(code=wire.CODE_CONFLICT)
    memory.prepare(4, label=b"label")
    rig.crash()
    assert memory.content() == OLD * 3 and memory.status().prepared == memory.change
    memory.commit()
    memory.commit()
    rig.crash()
    memory.commit()
    assert memory.content() == (bytes(256) if replace else OLD * 2) + NEW + bytes(128)
    assert memory.status().state.label == b"label" and not memory.status().prepared


@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("how", ["abort", "begin"])
def test_a_discarded_change_leaves_nothing(rig, replace, how):
    memory = rig.memory(store(), OLD * 2)
    memory.begin(replace)
    memory.write(0, NEW)
    memory.prepare(2)
    memory.call(**{how: {"change": memory.change, **({"at": memory.at} if how == "begin" else {})}})
    rig.crash()
    memory.commit(code=wire.CODE_CONFLICT)
    memory.begin()
    memory.prepare(2)
    memory.commit()
    assert memory.content() == OLD * 2


def test_a_first_change(rig):
    memory = rig.memory(table(4))
    memory.call(commit={"change": bytes(32)}, code=wire.CODE_CONFLICT)
    memory.call(abort={"change": bytes(32)})
    memory.call(destroy={})
    memory.begin()
    memory.call(get_status={}, code=wire.CODE_NOT_FOUND)
    memory.prepare(1)
    assert not memory.status().HasField("state") and memory.status().prepared == memory.change
    rig.connect().call(memory.id, get_status={}, code=wire.CODE_NOT_FOUND)
    memory.call(abort={"change": memory.change})
    assert not memory.directory(rig.daemon).exists()

    memory.raw = rig.connect(rig.me)
    memory.begin()
    memory.raw.close()
    wait_until(lambda: not memory.directory(rig.daemon).exists())


def test_a_failed_write_spoils_its_change(rig):
    memory = rig.memory(store(), OLD)
    memory.begin()
    memory.write(0, NEW[1:], code=wire.CODE_INVALID)
    memory.prepare(1, code=wire.CODE_CONFLICT)


def test_the_revision_must_match(rig):
    memory = rig.memory(store(), OLD)
    for at in revision(2), revision(1, 2), wire.Revision(epoch=1, version=1, head=bytes(32)):
        memory.call(begin={"change": bytes(32), "at": at}, code=wire.CODE_CONFLICT)
        memory.call(read={"at": at, "count": 1}, code=wire.CODE_CONFLICT)
    memory.call(read={"at": memory.at, "first": 1, "count": 1}, code=wire.CODE_INVALID)
    memory.call(read={"at": memory.at, "first": 2**64 - 1, "count": 2}, code=wire.CODE_INVALID)


def test_pipelined_requests_take_effect_in_order(rig):
    memory, change = Memory(rig.raw, store()), {"change": bytes(32)}
    choose, expected = random.Random(1), bytearray(128 * 9000)
    bodies = [{"destroy": {}}, {"begin": {**change, "replace": memory.settings}}]
    for _ in range(150):
        first, slots = choose.randrange(8000), choose.randbytes(128 * choose.randrange(1, 1000))
        expected[first * 128 : first * 128 + len(slots)] = slots
        bodies.append({"write": {**change, "first": first, "slots": slots}})
    bodies += [{"prepare": {**change, "next": {"revision": revision(), "slots": 8500}}}]
    sent = [rig.raw.send(memory.id, **body) for body in bodies + [{"commit": change}]]
    assert {rig.raw.wait(request).code for request in sent} == {wire.CODE_OK}
    assert memory.content() == expected[: 128 * 8500]


def test_a_table_is_only_repaired_or_updated_in_place(rig):
    memory = rig.memory(table(128), OLD * 2)
    for slots, to in (3, revision(1)), (3, revision(2)):
        memory.begin()
        memory.prepare(slots, to, code=wire.CODE_INVALID)
    for slots, to in (2, revision(1)), (2, revision(3)), (3, revision(0)), (3, revision(5)):
        memory.begin()
        memory.write(slots - 1, NEW)
        memory.prepare(slots, to)
        memory.commit()
    assert memory.content() == OLD + NEW * 2
    memory.begin()
    memory.prepare(3, revision(4), code=wire.CODE_INVALID)


def test_an_update_drops_the_confirmation_and_a_known_label_is_left_out(rig):
    memory = rig.memory(table(128), OLD * 2)
    memory.call(commit={"change": memory.at.head, "confirmation": bytes(64)})
    assert memory.status().confirmation
    memory.begin()
    memory.prepare(2, revision(2), label=b"second")
    memory.commit()
    for known, label in (b"second", b""), (b"", b"second"), (b"first", b"second"):
        asked = {"known_label": hashlib.sha256(known).digest()}
        reply = rig.connect().call(memory.id, get_status=asked)
        assert reply.features & wire.FEATURE_RETRIEVAL and not reply.status.confirmation
        assert (reply.status.state.label, reply.status.label_is_known) == (label, not label)


def test_destroy_leaves_no_file(rig):
    memory = rig.memory(store(), OLD)
    memory.begin(replace=True)
    memory.call(destroy={})
    memory.call(get_status={}, code=wire.CODE_NOT_FOUND)
    assert not list((rig.daemon.data / "memories").iterdir()) and not rig.raw.memories()


def test_a_begin_that_yields_leaves_a_prepared_change_alone(rig):
    memory = rig.memory(store(), OLD * 2)
    memory.begin()
    memory.begin(yields=True)
    memory.write(0, NEW)
    memory.prepare(2)
    prepared = memory.change
    memory.begin(yields=True, code=wire.CODE_CONFLICT)
    memory.write(1, NEW, code=wire.CODE_CONFLICT)
    memory.call(abort={"change": memory.change})
    memory.change = prepared
    memory.commit()
    assert memory.content() == NEW + OLD


@pytest.mark.parametrize("first, count", [(0, 3), (1, 1), (2, 0)])
def test_a_read_can_give_the_hash_of_its_slots(rig, first, count):
    data = OLD + NEW + bytes(128)
    memory = rig.memory(store(), data)
    assert memory.call(get_status={}).features & wire.FEATURE_HASH
    read = {"at": memory.at, "first": first, "count": count, "hash": True}
    wanted = hashlib.sha256(data[128 * first : 128 * (first + count)]).digest()
    assert memory.call(read=read).data == wanted
    memory.call(read={**read, "count": 4}, code=wire.CODE_INVALID)
