"""Whole commands on stores, against their floor and against re-encrypting with age."""

import shutil
import subprocess

from bench._files import (
    GIB, MIB, computing, copy, levelled, memory_of_command, peak_memory, seconds, write_file,
    write_tree,
)
from harness import Lab, servers
from harness.bench import quick, report

RUNS = 1 if quick else 3
LINK = 100e6 / 8  # bytes a second


def life_cycle(size):
    """The best seconds of each command on one file and one daemon, and of its baselines."""
    best = {}

    def keep(name, taken):
        best[name] = min(taken, best.get(name, taken))

    with Lab() as lab:
        owner, daemon = lab.owner, lab.daemon()
        write_file(lab.directory / "file", size)
        for _ in range(RUNS):
            owner.run("create", "s", *servers([daemon]))
            keep("put", levelled(lambda: owner.run("put", "s", "file")))
            keep("rotate", levelled(lambda: owner.run("rotate", "s")))
            keep("get", levelled(lambda: owner.run("get", "s", "file", "-o", "out")))
            stored = owner.json("status", "s")["stored_bytes"]
            (lab.directory / "out").unlink()
            owner.run("destroy", "s")
            writing, removing = copy(lab, stored)
            keep("copy of the slots", writing)
            keep("that copy and its removal", writing + removing)
            keep("copy of the file", copy(lab, size)[0])
            for command, taken in computing(size).items():
                keep(f"computing for {command}", taken)
    return best


def footprint(size):
    """Peak MiB of the client and of the daemon, and the bytes that a rotation moves."""
    with Lab() as lab:
        owner, daemon = lab.owner, lab.daemon()
        write_file(lab.directory / "file", size)
        relay = lab.relay(daemon)
        owner.run("create", "s", *servers([relay]))
        of_daemon, client = peak_memory(daemon.pid), 0
        for command in (["put", "s", "file"], ["get", "s", "file", "-o", "file"], ["rotate", "s"]):
            relay.take()
            client = max(client, memory_of_command(owner, *command))
        return client, of_daemon.stop(), sum(relay.take())


def with_age(size):
    """Seconds to decrypt and encrypt again with age, and the size of its file."""
    with Lab() as lab:

        def shell(command):
            words = ["bash", "-eo", "pipefail", "-c", command]
            subprocess.run(words, cwd=lab.directory, check=True)

        write_file(lab.directory / "file", size)
        shell("for k in old new; do age-keygen -o $k 2>/dev/null; done; age -e -i old -o a file")
        taken = seconds(lambda: shell("age -d -i old a | age -e -i new -o b"))
        return taken, (lab.directory / "b").stat().st_size


def large_files():
    big = life_cycle(GIB)
    for command, limit in [("rotate", 1.25), ("put", 1.5), ("get", 1.5)]:
        written = "copy of the file" if command == "get" else "copy of the slots"
        slower, other = sorted([written, f"computing for {command}"], key=big.get, reverse=True)
        report(f"{command} 1 GiB", "s", big[command], slower, big[slower], at_most=limit)
        report(f"{command} 1 GiB", "s", big[command], other, big[other])
        if command == "rotate":
            both = "that copy and its removal"
            report("rotate 1 GiB", "s", big[command], both, big[both])

    *memory, traffic = footprint(2 * GIB)
    for who, peak in zip(["client", "daemon"], memory):
        report(f"{who} memory, 2 GiB", "MiB", peak, "limit", 256, at_most=1)
    report("rotate 2 GiB: traffic", "KiB", traffic / 1024, "limit", 1024, at_most=1)

    if shutil.which("age"):
        # The link is modelled. The download, age and the upload are taken to overlap perfectly.
        taken, size = with_age(GIB)
        report("re-key 1 GiB: traffic", "MiB", traffic / MIB, "age, down and up", 2 * size / MIB)
        ours, theirs = big["rotate"] + traffic / LINK, max(taken, size / LINK)
        report("re-key 1 GiB at 100 Mbit/s", "s", ours, "age, down and up at once", theirs)
        report("re-key 1 GiB on one machine", "s", big["rotate"], "age, unsynced", taken)


def small_files():
    with Lab() as lab:
        owner, daemon = lab.owner, lab.daemon()
        write_tree(lab.directory / "tree", 200 if quick else 20_000, 8192)

        def round_trip(name, run):
            owner.run("create", "s", *servers([daemon]))
            put = seconds(lambda: owner.run("put", "s", name))
            get = seconds(lambda: owner.run("get", "s", name, "-o", f"{name}{run}"))
            stored = owner.json("status", "s")["stored_bytes"]
            owner.run("destroy", "s")
            return put, get, stored

        tree = [round_trip("tree", run) for run in range(RUNS)]
        write_file(lab.directory / "file", tree[0][2] * 16340 // 24608)
        file = [round_trip("file", run) for run in range(RUNS)]
    for index, command in enumerate(["put", "get"]):
        ours, baseline = (min(run[index] for run in runs) for runs in (tree, file))
        report(f"{command} 20,000 files under 8 KiB", "s", ours, "one file", baseline, at_most=10)


def two_threads():
    """A rotation under shine is bound by computing."""
    with Lab() as lab:
        daemon, taken = lab.daemon(), []
        write_file(lab.directory / "file", GIB // 64)
        lab.owner.run("create", "s", *servers([daemon]), "--scheme", "shine")
        lab.owner.run("put", "s", "file")
        for threads in (1, 2):
            flags, daemon.flags = daemon.flags, [*daemon.flags, "--threads", threads]
            daemon.restart().flags = flags
            taken.append(min(seconds(lambda: lab.owner.run("rotate", "s")) for _ in range(RUNS)))
    one, two = (GIB / 64 / 1e6 / each for each in taken)
    report("rotate under shine, two threads", "MB/s", two, "one thread", one, at_least=1.7)


if __name__ == "__main__":
    large_files()
    small_files()
    two_threads()
