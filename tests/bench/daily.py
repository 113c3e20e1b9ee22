"""What daily use costs: puts of what has hardly changed, small commands in a large store, a replica
that is behind, and a long link."""

import os
import signal
import statistics
import subprocess
import time

from bench._files import GIB, MIB, seconds, write_file, write_tree
from harness import Lab, servers
from harness.bench import quick, report
from harness.stores import roll_back

TREE_FILES, FOLDERS = (400, 200) if quick else (200_000, 200)
RUNS = 1 if quick else 5
LONG_DELAY = 0.01 if quick else 0.2


def median(work, runs=RUNS):
    return statistics.median(work() for _ in range(runs))


def unchanged_tree(lab):
    owner = lab.owner
    owner.run("create", "large", *servers([lab.daemon()]))
    owner.run("put", "large", "tree", timeout=3600)
    find = ["find", lab.directory / "tree", "-ls"]
    listing = median(lambda: seconds(lambda: subprocess.run(find, stdout=subprocess.DEVNULL)))
    taken = median(lambda: seconds(lambda: owner.run("put", "large", "tree")))
    name = f"put of {TREE_FILES:,} unchanged files"
    report(name, "s", taken, "find -ls", listing, at_most=2)
    sent = owner.json("put", "large", "tree")["sent_bytes"]
    report(f"{name}: sent", "KiB", sent / 1024, "limit", 256, at_most=1)


def cost(owner, *command):
    """Milliseconds and peak MiB."""
    start = time.perf_counter()
    result = owner.run(*command, input="small", prefix=["/usr/bin/time", "-f", "%M"])
    return (time.perf_counter() - start) * 1000, int(result.stderr.split()[-1]) / 1024


def small_commands(lab):
    """Both stores have the folder that is listed. The large one has the tree ten times."""
    owner = lab.owner
    for copy in range(9):
        owner.run("put", "large", "tree", "--as", f"copy{copy}", timeout=3600)
    owner.run("create", "small", *servers([lab.daemon()]))
    others = [word for i in range(FOLDERS // 10, FOLDERS) for word in ("--exclude", f"/{i}")]
    owner.run("put", "small", "tree", *others)
    os.sync()
    commands = {"put": ["-", "--as", "tree/8/new"], "get": ["tree/7/file7.txt"], "ls": ["tree/7"]}
    for command, operands in commands.items():
        costs = {"large": [], "small": []}
        for _ in range(5 * RUNS):
            for store, found in costs.items():
                found.append(cost(owner, command, store, *operands))
        for index, unit in enumerate(["ms", "MiB"]):
            large, small = (statistics.median(c[index] for c in found) for found in costs.values())
            report(f"small {command} among {10 * TREE_FILES:,} files", unit, large,
                   f"{TREE_FILES // 10:,} files", small, at_most=2)


def large_file(lab):
    owner, path = lab.owner, lab.directory / "file"
    daemons = lab.daemons(3)
    relays = [lab.relay(daemon) for daemon in daemons]
    owner.run("create", "s", *servers(relays))
    write_file(path, GIB // 10)
    owner.run("put", "s", "file")
    with open(path, "r+b") as file:
        file.seek(GIB // 20)
        file.write(b"edited")
    sent = owner.json("put", "s", "file")["sent_bytes"] / len(daemons)
    report("put after a small edit: sent to each", "MiB", sent / MIB, "limit", 4, at_most=1)

    roll_back(lab, daemons[0], lambda: owner.run("put", "s", "-", "--as", "small", input="small"))
    for relay in relays:
        relay.take()
    owner.run("repair", "s")
    moved = sum(sum(relay.take()) for relay in relays)
    stored = owner.json("status", "s")["stored_bytes"]
    report("repair, one small put behind: traffic", "KiB", moved / 1024, "a replica", stored / 1024)


def killed_put(lab):
    """The put is killed once it has read half of the file."""
    owner, relay = lab.owner, lab.relay(lab.daemon())
    write_file(lab.directory / "file", GIB)
    owner.run("create", "whole", *servers([relay]))
    whole = owner.json("put", "whole", "file")["sent_bytes"]
    owner.run("create", "s", *servers([relay]))
    relay.take()
    put = owner.spawn("put", "s", "-", "--as", "file")
    with open(lab.directory / "file", "rb") as file:
        put.stdin.write(file.read(GIB // 2))
    put.kill()
    owner.finish(put, code=-signal.SIGKILL)
    owner.run("put", "s", "file")
    report("put, killed half way: sent twice", "MiB", (relay.take()[0] - whole) / MIB,
           "limit", 128, at_most=1)


def long_link(lab):
    owner, link = lab.owner, lab.link(lab.daemon())
    write_file(lab.directory / "file", 2 * GIB)
    rates = {"put": [], "get": []}
    for link.delay in 0, LONG_DELAY:
        owner.run("create", "far", *servers([link]))
        for command, found in rates.items():
            taken = seconds(lambda command=command: owner.run(
                command, "far", "file", stdout=subprocess.DEVNULL, timeout=3600))
            found.append(2 * GIB / taken / 1e6)
        owner.run("destroy", "far")
    for command, (near, far) in rates.items():
        report(f"{command} over a round trip of {LONG_DELAY * 1000:.0f} ms", "MB/s", far,
               f"no delay ({near:.0f} MB/s), up to 100", min(near, 100), at_least=0.8)


def main():
    with Lab() as lab:
        write_tree(lab.directory / "tree", TREE_FILES, 200)
        unchanged_tree(lab)
        small_commands(lab)
    for measure in large_file, killed_put, long_link:
        with Lab() as lab:
            measure(lab)


if __name__ == "__main__":
    main()
