"""Runs tests/load's generator, which checks every answer, against a daemon."""

import contextlib
import json
import os
import re
import subprocess
from pathlib import Path

from .build import BUILD, environment

LOAD = BUILD / "tests/load/load"
# A command to run a daemon under, so that a test can list its files in /proc. The daemon forbids
# core dumps, and so shows them only to root of its user namespace.
INSPECTABLE = ["unshare", "--map-root-user"] if os.geteuid() else []


def footprint(daemon):
    """What a daemon would run out of if it leaked. Its files and maps need INSPECTABLE."""
    process = Path(f"/proc/{daemon.pid}")
    found = {"memory_kib": int(re.search(r"RssAnon:\s*(\d+)", (process / "status").read_text())[1])}
    with contextlib.suppress(PermissionError):
        found["files"] = len(os.listdir(process / "fd"))
        found["maps"] = (process / "maps").read_text().count(".segment")
    return found


@contextlib.contextmanager
def load(daemon, identity, connections, tasks, rounds, pause_ms=0):
    """Gives an iterator over the rounds' figures, each with the daemon's footprint at its end."""
    command = [LOAD, daemon.url, connections, tasks, pause_ms, rounds]
    with subprocess.Popen(
        map(str, command), stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment()
    ) as process:
        try:
            process.stdin.write(identity.seed)
            process.stdin.close()
            yield (json.loads(line) | footprint(daemon) for line in process.stdout)
            assert process.wait() == 0, "the load generator failed"
        finally:
            process.kill()
