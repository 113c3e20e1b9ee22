"""Damage to a file stays within one memory, and a disk that refuses loses nothing."""

import contextlib
import os
import random
import sqlite3

import pytest

from harness import wait_until, wire
from harness.damage import SPOILT
from harness.memory import SCALAR, Rig, store, table

DATA = random.Random(1).randbytes(1 << 20)


def scribble(path, start, size):
    with open(path, "r+b") as file:
        file.seek(start)
        file.write(random.Random(start).randbytes(size))


def put_pipe(path):
    path.unlink()
    os.mkfifo(path)


def put_directory(path):
    path.unlink()
    path.mkdir()


def edit(*statements):
    def damage(path):
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as index:
            for statement in statements:
                index.execute(statement)

    return damage


DAMAGE = {
    "emptied": lambda path: os.truncate(path, 0),
    "halved": lambda path: os.truncate(path, path.stat().st_size // 2),
    "header": lambda path: scribble(path, 0, 4096),
    "pages": lambda path: scribble(path, 4096, path.stat().st_size - 4096),
}
# An index that is open is not looked for again, and nothing else can open it.
AT_REST = {
    "pipe": put_pipe,
    "directory": put_directory,
    "free list": lambda path: scribble(path, 39, 1),
    "read-only": lambda path: scribble(path, 18, 1),
    "lost run": edit("DELETE FROM runs WHERE run = 1"),
    "wild place": edit("UPDATE runs SET place = -1"),
    "wrong epoch": edit("UPDATE runs SET epoch = 1"),
    "no meta": edit("DELETE FROM meta"),
    "endless view": edit(
        "DROP TABLE staged",
        "CREATE VIEW staged AS WITH RECURSIVE c(run) AS (SELECT 1 UNION ALL SELECT 1 FROM c) "
        "SELECT * FROM c",
    ),
}


def only(memory, daemon, pattern):
    (path,) = memory.directory(daemon).glob(pattern)
    return path


@pytest.mark.parametrize("running", [True, False])
def test_a_damaged_index_takes_out_one_memory(lab, running):
    rig = Rig(lab)
    sound = rig.memory(table(4), b"data")
    damages = DAMAGE if running else DAMAGE | AT_REST
    victims = {name: rig.memory(store(), DATA) for name in damages}
    rig.daemon.stop()  # This moves each log into its index.
    if running:
        rig.start()
    for name, memory in victims.items():
        damages[name](only(memory, rig.daemon, "*.index"))
    if not running:
        rig.start()

    # SQLite has no more use for the header of a file that is open.
    for name in victims.keys() - ({"header"} if running else set()):
        memory = victims[name]
        reply = memory.call(read={"at": memory.at, "count": 8192}, code=None)
        assert reply.code == wire.CODE_DAMAGED, name
        memory.call(get_status={}, code=wire.CODE_DAMAGED)
        memory.begin(code=wire.CODE_DAMAGED)
        assert f"{only(memory, rig.daemon, '*.index')} is damaged" in rig.daemon.log
    assert sound.content() == b"data"
    victims.pop("pages").call(destroy={})
    for memory in victims.values():
        memory.fill(DATA[:128])
    rig.crash()
    assert all(memory.content() == DATA[:128] for memory in victims.values())


@pytest.mark.parametrize("running", [True, False])
def test_a_damaged_segment_spoils_only_its_own_slots(lab, running):
    rig = Rig(lab, "--segment-size", "512K")
    half = len(DATA) // 2
    damages = {**DAMAGE, "pipe": put_pipe, "directory": put_directory, "gone": os.unlink}
    victims = {name: rig.memory(table(4096), DATA) for name in damages}
    for memory in victims.values():  # This maps the segments.
        memory.call(query=memory.query(4096, 256, 0))
    if not running:
        rig.daemon.stop()
    for name, memory in victims.items():
        damages[name](only(memory, rig.daemon, "*-1.segment"))
    if not running:
        rig.start()

    for name, memory in victims.items():
        reply = memory.call(query=memory.query(4096, 256, 200), code=None)
        assert reply.code == wire.CODE_DAMAGED or reply.data == DATA[200 * 4096 :][:4096]
        start, end = {"header": (0, 16384), "halved": (half // 2, half)}.get(name, (0, half))
        assert memory.content() == DATA[:start] + SPOILT * (end - start) + DATA[end:], name
    wait_until(lambda: rig.metric("damaged_segments") == len(victims))
    assert rig.metric("rotten_runs_total") >= len(victims) and rig.metric("damaged_memories") == 0
    for memory in victims.values():
        assert memory.fill(DATA).content() == DATA
    assert rig.metric("damaged_segments") == 0


def test_an_index_that_names_a_lost_segment_costs_no_other(lab):
    rig = Rig(lab)
    memory = rig.memory(store(), DATA)
    rig.daemon.stop()
    index = only(memory, rig.daemon, "*.index")
    old = index.read_bytes()
    rig.start()
    memory.fill(DATA[::-1], replace=False)
    rig.daemon.stop()
    new = index.read_bytes()
    index.write_bytes(old)
    rig.daemon.start().stop()
    index.write_bytes(new)
    rig.start()
    assert memory.content() == DATA[::-1]


def test_a_lost_access_file_opens_nothing(lab):
    rig = Rig(lab)
    memory = rig.memory(store(), DATA[:128])
    rig.daemon.stop()
    scribble(memory.directory(rig.daemon) / "access", 9, 1)
    rig.start()
    assert "access is damaged" in rig.daemon.log
    memory.call(read={"at": memory.at, "count": 1}, code=wire.CODE_DAMAGED)
    memory.call(set_access={"owner": rig.me.key}, code=wire.CODE_DAMAGED)
    assert memory.fill(DATA[128:256]).content() == DATA[128:256]


def test_a_disk_that_refuses_loses_nothing(lab):
    rig = Rig(lab)
    # No ciphertext, so it is quick to rotate and comes out as it was.
    old = b"\xff" * len(DATA)
    memory = rig.memory(store(2048), old)

    rig.daemon.limit_files(3 << 19)
    for replace in False, True:
        memory.begin(replace)
        memory.write(0, DATA * 2, code=wire.CODE_IO)
        memory.prepare(1, code=wire.CODE_CONFLICT)
        assert memory.content() == old

    rig.daemon.limit_files(1 << 19)
    ask = {"at": memory.at, "token": SCALAR}
    memory.call(ask_update=ask)
    wait_until(lambda: memory.status().update.error)
    rig.daemon.limit_files()
    memory.call(ask_update=ask)
    assert memory.rotated().state.revision.epoch == 2
    assert memory.content() == old
    assert memory.fill(DATA, replace=False).content() == DATA
