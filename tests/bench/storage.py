"""The daemon's storage: small commands during a rotation, spare disk, removal, churn and scans."""

import os
import random
import statistics
import time

from bench._files import GIB, MIB, Sampler, seconds, write_file
from harness import CURRENT, Lab, build_releases, servers, wait_until
from harness.bench import quick, report
from harness.memory import Rig, table
from harness.stores import disk_used

ROTATIONS = 1 if quick else 5


def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def p99(times):
    return sorted(times)[-1 - len(times) // 100]


def during_rotations(lab, daemon):
    """A get and a put of 1 KB follow each other for as long as each rotation lasts."""
    owner, taken, rotations, busy = lab.owner, {"get": [], "put": []}, [], []
    idle = disk_used(daemon)
    disk = Sampler(lambda: disk_used(daemon))
    for _ in range(ROTATIONS):
        rotations.append(seconds(lambda: owner.run("rotate", "s")))
    spare = (disk.stop() - idle) / MIB
    report("spare disk for a rotation", "MiB", spare, "limit", 256, at_most=1)

    for _ in range(ROTATIONS):
        os.sync()
        start, rotate = time.perf_counter(), owner.spawn("rotate", "s")
        while rotate.poll() is None or not taken["put"]:
            for command, times in taken.items():
                times.append(timed(lambda: owner.run(command, "s", "note")))
        owner.finish(rotate)
        busy.append(time.perf_counter() - start)
    alone = statistics.median(rotations)
    report("a rotation beside those commands", "s", statistics.median(busy), "one alone", alone)
    for command, times in taken.items():
        name = f"p99 of {len(times)} small {command}s in rotations"
        report(name, "s", p99(times), "a rotation alone", alone, at_most=0.05)
        report(f"median of those {command}s", "s", statistics.median(times), "a rotation", alone)


def removal(lab, daemon, relay):
    before = disk_used(daemon, "*.segment")
    relay.take()

    def remove():
        lab.owner.run("rm", "s", "file")
        wait_until(lambda: disk_used(daemon, "*.segment") < before / 100 + MIB)

    report("rm 1 GiB, until the space is back", "s", seconds(remove), "limit", 5, at_most=1)
    report("rm 1 GiB: traffic", "KiB", sum(relay.take()) / 1024, "limit", 1024, at_most=1)


def one_large_file():
    with Lab() as lab:
        daemon = lab.daemon()
        relay = lab.relay(daemon)
        write_file(lab.directory / "file", GIB)
        write_file(lab.directory / "note", 1000)
        lab.owner.run("create", "s", *servers([daemon]))
        for name in "file", "note":
            lab.owner.run("put", "s", name)
        during_rotations(lab, daemon)
        lab.owner.run("repair", "s", "--replace", daemon.url, relay.url)
        removal(lab, daemon, relay)


def churn():
    """Files of 10 KB to 20 MB fill the store. Then a third are removed or replaced, thrice over."""
    chance = random.Random(1)
    with Lab() as lab:
        owner, daemon, sizes = lab.owner, lab.daemon(), {}
        owner.run("create", "s", *servers([daemon]))

        def put(name):
            sizes[name] = int(GIB / 50 * 2000 ** -chance.random())
            write_file(lab.directory / "file", sizes[name])
            owner.run("put", "s", "file", "--as", name)

        while sum(sizes.values()) < GIB and not (quick and len(sizes) > 9):
            put(f"f{len(sizes)}")
        for _ in range(3):
            for name in chance.sample(sorted(sizes), len(sizes) // 3):
                if chance.random() < 0.3:
                    owner.run("rm", "s", name)
                    del sizes[name]
                else:
                    put(name)
        used = None
        while used != (used := disk_used(daemon)):
            time.sleep(0.3 if quick else 2)
        live = owner.json("status", "s")["stored_bytes"] / MIB
    report("disk after churn", "MiB", used / MIB, "1.25 live + 128", 1.25 * live + 128, at_most=1)
    report("disk after churn", "MiB", used / MIB, "the live slots", live)


def scans():
    """Answers to one query under shamir, as the owner's connection sees them."""
    size, width = GIB, 32 << 10
    with Lab() as lab:
        data = random.Random(1).randbytes(MIB) * (size // MIB)
        memories, times = [], []

        def scan(memory):
            query = {**memory.query(width, size // width, 0), "queries": data[: size // width]}
            return timed(lambda: memory.call(query=query)) * 1000

        # Each first scan follows its upload at once, before the system can evict idle pages.
        for side in CURRENT, "0.1.0":
            memories.append(Rig(lab, release=side).memory(table(256), data))
            times.append([scan(memories[-1])])
        for _ in range(1 if quick else 40):
            for memory, taken in zip(memories, times):
                taken.append(scan(memory))
    ours, theirs = map(statistics.median, times)
    report("a scan of 1 GiB in the daemon", "ms", ours, "release 0.1.0", theirs, at_most=1)
    report("the first scan, which maps the data", "ms", times[0][0], "release 0.1.0", times[1][0])


if __name__ == "__main__":
    build_releases()
    one_large_file()
    churn()
    scans()
