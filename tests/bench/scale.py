"""Time and memory of put, rotate and get, for 10 GiB against 1 GiB. It needs 40 GiB of disk."""

import shutil
import statistics
import sys

from bench._files import GIB, copy, levelled, memory_of_command, peak_memory, write_file
from harness import Lab, servers
from harness.bench import quick, report

COMMANDS = {"put": ["file"], "rotate": [], "get": ["file", "-o", "out"]}


def measure(lab, size):
    """Seconds for each command and for a durable copy, and peak MiB of each program."""
    owner, daemon, found = lab.owner, lab.daemon(), {"client": 0}
    write_file(lab.directory / "file", size)
    owner.run("create", "s", *servers([daemon]))

    def run(command):
        peak = memory_of_command(owner, command, "s", *COMMANDS[command])
        found["client"] = max(found["client"], peak)

    of_daemon = peak_memory(daemon.pid)
    for command in COMMANDS:
        found[command] = levelled(lambda command=command: run(command))
        (lab.directory / "file").unlink(missing_ok=True)
    found["daemon"] = of_daemon.stop()
    stored = owner.json("status", "s")["stored_bytes"]
    (lab.directory / "out").unlink()
    owner.run("destroy", "s", timeout=3600)
    daemon.stop()
    found["a durable copy"] = copy(lab, stored)[0]
    return found


def main():
    with Lab() as lab:
        if shutil.disk_usage(lab.directory).free < 40 * GIB:
            print(f"scale: skipped, as {lab.directory} has under 40 GiB free", file=sys.stderr)
            return
        # The small runs lie on both sides of the large one, as a disk's speed may drift.
        small = [measure(lab, GIB)]
        large = measure(lab, 10 * GIB)
        small += [measure(lab, GIB) for _ in range(0 if quick else 2)]
    for name, figure in large.items():
        figures = figure, "1 GiB", statistics.median(each[name] for each in small)
        if name in ("client", "daemon"):
            report(f"{name} memory, 10 GiB", "MiB", *figures)
        else:
            report(f"{name}, 10 GiB", "s", *figures, at_most=12 if name in COMMANDS else 0)


if __name__ == "__main__":
    main()
