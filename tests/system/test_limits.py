"""Past a limit the refusal is quick and clear, and no client starves the others."""

import contextlib
import re
import resource
import socket
from pathlib import Path

import pytest

from harness import Identity, wire
from harness.memory import ELEMENT, SCALAR, Memory, Rig, table

MIB = 1 << 20


def peak_bytes(daemon):
    status = Path(f"/proc/{daemon.pid}/status").read_text()
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])


def dropped(rig, reason):
    return rig.metric(f'dropped_connections_total{{reason="{reason}"}}')


def test_sizes(lab):
    rig = Rig(lab)
    rig.memory(table(4 * MIB + 1)).begin(code=wire.CODE_LIMIT)
    memory = rig.memory(table(MIB, voprf_key=SCALAR))
    memory.begin()
    memory.prepare(16, label=bytes(MIB + 1), code=wire.CODE_LIMIT)
    memory.prepare(16)
    memory.commit()
    memory.call(read={"at": memory.at, "count": 16}, code=wire.CODE_LIMIT)
    memory.call(query=memory.query(MIB, 16, *range(16)), code=wire.CODE_LIMIT)
    memory.call(query=memory.query(MIB // 4, 64, *[0] * 65), code=wire.CODE_LIMIT)
    memory.call(evaluate={"blinded": ELEMENT * 65}, code=wire.CODE_LIMIT)
    rig.raw.send_bytes((16 * MIB + 1).to_bytes(4, "big"))
    with pytest.raises(ConnectionError):
        rig.raw.receive()
    assert dropped(rig, "oversize") == 1


def test_quotas(lab):
    other = Identity()
    rig = Rig(lab, "--max-memories", "2", "--max-bytes", "10K", also=[other])
    first, second = rig.memory(table(1024), bytes(6144)), rig.memory(table(1024))
    for slot in 4, 2**64 - 1:
        second.begin()
        assert "--max-bytes" in second.write(slot, bytes(1024), code=wire.CODE_LIMIT).message
    second.begin()
    second.prepare(5, code=wire.CODE_LIMIT)
    second.fill(bytes(4096)).call(set_access={"owner": Identity().key})
    assert "--max-memories" in rig.memory(table(1)).begin(code=wire.CODE_LIMIT).message
    Memory(rig.connect(other), table(1024)).fill(bytes(10240))
    first.call(destroy={})

    begin = {"change": bytes(32), "replace": table(1)}
    sent = [rig.raw.send(bytes([n]) * 32, begin=begin) for n in range(4)]
    assert [rig.raw.wait(request).code for request in sent].count(wire.CODE_OK) == 1


def test_connections_leave_room_for_owners(lab):
    rig = Rig(lab, "--max-connections", "2")
    rig.raw.memories()
    rig.connect().call(bytes(32), get_status={}, code=wire.CODE_NOT_FOUND)
    refusal = rig.connect().call(bytes(32), get_status={}, code=wire.CODE_BUSY)
    assert refusal.id == 0 and "--max-connections" in refusal.message
    with contextlib.ExitStack() as silent:
        for _ in range(200):
            silent.enter_context(socket.create_connection((rig.daemon.host, rig.daemon.port)))
        assert rig.connect(rig.me).memories() == []
        assert dropped(rig, "handshake") > 0


def test_timeouts_spare_an_open_change(lab):
    rig = Rig(lab, "--handshake-timeout", "1", "--idle-timeout", "1")
    memory = rig.memory(table(4))
    memory.begin()
    idle = rig.connect()
    with socket.create_connection((rig.daemon.host, rig.daemon.port), 30) as mute:
        assert mute.recv(1) == b""
    with pytest.raises(ConnectionError):
        idle.receive()
    memory.prepare(1)
    assert (dropped(rig, "handshake"), dropped(rig, "idle")) == (1, 1)


def test_anonymous_queries(lab):
    rig = Rig(lab, "--max-anonymous-queries", "2")
    memory, reader = rig.memory(table(1024), bytes(MIB)), rig.connect()
    query = memory.query(1024, 1024, 0)
    reader.status(memory.id)
    rig.daemon.freeze()
    sent = [(raw, raw.send(memory.id, query=query)) for raw in (reader, rig.raw) for _ in range(5)]
    rig.daemon.thaw()
    codes = [raw.wait(request).code for raw, request in sent]
    assert set(codes[:5]) == {wire.CODE_OK, wire.CODE_BUSY} and set(codes[5:]) == {wire.CODE_OK}
    reader.call(memory.id, query=query)


def capped(lab):
    """512 MiB of address space, with the threads' stacks and the maps in it."""
    return Rig(lab, "--threads", "2", prefix=["prlimit", f"--as={512 * MIB}", f"--stack={8 * MIB}"])


@pytest.mark.plain
def test_clients_that_never_read_starve_nobody(lab):
    rig = capped(lab)
    memory = rig.memory(table(MIB), b"x" * (12 * MIB))
    for _ in range(4):
        deaf = rig.connect()
        for _ in range(100):
            deaf.send(memory.id, read={"at": memory.at, "count": 12})
    assert len(memory.content()) == 12 * MIB
    reader = rig.connect()
    assert reader.status(memory.id).state.slots == 12
    assert reader.read(memory.id, 0, 12) == b"x" * (12 * MIB)
    assert dropped(rig, "stalled") > 0 and peak_bytes(rig.daemon) < 256 * MIB


@pytest.mark.plain
def test_frames_that_never_end_take_bounded_memory(lab):
    rig = capped(lab)
    for _ in range(24):
        with contextlib.suppress(TimeoutError, ConnectionError):
            hog = rig.connect()
            hog.timeout = 0.01
            hog.send_bytes((16 * MIB).to_bytes(4, "big") + bytes(15 * MIB))
    memory = rig.memory(table(MIB), bytes(8 * MIB))
    assert rig.connect().status(memory.id).state.slots == 8
    assert peak_bytes(rig.daemon) < 192 * MIB


def test_a_flood_starves_nobody(lab):
    rig = Rig(lab)
    memory = rig.memory(table(1024), b"x" * MIB)
    request = wire.Request(protocol=1, id=1, memory=memory.id, query=memory.query(32768, 32, 0))
    frame = request.ByteSize().to_bytes(4, "big") + request.SerializeToString()
    flooder = rig.connect()
    flooder.timeout = 0.3
    with pytest.raises(TimeoutError):
        for _ in range(1000):
            flooder.send_bytes(frame * 1000)
    assert rig.connect().call(memory.id, query=request.query).data == b"x" * 32768
    assert rig.metric("queries_total") < 2000


@pytest.mark.plain
def test_many_memories_fit_a_capped_address_space(lab):
    rig = capped(lab)
    memories = [rig.memory(table(4), b"data") for _ in range(24)]
    rig.crash()
    assert all(memory.content() == b"data" for memory in memories)


@pytest.mark.plain
def test_a_thousand_connections(lab):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    rig = Rig(lab, prefix=["prlimit", "--nofile=256:"])
    memory = rig.memory(table(4), b"data")
    readers = [rig.connect() for _ in range(1000)]
    sent = [(raw, raw.send(memory.id, query=memory.query(4, 1, 0))) for raw in readers]
    assert all(raw.wait(request).data == b"data" for raw, request in sent)
    assert peak_bytes(rig.daemon) < 128 * MIB
