"""Workers: a query beside a local one, how they scale and share, and the figures for sizing.

Each scheme's query and shape come from a real lookup in 1 GiB. They are then timed at one daemon at
a time, so that replicas do not compete for the cores.
"""

import contextlib
import os
import re
import tempfile
import time
from pathlib import Path

from bench._files import seconds, write_file
from bench._tables import LARGE_ROWS, MIB, RECORD, key_of, publish, write_table
from harness import Lab, servers, wait_until
from harness.bench import quick, report
from harness.buckets import keeper
from harness.memory import Rig, table
from harness.stores import SLOT_BYTES, disk_used, noise
from harness.workers import Crew

GIB = 1 << 30
SEGMENTS = ["--segment-size", "256K"] if quick else []
CACHE = "--cache", "4G"
THREADS = len(os.sched_getaffinity(0))
RUNS = 1 if quick else 25


def real_query(path, pir):
    """The Query of a lookup, and the table's size of slot and number of slots."""
    with Lab() as lab:
        daemons = lab.daemons(2 if pir == "dpf" else 1)
        publish(lab, path, daemons, "--pir", pir)
        proxy = lab.proxy(daemons[0])
        descriptor = lab.owner.run("share", "t").text.replace(daemons[0].url, proxy.url)
        lab.client().run("lookup", descriptor, key_of(0), timeout=3600)
        request = next(request for request in proxy.requests if request.HasField("query"))
        status = lab.connect(daemons[0]).status(request.memory)
        return request.query, status.settings.slot_bytes, status.state.slots


