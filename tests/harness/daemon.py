"""One real ismrd."""

import os
import resource
import signal
import subprocess
import time

from .build import environment, messages
from .identity import Identity
from .releases import CURRENT, ismrd_of
from .server import PATIENCE, Server


def wait_until(condition, timeout=PATIENCE):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} did not come true in {timeout} s")
        time.sleep(0.01)
    return value


class Daemon(Server):
    """`flags`, `env` and `prefix` (a command to run under) may be changed between starts."""

    def __init__(
        self, data, flags=(), env=None, host="127.0.0.1", prefix=(), program=None, release=CURRENT
    ):
        super().__init__("ismrd", data, host)
        self.data, self.flags, self.env = data, list(flags), dict(env or {})
        self.prefix, self.program, self.key = list(prefix), program or ismrd_of(release), None

    def use_bucket(self, bucket, key_prefix):
        """From its next start on, it is given `storage`: that prefix of a Bucket, or of a proxy
        before one."""
        self.key_prefix, self.storage = key_prefix, bucket.url(key_prefix)
        self.flags += ["--storage", self.storage]
        self.env = {"AWS_CA_BUNDLE": None, **bucket.env, **self.env}

    def _spawn(self, *arguments):
        assert self.process is None, "it is already running"
        command = [self.program, "--data", self.data, *arguments]
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(
                [str(word) for word in self.prefix + command + self.flags],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment(self.env),
            )

    def start(self):
        """Returns once it is ready. Later starts keep the port, and so the URL."""
        self._spawn("--listen", self.address)
        ready = self._await_ready(r"(ismr://(\w+)@.+:(\d+))\n")
        self.url, self.key, self.port = ready[1], ready[2], int(ready[3])
        return self

    def spawn(self, *arguments):
        """Starts it for `finish`, where it is to exit by itself: after a move, or a refusal."""
        self._spawn("--listen", self.address, *arguments)
        return self

    def finish(self, code=0):
        """Requires that exit status, and returns the last line of its log."""
        status = self.wait()
        if status != code:
            raise AssertionError(f"ismrd ended with {status}, not {code}:\n{self.log}")
        return self.log.rstrip().rpartition("\n")[2]

    def stop(self):
        # Thaw before SIGTERM, never after it: the SIGCONT would discard the SIGSTOP that
        # LeakSanitizer waits for when the daemon exits.
        self.thaw()
        self._end(signal.SIGTERM, 0)

    def restart_as(self, release):
        """Runs the ismrd of `release` from now on, with the same directory and URL."""
        self.program = ismrd_of(release)
        return self.restart()

    def freeze(self):
        """Stops the process with SIGSTOP, so its connections stay open but nothing answers."""
        self.signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED)

    def thaw(self):
        self.signal(signal.SIGCONT)

    def limit_files(self, size=resource.RLIM_INFINITY):
        """Has the disk refuse any write past `size` in a file."""
        resource.prlimit(self.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def hold_rotations(self):
        """Stalls the sweep of a store that has three runs or more to update, until limit_files. The
        segment that it writes is then too large, but that of a change to two runs is not."""
        self.limit_files(600_000)

    @property
    def identity(self):
        record = (self.data / "identity").read_bytes()[:-16]  # A checksum follows.
        identity = Identity(messages("disk").IdentityRecord.FromString(record).seed)
        assert identity.text == self.key
        return identity

    def files(self):
        return sorted(path for path in self.data.rglob("*") if path.is_file())
