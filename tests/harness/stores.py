"""What tests of stores have in common."""

import contextlib
import os
import random
import re
import shutil
import stat

from .client import servers
from .daemon import wait_until

CAPACITY = 16340  # bytes of a file in one slot, under blmr
SLOT_BYTES = 24608  # that slot, as stored
TIDY = {"access", "N.index", "N.index-wal", "N-N.segment"}  # the files of a memory at rest
# A prefix for a command that must obey files' modes, even if the tests run as root.
BOUND_BY_MODES = (
    [] if os.geteuid() else ["setpriv", "--bounding-set=-dac_override,-dac_read_search,-fowner"]
)


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def make_store(lab, targets, *flags, files=None, name="s"):
    """`targets` is a list of daemons, or how many to start. Returns the list."""
    targets = lab.daemons(targets) if isinstance(targets, int) else targets
    lab.owner.run("create", name, *servers(targets), *flags)
    for file, content in (files or {}).items():
        lab.owner.run("put", name, "-", "--as", file, input=content)
    return targets


def stored_slots(lab, daemon):
    """Every slot of the owner's one memory, as the daemon holds it."""
    connection = lab.connect(daemon, lab.owner.identity)
    (memory,) = connection.memories()
    status = connection.status(memory)
    size = status.settings.slot_bytes
    step, slots = max(1, (4 << 20) // size), status.state.slots
    data = b"".join(connection.read(memory, i, min(step, slots - i)) for i in range(0, slots, step))
    return [data[at : at + size] for at in range(0, len(data), size)]


def occupied_slots(lab, daemon):
    """Those of them that have not been discarded, by their numbers."""
    return {index: slot for index, slot in enumerate(stored_slots(lab, daemon)) if any(slot)}


def await_daemons(lab, daemons):
    """Waits until they have finished rotating the owner's one memory, unknown to its keyring."""
    for daemon in daemons:
        connection = lab.connect(daemon, lab.owner.identity)
        wait_until(lambda raw=connection: not raw.status(*raw.memories()).need_update)


def roll_back(lab, daemon, change):
    """Leaves the daemon as it was before `change`."""
    daemon.stop()
    shutil.copytree(daemon.data, lab.directory / "backup")
    daemon.start()
    change()
    daemon.stop()
    shutil.rmtree(daemon.data)
    shutil.move(lab.directory / "backup", daemon.data)
    daemon.start()


def memory_files(daemon):
    """The names of the files of a daemon's memories, with each number replaced by N."""
    return {re.sub(r"\d+", "N", path.name) for path in (daemon.data / "memories").glob("*/*")}


def disk_used(daemon, pattern="*"):
    """The bytes of disk that a daemon's files take, or those whose names match."""
    used = 0
    for path in daemon.data.rglob(pattern):
        with contextlib.suppress(FileNotFoundError):
            used += path.stat().st_blocks * 512
    return used


def record_path(client, name="s"):
    return client.home / "keyring" / f"{name}.key"


def states(client, name="s", command="status", code=0):
    return [server["state"] for server in client.json(command, name, code=code)["servers"]]


def make_tree(root, files):
    """Writes each of `files`, a name with its text or bytes, under `root`. Returns `root`."""
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def describe_tree(root):
    """All that a store promises to keep of a tree, by name."""
    found = {}
    for path in [root, *root.rglob("*")]:
        info = path.lstat()
        content = None
        if stat.S_ISLNK(info.st_mode):
            content = os.readlink(path)
        elif stat.S_ISREG(info.st_mode):
            content = path.read_bytes()
        found[str(path.relative_to(root))] = (info.st_mode, info.st_mtime_ns, content)
    return found
