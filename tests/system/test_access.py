"""Who may do what."""

import signal

import pytest

from harness import Identity, wait_until, wire
from harness.memory import ELEMENT, LWE, SCALAR, Memory, Rig, revision, store, table

CHANGE = {"change": b"c" * 32}
READS = {"get_status", "read", "query", "hint", "evaluate"}


def every_request(memory):
    """In an order in which the owner's all succeed, as far as the kind of memory allows."""
    at = memory.at
    requests = {
        "list": {},
        "get_status": {},
        "read": {"at": at, "count": 1},
        "digest": {"at": at},
        "query": memory.query(128, 1, 0),
        "hint": {"at": at, "pir_scheme": LWE, "row_bytes": 128, "length": 1},
        "evaluate": {"blinded": ELEMENT},
        "drill": {"action": 1},
        "begin": {**CHANGE, "replace": memory.settings},
        "write": {**CHANGE, "slots": ELEMENT * 4},
        "prepare": {**CHANGE, "next": {"revision": revision(2), "slots": 1}},
        "pack": CHANGE,
        "commit": CHANGE,
        "abort": CHANGE,
        "ask_update": {"at": revision(2), "token": SCALAR},
        "set_access": {"owner": Identity().key},
        "destroy": {},
    }
    assert set(requests) == {f.name for f in wire.Request.DESCRIPTOR.oneofs_by_name["body"].fields}
    return requests


@pytest.mark.parametrize("kind", ["store", "table"])
def test_every_request_by_everyone(lab, kind):
    listed, recovery = Identity(), Identity()
    rig = Rig(lab, "--drill", also=[listed])
    settings = store() if kind == "store" else table(128, voprf_key=SCALAR)
    misfit = "evaluate" if kind == "store" else "ask_update"
    callers = {"listed": listed, "unlisted": Identity(), "anonymous": None}
    for role, identity in {**callers, "owner": rig.me, "recovery": recovery}.items():
        memory = rig.memory(settings, ELEMENT * 4, escrow=b"escrow")
        memory.call(set_access={"recovery_key": recovery.key})
        before, raw = memory.status(), rig.connect(identity)
        for name, body in every_request(memory).items():
            if (role, name) == ("owner", "set_access"):
                body = {"owner": rig.me.key}
            if name == "list":
                allowed = role != "anonymous"
            else:
                allowed = role not in callers or (kind == "table" and name in READS)
            served = wire.CODE_INVALID if name == misfit else wire.CODE_OK
            code = served if allowed else wire.CODE_DENIED
            reply = raw.call(memory.id, **{name: body}, code=code)
            assert allowed or not (reply.data or reply.HasField("status"))
            if name == "list":
                assert (memory.id in reply.data) == (role not in callers)
        if role in callers:
            assert memory.status() == before


def test_a_reader_sees_only_the_public_status(lab):
    rig = Rig(lab)
    memory = rig.memory(table(4, voprf_key=SCALAR), b"data", label=b"label", escrow=b"escrow")
    memory.begin(replace=True)
    memory.prepare(1)
    state = wire.State(revision=revision(), slots=1, label=b"label")
    assert rig.connect().status(memory.id) == wire.Status(settings=table(4), state=state)


def test_sighup_lists_and_unlists(lab):
    rig, newcomer = Rig(lab), Identity()
    memory = Memory(rig.connect(newcomer), table(4))
    assert newcomer.text in memory.begin(code=wire.CODE_DENIED).message

    def set_keys(text):
        loads = rig.daemon.log.count("may own data:")
        (rig.daemon.data / "authorized_keys").write_text(text)
        rig.daemon.signal(signal.SIGHUP)
        wait_until(lambda: rig.daemon.log.count("may own data:") > loads)

    listing = f"# keys\nnonsense\n\n  {newcomer.text} laptop\r\n"
    set_keys(listing)
    assert "line 2" in rig.daemon.log
    memory.fill(b"data").begin(replace=True)
    set_keys("")
    memory.write(0, b"more", code=wire.CODE_DENIED)
    assert memory.content() == b"data"
    set_keys(listing)
    memory.prepare(1, code=wire.CODE_CONFLICT)


def test_the_recovery_key_outranks_a_thief(lab):
    rig, thief, recovery, heir = Rig(lab), Identity(), Identity(), Identity()
    memory = rig.memory(store())
    memory.begin(recovery_key=recovery.key)
    memory.prepare(1)
    memory.commit()
    memory.call(set_access={"recovery_key": thief.key}, code=wire.CODE_DENIED)
    memory.begin(replace=True, recovery_key=thief.key)
    memory.call(set_access={"owner": thief.key})
    memory.call(get_status={}, code=wire.CODE_DENIED)

    memory.raw = rig.connect(thief)
    memory.begin()
    memory.prepare(0)
    rig.connect(recovery).call(memory.id, set_access={"owner": heir.key})
    memory.commit(code=wire.CODE_DENIED)
    rig.crash()
    memory.raw = rig.connect(heir)
    memory.commit(code=wire.CODE_CONFLICT)
    assert memory.status().recovery_key == recovery.key and memory.status().state.slots == 1
    Memory(memory.raw, store()).begin(code=wire.CODE_DENIED)
