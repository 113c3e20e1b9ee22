"""Lookups in 1 GiB of 256-byte records, under each scheme that scans: traffic, and whole commands.

Traffic is counted on the wire, in both directions, with TLS's handshake and records.
"""

import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from _tables import LARGE_ROWS, MIB, RECORD, key_of, measure, publish, write_table
from harness import Lab
from harness.bench import quick, report

KEYS = [key_of(row) for row in range(16)]


class Served:
    """A published table, and a reader of it."""

    def __init__(self, lab, path, daemons, *flags):
        self.lab, self.daemons, self.reader = lab, lab.daemons(daemons), lab.client()
        self.seconds, _, self.published = publish(lab, path, self.daemons, *flags)
        self.descriptor = lab.owner.run("share", "t").text
        os.sync()

    def through(self, stand_in, keys):
        text = self.descriptor.replace(self.daemons[0].url, stand_in.url)
        self.reader.run("lookup", text, *keys, timeout=3600)

    def traffic(self, keys):
        """KiB between the reader and the first daemon, in one lookup."""
        relay = self.lab.relay(self.daemons[0])
        self.through(relay, keys)
        return sum(relay.take()) / 1024

    def queries(self, keys):
        """The requests for a scan that a lookup sends to the first daemon."""
        proxy = self.lab.proxy(self.daemons[0])
        self.through(proxy, keys)
        found = [request for request in proxy.requests if request.HasField("query")]
        if not found:
            raise RuntimeError("the reader sent no query, so there is no scan to time")
        return found

    def times(self, keys, runs):
        """The least milliseconds for all the daemons to answer a lookup's queries at once, on open
        connections, and for the whole command. They take turns, so a busy spell slows both."""
        queries, scans, wholes = self.queries(keys), [], []
        connections = [self.lab.connect(daemon) for daemon in self.daemons]
        for _ in range(1 if quick else runs):
            scans.append(timed_scan(connections, queries))
            wholes.append(measure(self.reader, "lookup", self.descriptor, *keys)[0])
        return min(scans) * 1e3, min(wholes) * 1e3

    def query_rate(self, clients):
        """Queries a second, when each client asks again as soon as it has its answer."""
        query, rounds = self.queries(KEYS[:1])[0], 1 if quick else 8
        connections = [self.lab.connect(self.daemons[0]) for _ in range(clients)]

        def ask(connection):
            for _ in range(rounds):
                timed_scan([connection], [query])

        start = time.perf_counter()
        with ThreadPoolExecutor(clients) as pool:
            list(pool.map(ask, connections))
        return clients * rounds / (time.perf_counter() - start)


def timed_scan(connections, queries):
    start = time.perf_counter()
    sent = [(to, to.send(each.memory, query=each.query)) for each in queries for to in connections]
    replies = [connection.wait(number) for connection, number in sent]
    seconds = time.perf_counter() - start
    for reply in replies:
        if not reply.data:
            raise RuntimeError(reply.message)
    return seconds


def report_kib(name, kib, limit):
    """A limit of 0 means none."""
    report(name, "KiB", kib, "limit" if limit else "", limit, at_most=1 if limit else 0)


def looking_up(path, pir, daemons, new_kib=0, returning_kib=0, sixteen=0):
    """The last three are targets. Returns the seconds to publish, and a scan's milliseconds."""
    with Lab() as lab:
        table = Served(lab, path, daemons, "--pir", pir)
        report_kib(f"{pir} traffic a daemon, new reader", table.traffic(KEYS[:1]), new_kib)
        report_kib(f"{pir} traffic a daemon, returning", table.traffic(KEYS[:1]), returning_kib)
        if pir == "lwe":
            report("lwe hint", "MiB", table.published["hint_bytes"] / MIB, "limit", 32, at_most=1)
        one, whole = table.times(KEYS[:1], 25)
        report(f"{pir} lookup, warm", "ms", whole, "its scans", one)
        report(f"{pir} lookup, warm, beyond its scans", "ms", whole - one, "limit", 10, at_most=1)
        many, _ = table.times(KEYS, 3)
        report(f"{pir} scans, 16 keys", "ms", many, "one key", one, at_most=sixteen)
        alone, crowd = table.query_rate(1), table.query_rate(32)
        report(f"{pir} queries, 32 clients", "/s", crowd, "one client", alone, at_least=3)
    return table.seconds, one


def in_buckets(path, plain_seconds, plain_scan):
    name, plain = "rlwe --batch 16", "without --batch"
    with Lab() as lab:
        table = Served(lab, path, 1, "--pir", "rlwe", "--batch", 16)
        report(f"{name}: publish", "s", table.seconds, plain, plain_seconds)
        report_kib(f"{name}: traffic for 16 keys, new reader", table.traffic(KEYS), 0)
        scan, whole = table.times(KEYS, 7)
        report(f"{name}: scans, 16 keys", "ms", scan, f"one key {plain}", plain_scan, at_most=3.5)
        report(f"{name}: lookup of 16 keys, warm", "ms", whole, "its scans", scan)


def main():
    with tempfile.TemporaryDirectory(prefix="ismr-") as folder:
        write_table(path := Path(folder) / "t.csv", LARGE_ROWS, RECORD)
        looking_up(path, "shamir", 2, new_kib=128, sixteen=4.5)
        looking_up(path, "dpf", 2, new_kib=48, returning_kib=26)
        looking_up(path, "lwe", 1, returning_kib=2048)
        in_buckets(path, *looking_up(path, "rlwe", 1, new_kib=290))


if __name__ == "__main__":
    main()
