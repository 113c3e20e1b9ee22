"""The ismr command, with a home of its own."""

import functools
import json
import subprocess
from dataclasses import dataclass

from .build import environment, require_no_report
from .identity import Identity
from .releases import CURRENT, ismr_of


def servers(targets):
    """The --server flags for these daemons, proxies or relays."""
    return [word for target in targets for word in ("--server", target.url)]


@dataclass
class Result:
    code: int
    stdout: bytes
    stderr: str

    @property
    def text(self):
        return self.stdout.decode()


class Client:
    """Commands run in the directory `cwd`. `env` may be changed between them."""

    def __init__(self, home, cwd, env=None, program=None, release=CURRENT):
        self.home, self.cwd, self.env = home, cwd, dict(env or {})
        self.program = program or ismr_of(release)
        self._processes = []

    def released(self, release):
        """A Client with the same home that runs the ismr of `release`, and closes with this one."""
        twin = Client(self.home, self.cwd, self.env, release=release)
        twin._processes = self._processes
        return twin

    def spawn(self, *args, env=None, prefix=(), **options):
        """Starts a command, for `finish`. `options` go to Popen; the streams default to pipes."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = (*prefix, self.program, *args)
        process = subprocess.Popen(
            [word if isinstance(word, bytes) else str(word) for word in command],
            env=environment({"ISMR_HOME": self.home, **self.env, **(env or {})}),
            **{**pipes, "cwd": self.cwd, **options},
        )
        self._processes.append(process)
        return process

    def finish(self, process, code=0, input=None, timeout=120):
        """`code` is the exit status required, a tuple of those allowed, or None for any of the
        documented ones. Death by a signal is its negative number."""
        stdout, stderr = process.communicate(
            input.encode() if isinstance(input, str) else input, timeout
        )
        self._processes.remove(process)
        result = Result(process.returncode, stdout or b"", (stderr or b"").decode(errors="replace"))
        require_no_report("ismr", result.stderr)
        allowed = range(6) if code is None else (code,) if isinstance(code, int) else code
        if result.code not in allowed:
            raise AssertionError(f"{process.args} gave {result.code}, not {code}:\n{result.stderr}")
        return result

    def run(self, *args, code=0, input=None, timeout=120, **options):
        return self.finish(self.spawn(*args, **options), code, input, timeout)

    def json(self, *args, **options):
        """The one value that the command prints with --json."""
        return json.loads(self.run(*args, "--json", **options).stdout)

    def json_lines(self, *args, **options):
        lines = self.run(*args, "--json", **options).stdout.splitlines()
        return [json.loads(line) for line in lines]

    @functools.cached_property
    def key(self):
        return self.run("id").text.strip()

    @property
    def identity(self):
        key = self.key
        # The seed follows a magic and a format version.
        identity = Identity((self.home / "identity").read_bytes()[12:44])
        assert identity.text == key
        return identity

    def close(self):
        for process in self._processes:
            with process:
                process.kill()
