"""Whole commands on tables: publishing, and lookups in 1 GiB of 256-byte records."""

import json
import os
import random
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from harness import Lab, servers
from harness.bench import quick, report
from harness.memory import LDC, Memory, table

MIB = 1 << 20
RECORD = 256


def write_table(path, rows, record):
    """Returns the file's size."""
    noise = random.Random(1)
    with open(path, "w", encoding="ascii") as file:
        file.write("key,value\n")
        for first in range(0, rows, 4096):
            value = noise.randbytes(record).hex()[: record - 12]
            file.writelines(f"{i:010},{value}\n" for i in range(first, min(rows, first + 4096)))
    return path.stat().st_size


def measure(client, *args):
    """A command's seconds, peak memory in MiB, and output."""
    start = time.perf_counter()
    process = client.spawn(*args, stderr=None)
    output = process.stdout.read()
    seconds = time.perf_counter() - start
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != 0:
        raise RuntimeError(f"{args} gave {process.returncode}")
    return seconds, usage.ru_maxrss / 1024, output


def publish(lab, targets):
    seconds, memory, output = measure(
        lab.owner, "publish", "t", "t.csv", "--key", "key", "--json", *servers(targets)
    )
    return seconds, memory, json.loads(output)


def publishing():
    rows = 1000 if quick else 100_000
    with Lab() as lab:
        daemons, times = lab.daemons(2), []
        for count in [rows, 10 * rows]:
            size = write_table(lab.directory / "t.csv", count, 64)
            runs = [publish(lab, daemons) for _ in range(1 if quick else 3)]
            times.append(min(seconds for seconds, _, _ in runs))
        stored = runs[0][2]["stored_bytes"]
    report("publish 10 times the rows", "s", times[1], "a tenth of them", times[0], at_most=12)
    allowance = 1.5 * size + 32 * count
    report("stored table", "bytes", stored, "1.5 x input + 32 a row", allowance, at_most=1)

    with Lab() as lab:
        write_table(lab.directory / "t.csv", (1 if quick else 2048) * MIB // RECORD, RECORD)
        _, memory, _ = publish(lab, lab.daemons(1))
    report("publish 2 GiB: peak memory", "MiB", memory, "limit", 512, at_most=1)


def timed_scan(lab, daemons, query):
    """Seconds for all the daemons to answer a recorded query at once, on open connections."""
    connections = [lab.connect(daemon) for daemon in daemons]
    best = float("inf")
    for _ in range(7):
        start = time.perf_counter()
        sent = [connection.send(query.memory, query=query.query) for connection in connections]
        replies = [connection.wait(number) for connection, number in zip(connections, sent)]
        best = min(best, time.perf_counter() - start)
        if not all(reply.data for reply in replies):
            raise RuntimeError(replies[0].message)
    return best


def query_rate(lab, daemon, query, clients):
    """Queries a second, when each client asks again as soon as it has its answer."""
    connections = [lab.connect(daemon) for _ in range(clients)]
    rounds = 1 if quick else 20

    def ask(connection):
        for _ in range(rounds):
            connection.call(query.memory, query=query.query)

    start = time.perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        list(pool.map(ask, connections))
    return clients * rounds / (time.perf_counter() - start)


def looking_up(pir, count):
    with Lab() as lab:
        write_table(lab.directory / "t.csv", (1 if quick else 1024) * MIB // RECORD, RECORD)
        daemons, reader = lab.daemons(count), lab.client()
        _, _, published = publish(lab, daemons)
        (lab.directory / "t.csv").unlink()
        descriptor = lab.owner.run("share", "t").text
        keys = [f"{i:010}" for i in range(16)]

        def through(stand_in, *wanted):
            text = descriptor.replace(daemons[0].url, stand_in.url)
            reader.run("lookup", text, *wanted, timeout=3600)

        proxy, relay = lab.proxy(daemons[0]), lab.relay(daemons[0])
        through(daemons[0], keys[0])  # Fetches any hint.
        through(relay, keys[0])
        traffic = sum(relay.take())
        through(proxy, keys[0])
        through(proxy, *keys)
        queries = [request for request in proxy.requests if request.HasField("query")]
        one, many = (timed_scan(lab, daemons, query) for query in queries)
        alone, crowd = (query_rate(lab, daemons[0], queries[0], clients) for clients in (1, 32))
        whole = min(measure(reader, "lookup", descriptor, keys[0])[0] for _ in range(7))

    limit = 2048 if pir == "lwe" else 128
    report(f"{pir} lookup: traffic a daemon", "KiB", traffic / 1024, "limit", limit, at_most=1)
    if pir == "lwe":
        report("lwe hint", "MiB", published["hint_bytes"] / MIB, "limit", 32, at_most=1)
    batch_limit = 4.5 if pir == "shamir" else 0
    report(f"{pir} scans, 16 keys", "ms", many * 1e3, "one key", one * 1e3, at_most=batch_limit)
    report(f"{pir} queries, 32 clients", "/s", crowd, "one client", alone, at_least=3)
    report(f"{pir} lookup, warm", "ms", whole * 1e3, "scans + 15", one * 1e3 + 15, at_most=1)


def ldc_answers():
    """The median time for a daemon to give one 32 KiB symbol, from a small and a large table."""
    symbol, noise = 32 << 10, random.Random(1)
    times = {symbols: [] for symbols in (256, 512 if quick else 16384)}
    with Lab() as lab:
        connection = lab.connect(lab.daemon(), lab.owner.identity)
        tables = {n: Memory(connection, table(symbol)).fill(os.urandom(symbol) * n) for n in times}
        for _ in range(1001):  # In turns, so that a busy spell on the machine slows both alike.
            for symbols, memory in tables.items():
                query = {"at": memory.at, "pir_scheme": LDC, "row_bytes": symbol, "count": 1}
                query["queries"] = noise.randrange(symbols).to_bytes(8, "little")
                start = time.perf_counter()
                memory.call(query=query)
                times[symbols].append(time.perf_counter() - start)
    small, large = (statistics.median(each) * 1e3 for each in times.values())
    report("ldc answer from 512 MiB", "ms", large, "from 8 MiB", small)


if __name__ == "__main__":
    publishing()
    looking_up("shamir", 2)
    looking_up("lwe", 1)
    ldc_answers()
