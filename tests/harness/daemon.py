"""One real ismrd."""

import os
import re
import resource
import select
import signal
import socket
import subprocess
import time

from .build import environment, messages, require_no_report
from .identity import Identity
from .releases import CURRENT, ismrd_of

PATIENCE = 60


def wait_until(condition, timeout=PATIENCE):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} did not come true in {timeout} s")
        time.sleep(0.01)
    return value


class Daemon:
    """`flags`, `env` and `prefix` (a command to run under) may be changed between starts."""

    def __init__(
        self, data, flags=(), env=None, host="127.0.0.1", prefix=(), program=None, release=CURRENT
    ):
        self.data, self.flags, self.env = data, list(flags), dict(env or {})
        self.host, self.prefix, self.program = host, list(prefix), program or ismrd_of(release)
        self.port, self.url, self.key, self.process = 0, None, None, None
        self.log_path = data.with_name(data.name + ".log")
        self._placeholder = None

    def start(self):
        """Returns once it is ready. Later starts keep the port, and so the URL."""
        assert self.process is None, "it is already running"
        host = f"[{self.host}]" if ":" in self.host else self.host
        command = [self.program, "--data", self.data, "--listen", f"{host}:{self.port}"]
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(
                [str(word) for word in self.prefix + command + self.flags],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment(self.env),
            )
        poll = select.poll()
        poll.register(self.process.stdout, select.POLLIN)
        line = self.process.stdout.readline().decode() if poll.poll(PATIENCE * 1000) else ""
        ready = re.fullmatch(r"(ismr://(\w+)@.+:(\d+))\n", line)
        if not ready:
            self.process.kill()
            raise AssertionError(f"ismrd printed {line!r} and gave {self.wait()}:\n{self.log}")
        self.url, self.key, self.port = ready[1], ready[2], int(ready[3])
        return self

    def wait(self):
        """Waits for an exit that the test expects, and returns its status."""
        process, self.process = self.process, None
        try:
            process.wait(PATIENCE)
        finally:
            process.kill()
            process.wait()
            process.stdout.close()
        self._hold_port()
        require_no_report("ismrd", self.log)
        return process.returncode

    def _hold_port(self):
        # Hold the port with a socket that is bound but not listening, so that connections are
        # refused and no other test takes it.
        if self.port and not self._placeholder:
            family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
            self._placeholder = socket.socket(family)
            self._placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._placeholder.bind((self.host, self.port))

    def _end(self, number, expected):
        self.signal(number)
        status = self.wait()
        if status != expected:
            raise AssertionError(f"ismrd ended with {status}, not {expected}:\n{self.log}")

    def stop(self):
        # Thaw before SIGTERM, never after it: the SIGCONT would discard the SIGSTOP that
        # LeakSanitizer waits for when the daemon exits.
        self.thaw()
        self._end(signal.SIGTERM, 0)

    def kill(self):
        self._end(signal.SIGKILL, -signal.SIGKILL)

    def restart(self):
        if self.process:
            self.stop()
        return self.start()

    def restart_as(self, release):
        """Runs the ismrd of `release` from now on, with the same directory and URL."""
        self.program = ismrd_of(release)
        return self.restart()

    def signal(self, number):
        self.process.send_signal(number)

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
    def pid(self):
        return self.process.pid

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    @property
    def identity(self):
        record = (self.data / "identity").read_bytes()[:-16]  # A checksum follows.
        identity = Identity(messages("disk").IdentityRecord.FromString(record).seed)
        assert identity.text == self.key
        return identity

    def files(self):
        return sorted(path for path in self.data.rglob("*") if path.is_file())

    def close(self):
        try:
            if self.process:
                self.stop()
        finally:
            if self._placeholder:
                self._placeholder.close()