class Pair:
    """Noise of that table's shape, on a plain daemon and on one that has one worker."""

    def __init__(self, lab, path, pir):
        self.pir = pir
        self.query, slot_bytes, slots = real_query(path, pir)
        self.size = slot_bytes * slots
        self.plain, self.crew = Rig(lab, *SEGMENTS), Crew(lab, *SEGMENTS, *CACHE)
        self.crew.hire(1, *CACHE)
        self.local, self.shared = (rig.memory(table(slot_bytes)) for rig in (self.plain, self.crew))
        self.shared.id = self.local.id
        data = (noise(min(self.size, 16 * MIB)) * (self.size // (16 * MIB) + 1))[: self.size]
        packing = {"pir_scheme": self.query.pir_scheme} if pir == "rlwe" else None
        for memory in self.local, self.shared:
            memory.raw.timeout = 3600
            memory.fill(data, packing=packing)
        self.query.at.CopyFrom(self.local.at)
        os.sync()

    def ask(self, memory):
        return memory.call(query=self.query).data

    def timed(self, memory):
        start = time.perf_counter()
        self.ask(memory)
        return time.perf_counter() - start

    def times(self, *memories):
        """The least milliseconds for a warm query to each. They take turns, so that a busy spell
        slows them all."""
        if len({self.ask(memory) for memory in (self.local, *memories)}) > 1:
            raise RuntimeError("the workers' answer is not the plain daemon's")
        own = self.crew.metric("scanned_bytes_total")
        turns = [[self.timed(memory) for memory in memories] for _ in range(RUNS)]
        if self.crew.metric("scanned_bytes_total") > own and self.pir != "rlwe":
            raise RuntimeError("the daemon scanned in place of its workers")
        return [min(column) * 1e3 for column in zip(*turns)]

    def restart_with(self, *flags):
        """Restarts the one worker with these flags too."""
        (worker,) = self.crew.workers
        worker.stop()
        self.crew.await_workers()
        worker.flags += flags
        worker.start()
        self.crew.await_workers()

    def restart_plain(self, threads):
        self.plain.daemon.stop()
        self.plain.daemon.flags += ["--threads", threads]
        self.plain.start()
        self.plain.raw.timeout = 3600


def anonymous_ram(daemon):
    status = Path(f"/proc/{daemon.pid}/status").read_text()
    return int(re.search(r"RssAnon:\s*(\d+)", status)[1]) * 1024


def loading(pair):
    rate = pair.size / seconds(lambda: pair.ask(pair.shared)) / 1e6
    report("a cold worker loads and scans", "MB/s", rate, "", 0)


def preparing(pair):
    hint = {"at": pair.local.at, "pir_scheme": pair.query.pir_scheme, "length": 1,
            "row_bytes": pair.query.row_bytes}
    name, request = ("hint", {"hint": hint}) if pair.pir == "lwe" else ("packing", {"pack": {}})
    local, shared = (seconds(lambda: each.call(**request)) for each in (pair.local, pair.shared))
    report(f"{pair.pir} {name}, through a cold worker", "s", shared, "a plain daemon", local)


def one_worker(pair):
    """Leaves the worker and the plain daemon with one thread each, and returns their times."""
    local, shared = pair.times(pair.local, pair.shared)
    name = f"{pair.pir} query, one worker"
    report(name, "ms", shared, f"a plain daemon, also with {THREADS} threads", local)
    report(f"{name}, beyond the local scan", "ms", shared - local, "limit", 10, at_most=1)

    tap = pair.crew.lab.tap(pair.crew.broker)
    pair.restart_with("--nats", tap.url)
    pair.ask(pair.shared)
    before = len(tap.traffic)
    pair.ask(pair.shared)
    passed, own = len(tap.traffic) - before, len(pair.query.queries) + len(pair.ask(pair.local))
    report(f"{pair.pir} query: a worker's traffic with the broker", "KiB", passed / 1024,
           "the query and its answer", own / 1024)

    pair.restart_with("--nats", pair.crew.broker.url, "--threads", 1)
    pair.restart_plain(1)
    local, shared = pair.times(pair.local, pair.shared)
    report(f"{pair.pir} scan, a worker of one thread", "GB/s", pair.size / shared / 1e6,
           "a plain daemon of one thread", pair.size / local / 1e6)
    return local, shared


def two_workers(pair, one_thread, one_worker_ms):
    pair.crew.hire(1, *CACHE, "--threads", 1)
    pair.restart_plain(2)
    local, shared = pair.times(pair.local, pair.shared)
    report(f"{pair.pir}: gain of two workers of one thread over one", "times",
           one_worker_ms / shared, "that of two local threads", one_thread / local, at_least=0.9)


def eight_workers(pair):
    crew = pair.crew
    crew.hire(8 - len(crew.workers), *CACHE, "--threads", 1)
    pair.times(pair.shared)
    # The first two workers drop in the background what has moved to the others.
    with contextlib.suppress(TimeoutError):
        wait_until(lambda: sum(crew.each("cache_bytes")) + crew.metric("cache_bytes")
                   < 1.02 * pair.size, 10)
    most = max(map(disk_used, crew.workers)) / MIB
    report("eight workers: the most on one's disk", "MiB", most, "the table", pair.size / MIB,
           at_most=0.2)
    # A target is a ratio above zero, so this one is a byte.
    own = disk_used(crew.daemon, "*.segment") + crew.metric("cache_bytes")
    report("eight workers: segments at the daemon", "MiB", own / MIB, "the table", pair.size / MIB,
           at_most=1 / pair.size)


def footprint():
    """What the daemon itself needs for each GiB and each segment. The two sizes of segment tell
    those apart, and the two sizes of memory leave out what any daemon needs."""
    def measure(size, segment):
        with Lab() as lab:
            crew = Crew(lab, "--segment-size", segment)
            memory = crew.memory(table(SLOT_BYTES))
            memory.raw.timeout = 3600
            memory.fill(noise(SLOT_BYTES) * (size // SLOT_BYTES))
            start = min(crew.daemon.stop() or seconds(crew.start) for _ in range(min(RUNS, 5)))
            return {"ram": anonymous_ram(crew.daemon), "start": start,
                    "index": disk_used(crew.daemon, "*.index*"),
                    "segments": len(crew.bucket.segments(crew.daemon))}

    size = LARGE_ROWS * RECORD
    small, large, split = measure(size, "256M"), measure(3 * size, "256M"), measure(size, "256K")
    gib = {name: (large[name] - small[name]) / (2 * size / GIB) for name in small}
    more = split["segments"] - small["segments"]
    segment = {name: (split[name] - small[name]) / more for name in small}
    report("the daemon's index, for each GiB of a store's slots", "KiB", gib["index"] / 1024, "", 0)
    report("its RAM, for each GiB", "KiB", gib["ram"] / 1024, "", 0)
    report("its start, for each GiB", "ms", gib["start"] * 1e3, "", 0)
    report("its RAM, for each segment", "B", segment["ram"], "", 0)
    report("its start, for each segment", "ms", segment["start"] * 1e3, "", 0)


def rotating():
    with Lab() as lab:
        plain, crew = lab.daemon(*SEGMENTS), Crew(lab, *SEGMENTS, *CACHE)
        crew.hire(1, *CACHE)
        write_file(lab.directory / "file", LARGE_ROWS * RECORD)
        for name, daemon in ("local", plain), ("shared", crew.daemon):
            lab.owner.run("create", name, *servers([daemon]))
            lab.owner.run("put", name, "file", timeout=3600)
        os.sync()

        def requests():
            return crew.metric("bucket_requests_total") + sum(crew.each("bucket_requests_total"))

        before, old = requests(), set(crew.bucket.segments(crew.daemon))
        local, shared = (seconds(lambda: lab.owner.run("rotate", name, timeout=3600))
                         for name in ("local", "shared"))
        wait_until(lambda: old.isdisjoint(crew.bucket.segments(crew.daemon)))
        rotated = sum(crew.each("rotated_bytes_total"))
        report("rotation through one worker, as stored", "MB/s", rotated / shared / 1e6,
               "a plain daemon", rotated / local / 1e6)
        report("its requests to the bucket for each GiB", "",
               (requests() - before) / (rotated / GIB), "limit", 200, at_most=1)


def main():
    with tempfile.TemporaryDirectory(prefix="ismr-") as folder, keeper():
        write_table(path := Path(folder) / "t.csv", LARGE_ROWS, RECORD)
        with Lab() as lab:
            loading(pair := Pair(lab, path, "dpf"))
            two_workers(pair, *one_worker(pair))
            eight_workers(pair)
        for pir in "lwe", "rlwe":
            with Lab() as lab:
                preparing(pair := Pair(lab, path, pir))
                one_worker(pair)
        rotating()
        footprint()


if __name__ == "__main__":
    main()
