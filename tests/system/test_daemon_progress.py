"""A request that waits hears from the daemon while work advances, and only then."""

import fcntl
import os
import socket

import pytest

from harness import wait_until, wire
from harness.memory import ELEMENT, LWE, SCALAR, Rig, store, table

MIB = 1 << 20
SLOW = {"ISMR_CPU": "portable"}


def ask_for_hint(raw, memory, row_bytes):
    hint = {"at": memory.at, "pir_scheme": LWE, "row_bytes": row_bytes, "length": 4}
    return raw.send(memory.id, hint=hint)


def expect_progress(raw, request, count=2):
    done = 0
    for _ in range(count):
        reply = raw.receive()
        assert reply.id == request and reply.progress.done > done
        done = reply.progress.done


def test_within_one_piece_of_a_hint_and_behind_it(lab):
    # Four threads make the piece large, and one processor makes it last.
    one_processor = ["taskset", "--cpu-list", min(os.sched_getaffinity(0))]
    rig = Rig(lab, "--threads", "4", env=SLOW, prefix=one_processor)
    large, small = rig.memory(table(4096), bytes(32 * MIB)), rig.memory(table(4), b"data")
    first, second = rig.connect(), rig.connect()
    computed = ask_for_hint(first, large, 4096)
    wait_until(lambda: rig.metric("hints_computed_total") == 1)
    queued = ask_for_hint(second, small, 4)
    expect_progress(first, computed)
    expect_progress(second, queued, 1)
    assert rig.metric("scanned_bytes_total") == 0
    rig.daemon.kill()


def test_while_a_hint_waits_for_room(lab):
    rig = Rig(lab, "--hint-memory", "30K")
    first, second = (rig.memory(table(4), b"data") for _ in range(2))
    assert rig.raw.wait(ask_for_hint(rig.raw, first, 4)).code == wire.CODE_OK
    expect_progress(rig.raw, ask_for_hint(rig.raw, second, 4), 3)


def test_behind_one_slow_slot_of_a_rotation(lab):
    rig = Rig(lab, env=SLOW)
    elements = 4 * MIB // 32
    memory = rig.memory(store(elements), ELEMENT * elements)
    memory.call(ask_update={"at": memory.at, "token": SCALAR})
    memory.call(abort={"change": bytes(32)})
    assert memory.status().update.progress.done == 0
    expect_progress(rig.raw, rig.raw.send(memory.id, destroy={}), 3)
    rig.daemon.kill()


def test_behind_a_reply_on_a_slow_link(lab):
    rig = Rig(lab, "--buffer-memory", "4M")
    memory = rig.memory(table(MIB), bytes(15 * MIB))
    slow, read = rig.connect(rig.me), {"at": memory.at, "count": 15}
    slow.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, MIB // 4)
    slow.send(memory.id, read=read)
    wait_until(lambda: rig.metric('requests_total{type="read",code="ok"}'))
    parked = rig.raw.send(memory.id, read=read)
    for _ in range(2):
        expect_progress(rig.raw, parked, 1)
        slow.receive_bytes(3 * MIB)
    expect_progress(rig.raw, parked, 1)


def test_not_while_the_disk_hangs(lab):
    rig = Rig(lab)
    memory = rig.memory(table(4), b"data")
    # Saving a file waits for the lock on its directory.
    directory = os.open(memory.directory(rig.daemon), os.O_RDONLY)
    fcntl.flock(directory, fcntl.LOCK_EX)
    request = ask_for_hint(rig.raw, memory, 4)
    rig.raw.timeout = 0.8
    with pytest.raises(TimeoutError):
        for _ in range(4):
            expect_progress(rig.raw, request, 1)
    os.close(directory)
    rig.raw.timeout = 30
    assert rig.raw.wait(request).code == wire.CODE_OK
