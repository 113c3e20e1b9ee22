"""A memory made and changed over a raw connection, for tests of the daemon alone."""

import os
import re
import urllib.request

from .build import messages
from .daemon import wait_until
from .identity import Identity

wire = messages("wire")

SHAMIR, LWE, LDC, RLWE, DPF = 1, 2, 3, 4, 5
# A scalar that serves both as a VOPRF key and as a token of shine.
SCALAR = (7).to_bytes(32, "little")
# ristretto255's generator.
ELEMENT = bytes.fromhex("e2f2ae0a6abc4e71a884a961c500515f58e30b6aa582dd8db6a65945e08d2d76")


def table(slot_bytes, **more):
    return wire.Settings(kind=wire.KIND_TABLE, slot_bytes=slot_bytes, **more)


def store(elements=4):
    """The settings of a store under shine, in which any ristretto255 elements make a slot that the
    daemon can rotate."""
    sizes = {"slot_bytes": 32 * elements, "plain_bytes": 30 * (elements - 2)}
    return wire.Settings(kind=wire.KIND_STORE, ue_scheme=2, **sizes)


def revision(version=1, epoch=1):
    return wire.Revision(epoch=epoch, version=version, head=bytes([version % 256]) * 32)


class Memory:
    """`at` is its present revision, which `commit` and `rotated` keep up to date."""

    def __init__(self, raw, settings):
        self.raw, self.settings, self.id = raw, settings, os.urandom(32)
        self.at = self.change = self._next = None

    def call(self, **fields):
        return self.raw.call(self.id, **fields)

    def begin(self, replace=False, code=wire.CODE_OK, **more):
        self.change = os.urandom(32)
        start = {"replace": self.settings} if replace or not self.at else {"at": self.at}
        return self.call(begin={"change": self.change, **start, **more}, code=code)

    def write(self, first, slots, code=wire.CODE_OK):
        return self.call(write={"change": self.change, "first": first, "slots": slots}, code=code)

    def prepare(self, slots, to=None, code=wire.CODE_OK, packing=None, **state):
        following = revision(self.at.version + 1, self.at.epoch) if self.at else revision()
        self._next = to or following
        state = {"revision": self._next, "slots": slots, **state}
        body = {"change": self.change, "next": state, "packing": packing}
        return self.call(prepare=body, code=code)

    def pack(self, code=wire.CODE_OK):
        return self.call(pack={"change": self.change}, code=code)

    def commit(self, code=wire.CODE_OK):
        self.call(commit={"change": self.change}, code=code)
        if code == wire.CODE_OK:
            self.at = self._next

    def fill(self, data, replace=True, **state):
        """One whole change, after which the memory holds `data`."""
        size = self.settings.slot_bytes
        step = max((4 << 20) // size, 1)
        self.begin(replace)
        for first in range(0, len(data) // size, step):
            self.write(first, data[first * size : (first + step) * size])
        self.prepare(len(data) // size, **state)
        self.commit()
        return self

    def relabel(self):
        """One whole change that writes no slots."""
        slots = self.status().state.slots
        self.begin()
        self.prepare(slots, label=os.urandom(8))
        self.commit()

    def status(self):
        return self.raw.status(self.id)

    def content(self):
        slots, step = self.status().state.slots, max((8 << 20) // self.settings.slot_bytes, 1)
        pieces = (self.raw.read(self.id, at, min(step, slots - at)) for at in range(0, slots, step))
        return b"".join(pieces)

    def query(self, row_bytes, rows, *wanted):
        """The body of a shamir Query that hides nothing, so that its answers are the rows."""
        queries = b"".join(bytes(row) + b"\1" + bytes(rows - row - 1) for row in wanted)
        shape = {"pir_scheme": SHAMIR, "row_bytes": row_bytes}
        return {"at": self.at, "count": len(wanted), "queries": queries, **shape}

    def rotated(self):
        """Waits for a rotation to end, and returns the status."""
        wait_until(lambda: not self.status().need_update)
        status = self.status()
        self.at = status.state.revision
        return status

    def directory(self, daemon):
        return daemon.data / "memories" / self.id.hex()


def scrape(daemon, path="/metrics"):
    """A page of a daemon that runs with --metrics."""
    base = re.findall(r"metrics are at (\S+)/metrics", daemon.log)[-1]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(base + path) as page:
        return page.read().decode()


def metric(daemon, name):
    """`name` is without the prefix, and with any labels."""
    found = re.search(rf"^ismrd_{re.escape(name)} (\S+)$", scrape(daemon), re.MULTILINE)
    return float(found[1]) if found else None


class Rig:
    """A daemon with metrics, one listed identity, and its connection."""

    def __init__(self, lab, *flags, also=(), **options):
        self.lab, self.me = lab, Identity()
        flags += ("--metrics", "127.0.0.1:0")
        self.daemon = lab.daemon(*flags, allow=[self.me, *also], **options)
        self.raw, self._memories = self.connect(self.me), []

    def connect(self, identity=None, **options):
        return self.lab.connect(self.daemon, identity, **options)

    def memory(self, settings, data=None, **state):
        self._memories.append(memory := Memory(self.raw, settings))
        return memory if data is None else memory.fill(data, **state)

    def start(self):
        """Starts the daemon after a stop or a kill, and moves the memories to a new connection."""
        self.daemon.start()
        self.raw = self.connect(self.me)
        for memory in self._memories:
            memory.raw = self.raw

    def crash(self):
        self.daemon.kill()
        self.start()

    def metric(self, name):
        return metric(self.daemon, name)
