"""What ismrd and `ismr serve` share: a process that prints its URL, and keeps its port."""

import re
import select
import signal
import socket

from .build import require_no_report

PATIENCE = 60


class Server:
    """A subclass has `start`, which sets `process` and calls `_await_ready`, and `stop`."""

    def __init__(self, title, directory, host):
        self._title, self.host = title, host
        self.port, self.url, self.process = 0, None, None
        self.log_path = directory.with_name(directory.name + ".log")
        self._placeholder = None

    @property
    def address(self):
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def _await_ready(self, pattern):
        """Returns the match of the first line that it prints."""
        poll = select.poll()
        poll.register(self.process.stdout, select.POLLIN)
        line = self.process.stdout.readline().decode() if poll.poll(PATIENCE * 1000) else ""
        if ready := re.fullmatch(pattern, line):
            return ready
        self.process.kill()
        raise AssertionError(f"{self._title} printed {line!r} and gave {self.wait()}:\n{self.log}")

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
        require_no_report(self._title, self.log)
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
            raise AssertionError(f"{self._title} ended with {status}, not {expected}:\n{self.log}")

    def kill(self):
        self._end(signal.SIGKILL, -signal.SIGKILL)

    def restart(self):
        if self.process:
            self.stop()
        return self.start()

    def signal(self, number):
        self.process.send_signal(number)

    @property
    def pid(self):
        return self.process.pid

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def close(self):
        try:
            if self.process:
                self.stop()
        finally:
            if self._placeholder:
                self._placeholder.close()
