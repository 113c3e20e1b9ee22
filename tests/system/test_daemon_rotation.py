"""AskUpdate and NeedUpdate."""

import hashlib

from harness import wait_until, wire
from harness.memory import ELEMENT, SCALAR, Rig, revision, store, table

OTHER = (9).to_bytes(32, "little")
SLOW = {"ISMR_CPU": "portable"}


def ask(memory, token=SCALAR, code=wire.CODE_OK, at=None):
    memory.call(ask_update={"at": at or memory.at, "token": token, "escrow": b"new"}, code=code)


def start_slowly(rig, slots=60):
    """Gives a store that is being rotated, and will be for a while."""
    memory = rig.memory(store(128), ELEMENT * 128 * slots)
    ask(memory)
    return memory


def test_a_rotation(lab):
    rig = Rig(lab)
    garbage = b"\xff" * 128
    memory = rig.memory(store(), ELEMENT * 8 + garbage, label=b"label", escrow=b"old")
    before = memory.at
    memory.begin()
    memory.prepare(1)
    ask(memory, b"short", wire.CODE_INVALID)
    ask(memory, at=revision(2), code=wire.CODE_CONFLICT)
    ask(memory)
    status = memory.rotated()
    rotated = wire.State(revision=revision(1, 2), slots=3, label=b"label", escrow=b"new")
    assert status.state == rotated
    assert status.update.token_hash == hashlib.blake2b(SCALAR, digest_size=32).digest()
    assert (status.update.failed_slots, status.update.progress.done) == (1, 3)
    # 7 times the generator, from RFC 9496.
    seven = bytes.fromhex("44f53520926ec81fbd5a387845beb7df85a96a24ece18738bdcfa6a7822a176d")
    assert memory.content() == seven * 8 + garbage
    memory.commit(code=wire.CODE_CONFLICT)

    rig.crash()
    ask(memory, at=before)
    ask(memory, OTHER, wire.CODE_CONFLICT, at=before)
    assert memory.status() == status
    names = {path.name for path in memory.directory(rig.daemon).iterdir()}
    assert names == {"access", "data.mdb", "data.mdb-lock"}
    assert not any(ELEMENT in path.read_bytes() for path in rig.daemon.files())


def test_what_cannot_be_rotated(lab):
    rig = Rig(lab)
    ask(rig.memory(table(128), ELEMENT * 4), code=wire.CODE_INVALID)
    ask(rig.memory(store(), ELEMENT * 4, to=revision(1, 2**53)), code=wire.CODE_LIMIT)
    empty = rig.memory(store(), b"")
    ask(empty)
    assert empty.rotated().state.revision.epoch == 2


def test_need_update_disables_the_clients_interface(lab):
    rig = Rig(lab, "--threads", "1", env=SLOW)
    other = rig.memory(table(4), b"data")
    memory = start_slowly(rig, 1024)
    rig.crash()
    assert memory.status().need_update
    memory.call(read={"at": memory.at, "count": 1}, code=wire.CODE_UPDATING)
    memory.call(query=memory.query(4096, 1024, 0), code=wire.CODE_UPDATING)
    assert other.content() == b"data"
    done = memory.status().update.progress.done
    wait_until(lambda: memory.status().update.progress.done > done)

    change = {"change": bytes(32)}
    bodies = [
        (wire.CODE_UPDATING, {"begin": {**change, "at": memory.at}}),
        (wire.CODE_OK, {"ask_update": {"at": memory.at, "token": SCALAR}}),
        (wire.CODE_CONFLICT, {"ask_update": {"at": memory.at, "token": OTHER}}),
        (wire.CODE_OK, {"begin": {**change, "replace": memory.settings}}),
        (wire.CODE_OK, {"prepare": {**change, "next": {"revision": revision(7), "slots": 1}}}),
        (wire.CODE_OK, {"commit": change}),
    ]
    for code, request in [(code, rig.raw.send(memory.id, **body)) for code, body in bodies]:
        assert rig.raw.wait(request).code == code
    assert not memory.status().need_update and memory.content() == bytes(4096)
    assert not (memory.directory(rig.daemon) / "token").exists()


def test_threads_and_restarts_change_neither_bytes_nor_digest(lab):
    calm, shaken = Rig(lab, "--threads", "3"), Rig(lab, "--threads", "1", env=SLOW)
    first, second = start_slowly(calm, 250), start_slowly(shaken, 250)
    wait_until(lambda: shaken.metric("rotated_bytes_total") > 0)
    shaken.daemon.stop()
    assert "stopped without" not in shaken.daemon.log
    shaken.daemon.env = {}
    shaken.start()
    assert first.rotated().update == second.rotated().update
    assert first.content() == second.content()
    assert "resuming" in shaken.daemon.log
    assert shaken.metric("rotated_bytes_total") < calm.metric("rotated_bytes_total")

    third = calm.memory(store(128), ELEMENT * 128 * 249 + bytes(4096))
    ask(third)
    assert third.rotated().update.digest != first.status().update.digest


def test_a_token_left_by_a_crash_is_not_applied_twice(lab):
    rig = Rig(lab, "--threads", "1", env=SLOW)
    memory = start_slowly(rig)
    token = memory.directory(rig.daemon) / "token"
    saved = token.read_bytes()
    status = memory.rotated()
    rig.daemon.kill()
    token.write_bytes(saved)
    rig.start()
    assert memory.status() == status and not token.exists()
