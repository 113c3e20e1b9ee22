"""A client and three daemons that run under the shim, and share one trace."""

import contextlib
import enum
import os
import shutil
import struct
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from harness import BUILD, Client, Connection, Daemon, Result, messages, servers, wait_until
from harness.bucket_proxy import BucketProxy, Stall, cut_before
from harness.buckets import Bucket
from harness.stores import disk_used

SHIM = BUILD / "tests/faults/libfaults.so"

# As in shim.h.
Call = enum.IntFlag("Call", "WRITE SYNC RENAME UNLINK CREATE RESIZE SEND ALLOCATE OPENSSL")
Action = enum.IntEnum("Action", "KILL FAIL FULL SHORT")
DECIDING, FIRED = 1, 2


@dataclass(frozen=True)
class Fault:
    """Spoils the `nth` of these calls, counting those on paths that end in `suffix`."""

    action: Action
    calls: Call
    nth: int = 0
    suffix: str = ""


class Plan:
    def __init__(self, path):
        self.path = path
        path.write_bytes(bytes(4096))
        self._fd = os.open(path, os.O_RDWR)

    def arm(self, fault):
        fields = struct.pack("4I64s", 0, 0, fault.action, fault.nth, fault.suffix.encode())
        os.pwrite(self._fd, fields, 4)
        os.pwrite(self._fd, struct.pack("I", fault.calls), 0)

    def disarm(self):
        """Returns how many calls were counted, and whether the fault fired."""
        os.pwrite(self._fd, bytes(4), 0)
        while (found := struct.unpack("2I", os.pread(self._fd, 8, 4)))[1] == DECIDING:
            time.sleep(0.001)
        return found[0], found[1] == FIRED

    def has_fired(self):
        return struct.unpack("I", os.pread(self._fd, 4, 8))[0] == FIRED

    def hold_rewrites(self, holds):
        os.pwrite(self._fd, struct.pack("I", holds), 84)

    def claim_room(self, size):
        os.pwrite(self._fd, struct.pack("I", size), 88)

    def close(self):
        os.close(self._fd)


class Subject(Daemon):
    """A daemon that may die at any moment, even before it is ready."""

    status = connection = None

    def wait(self):
        self._hang_up()
        self.status = super().wait()
        return self.status

    def _hang_up(self):
        if self.connection:
            self.connection.close()
        self.connection = None

    def connect(self, identity):
        """One connection, which is kept: a handshake costs more than the rest of a check."""
        if self.connection:
            try:
                self.connection.memories()
            except ConnectionError:
                self._hang_up()
        self.connection = self.connection or Connection(self, identity)
        return self.connection

    def close(self):
        if self.process:
            self.process.kill()
            self.wait()
        super().close()


