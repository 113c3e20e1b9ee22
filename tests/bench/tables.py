"""Publishing tables: time, space and memory. Also the time of an answer under ldc."""

import os
import random
import statistics
import time

from _tables import MIB, RECORD, publish, write_table
from harness import Lab
from harness.bench import quick, report
from harness.memory import LDC, Memory, table


def publishing():
    rows = 1000 if quick else 100_000
    with Lab() as lab:
        daemons, times = lab.daemons(2), []
        for count in [rows, 10 * rows]:
            size = write_table(lab.directory / "t.csv", count, 64)
            runs = [publish(lab, "t.csv", daemons) for _ in range(1 if quick else 3)]
            times.append(min(seconds for seconds, _, _ in runs))
        stored = runs[0][2]["stored_bytes"]
    report("publish 10 times the rows", "s", times[1], "a tenth of them", times[0], at_most=12)
    allowance = 1.5 * size + 32 * count
    report("stored table", "bytes", stored, "1.5 x input + 32 a row", allowance, at_most=1)

    with Lab() as lab:
        write_table(lab.directory / "t.csv", (1 if quick else 2048) * MIB // RECORD, RECORD)
        _, memory, _ = publish(lab, "t.csv", lab.daemons(1))
    report("publish 2 GiB: peak memory", "MiB", memory, "limit", 512, at_most=1)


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
    ldc_answers()
