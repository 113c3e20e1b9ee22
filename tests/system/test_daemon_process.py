"""The daemon in the process that it is given: few files, closed streams, a collector of dumps."""

import os
import resource
import socket
from pathlib import Path

import pytest

from harness import ISMRD, Identity, servers, wait_until, wire
from harness.memory import ELEMENT, SCALAR, Rig, store, table


def test_it_cannot_be_dumped(lab):
    # The files in /proc of a process that cannot be dumped belong to root and to its group.
    other_group = ["setpriv", "--regid=65534", "--clear-groups"] if os.getegid() == 0 else []
    status = Path(f"/proc/{lab.daemon(prefix=other_group).pid}/status")
    assert "\nGid:\t0\t" not in status.read_text()
    assert status.stat().st_gid == Path("/proc/version").stat().st_gid


@pytest.mark.parametrize("closed", ["<&-", ">&-", "2>&-", "<&- >&- 2>&-"])
def test_it_serves_and_stops_with_closed_streams(lab, owner, closed):
    first = lab.daemon()
    owner.run("create", "s", *servers([first]))
    first.stop()
    # The usual start would wait for the URL on standard output.
    shell = lab.client(program="/bin/sh")
    flags = ["--data", first.data, "--listen", f"{first.host}:{first.port}", *first.flags]
    process = shell.spawn("-c", f'exec "$@" {closed}', "sh", ISMRD, *flags)
    wait_until(lambda: owner.json("status", "s")["servers"][0]["state"] == "ok")
    owner.run("put", "s", "-", "--as", "f", input="text")
    owner.run("rotate", "s")
    assert owner.run("get", "s", "f").text == "text"
    process.terminate()
    shell.finish(process)
    assert not any(b"ismrd: " in path.read_bytes() for path in first.files())


def with_files(count):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    return {"prefix": ["prlimit", f"--nofile={count}:{count}"]}


def crowd(lab, daemon, count, handshake=True):
    for _ in range(count):
        if handshake:
            lab.connect(daemon)
        else:
            lab.enter_context(socket.create_connection((daemon.host, daemon.port)))


@pytest.mark.plain
@pytest.mark.parametrize("handshake", [True, False])
def test_idle_connections_past_the_file_limit_lock_no_owner_out(lab, owner, handshake):
    daemon = lab.daemon("--handshake-timeout", 600, **with_files(1024))
    assert "only 1024 files may be open" in daemon.log
    owner.run("create", "s", *servers([daemon]))
    crowd(lab, daemon, 1100, handshake)
    owner.run("put", "s", "-", "--as", "f", input="text")
    owner.run("rotate", "s")
    assert owner.run("get", "s", "f").text == "text"


def test_an_owner_who_is_not_listed_gets_in_too(lab):
    rig, heir = Rig(lab, **with_files(128)), Identity()
    memory = rig.memory(table(4), b"data")
    memory.call(set_access={"owner": heir.key})
    crowd(lab, rig.daemon, 128)
    rig.connect(Identity()).call(list={}, code=wire.CODE_BUSY)
    assert rig.connect(heir).memories() == [memory.id]


def test_memories_take_files_from_strangers_and_leave_their_owner_enough(lab):
    rig = Rig(lab, **with_files(128))
    first = rig.memory(store(), ELEMENT * 4)
    crowd(lab, rig.daemon, 128)
    made = 1
    while (reply := (memory := rig.memory(table(4))).begin(code=None)).code == wire.CODE_OK:
        memory.prepare(1)
        memory.commit()
        made += 1
    assert reply.code == wire.CODE_LIMIT and "ulimit -n" in reply.message and made > 20

    crowd(lab, rig.daemon, 32, handshake=False)
    first.raw = rig.connect(rig.me)
    first.fill(ELEMENT * 8)
    first.call(ask_update={"at": first.at, "token": SCALAR})
    assert first.rotated().state.revision.epoch == 2
    wait_until(lambda: rig.metric("stores") == 1)


def test_it_listens_again_once_it_has_files_again(lab):
    rig = Rig(lab, **with_files(128))
    rig.raw.memories()
    resource.prlimit(rig.daemon.pid, resource.RLIMIT_NOFILE, (3, 128))
    with pytest.raises(TimeoutError):
        rig.connect(timeout=0.3)
    assert rig.raw.memories() == []
    resource.prlimit(rig.daemon.pid, resource.RLIMIT_NOFILE, (128, 128))
    assert rig.connect(rig.me).memories() == []