class Rig(contextlib.ExitStack):
    """`plans` has one for "client", and one for each of "daemon0" to "daemon2".

    With `on_bucket`, the last two keep their segments in `bucket`, so that a replica there is
    compared with one on a disk."""

    def __init__(self, on_bucket=False):
        super().__init__()
        self.bucket = self._own(Bucket()) if on_bucket else None
        self._proxy = self._own(BucketProxy(self.bucket)) if on_bucket else None
        base = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
        scratch = tempfile.TemporaryDirectory(prefix="ismr-faults-", dir=base)
        self.directory = Path(self.enter_context(scratch)).resolve()
        self.trace_path = self.directory / "trace"
        for name in "trace", "stdout", "stderr":
            (self.directory / name).touch()
        self.plans = {}

        self.home = self.directory / "client"
        self.client = self._own(Client(self.home, self.directory))
        self.identity = self.client.identity
        self.client.env = self._environment("client")
        serve = {"ISMR_FAULT_SERVE": 1, "LD_BIND_NOW": 1}
        self._server = self.client.spawn(env=serve, stderr=subprocess.DEVNULL)
        self.daemons = [self._daemon(f"daemon{i}", on_bucket and i > 0) for i in range(3)]
        self.remote = self.daemons[1:] if on_bucket else []
        # Loads OpenSSL, so that the first trial is like the rest.
        self.run("create", "s", *servers(self.daemons))
        self.run("destroy", "s")
        self.clear_home()

    def _own(self, thing):
        return self.enter_context(contextlib.closing(thing))

    def _environment(self, name):
        self.plans[name] = self._own(Plan(self.directory / f"{name}.plan"))
        return {
            "LD_PRELOAD": SHIM,
            "ISMR_FAULT_NAME": name,
            "ISMR_FAULT_PLAN": self.plans[name].path,
            "ISMR_FAULT_TRACE": self.trace_path,
        }

    def _daemon(self, name, on_bucket):
        daemon = self._own(Subject(self.directory / name, env=self._environment(name)))
        if on_bucket:
            daemon.use_bucket(self._proxy, name)
        # A segment then holds two runs.
        daemon.flags += ["--allow", self.identity.text, "--threads", 2, "--segment-size", "512K"]
        return daemon.start()

    def objects(self, daemon):
        """The size of each of a daemon's segments in the bucket, by its key."""
        return self.bucket.segments(daemon) if daemon in self.remote else {}

    def segment_bytes(self, daemon):
        return disk_used(daemon, "*.segment") + sum(self.objects(daemon).values())

    def empty_caches(self):
        for daemon in self.remote:
            if any((daemon.data / "cache").iterdir()):
                daemon.restart()

    def begin_held_rotation(self):
        """The first two daemons' sweeps then wait for `release_rotation`."""
        for name in "daemon0", "daemon1":
            self.plans[name].hold_rewrites(True)
        # The shim holds up only the making of a segment's file, which a bucket does not have.
        rule = self.bucket and self._proxy.spoil(Stall(cut_before), "PUT", times=1)
        self.run("rotate", "s", "--no-wait")
        wait_until(lambda: not rule or rule.hits)

    def release_rotation(self):
        for name in "daemon0", "daemon1":
            self.plans[name].hold_rewrites(False)
        if self.bucket:
            self._proxy.mend()

    def run(self, *args, code=0, cold=False):
        """Runs ismr, which must exit with `code` unless that is None. A `cold` command is a new
        process, which loads OpenSSL itself."""
        # ismr keeps a failure in static state, which would affect the next call of main. So only a
        # command that must succeed runs without a fork.
        how = "call" if code == 0 else "fork"
        if cold:
            result = self.client.run(*args, code=range(-64, 256))
        else:
            self._server.stdin.write(("\t".join(map(str, [how, *args])) + "\n").encode())
            self._server.stdin.flush()
            status = self._server.stdout.readline()
            assert status, f"{args[0]} crashed or hung"
            result = Result(
                os.waitstatus_to_exitcode(int(status)),
                (self.directory / "stdout").read_bytes(),
                (self.directory / "stderr").read_text(errors="replace"),
            )
        with open(self.trace_path, "a") as trace:
            trace.write(f"client\texit\t{args[0]}\t{result.code}\n")
        assert code in (None, result.code), f"{args[0]} gave {result.code}: {result.stderr}"
        return result

    def trace(self):
        """The events since `forget`: who, what, and its details."""
        return [line.split("\t") for line in self.trace_path.read_text().split("\n")[:-1]]

    def forget(self):
        for plan in self.plans.values():
            plan.claim_room(0)
        if self.bucket:
            self._proxy.exchanges.clear()
        for path in [self.trace_path, *(daemon.log_path for daemon in self.daemons)]:
            os.truncate(path, 0)

    def forget_events_of(self, who):
        kept = ["\t".join(event) + "\n" for event in self.trace() if event[0] != who]
        self.trace_path.write_text("".join(kept))

    def clear_home(self):
        for area in "cache", "keyring", "locks", "seen":
            shutil.rmtree(self.home / area, ignore_errors=True)

    def record(self):
        """The keyring's record of "s", or None."""
        path = self.home / "keyring/s.key"
        if not path.exists():
            return None
        # A magic and a version come before it, and a checksum after.
        return messages("keyring").Record.FromString(path.read_bytes()[12:-32])

    def replica(self, daemon):
        """A daemon's copy: its state and all of its slots. The escrow is left out, since it is
        sealed afresh for each daemon."""
        connection, memory = daemon.connect(self.identity), self.record().id
        status = connection.status(memory)
        assert not status.prepared and not status.need_update, f"{daemon.data.name} is not done"
        state = status.state
        state.ClearField("escrow")
        everything = {"at": state.revision, "count": state.slots}
        return state, connection.call(memory, read=everything).data
