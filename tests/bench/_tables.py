"""Inputs and stopwatches, for the benchmarks of whole commands on tables."""

import json
import os
import random
import time

from harness import servers
from harness.bench import quick

MIB = 1 << 20
RECORD = 256
# Even the quick table is larger than its queries and hint, or readers would simply download it.
LARGE_ROWS = (8 if quick else 1024) * MIB // RECORD


def key_of(row):
    return f"{row:010}"


def write_table(path, rows, record):
    """Returns the file's size."""
    noise = random.Random(1)
    with open(path, "w", encoding="ascii") as file:
        file.write("key,value\n")
        for first in range(0, rows, 4096):
            value = noise.randbytes(record).hex()[: record - 12]
            file.writelines(f"{key_of(i)},{value}\n" for i in range(first, min(rows, first + 4096)))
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


def publish(lab, path, targets, *flags):
    """Publishes the table `t`. Returns seconds, peak memory in MiB, and what --json prints."""
    seconds, memory, output = measure(
        lab.owner, "publish", "t", path, "--key", "key", "--json", *flags, *servers(targets)
    )
    return seconds, memory, json.loads(output)
