"""Changing 10 rows of a table of 1 GiB: in the journal, and when the journal is folded."""

import json
import os
import statistics
import tempfile
import time
from pathlib import Path

from _tables import LARGE_ROWS, RECORD, key_of, publish, write_table
from harness import Lab
from harness.bench import report

MOST_UPDATES = 100  # The journal must fill long before this.


def update(lab, number):
    """Replaces ten rows that no earlier update touched. Returns seconds, KiB to and from all the
    daemons, and what the journal was folded into."""
    keys, value = [key_of(10 * number + i) for i in range(10)], f"{number:0{RECORD - 12}}"
    lines = ["key,value\n", *(f"{key},{value}\n" for key in keys)]
    (lab.directory / "changes.csv").write_text("".join(lines))
    start = time.perf_counter()
    result = lab.owner.run("update", "t", "changes.csv", "--json", "--stats", timeout=3600)
    seconds = time.perf_counter() - start
    if value not in lab.owner.run("lookup", "t", keys[0]).text:
        raise RuntimeError("a lookup did not show the update")
    traffic = json.loads(result.stderr.splitlines()[-1])
    kib = (traffic["sent"] + traffic["received"]) / 1024
    return seconds, kib, json.loads(result.stdout)["folded"]


def updating(path, pir, daemons):
    with Lab() as lab:
        whole, _, published = publish(lab, path, lab.daemons(daemons), "--pir", pir)
        os.sync()
        updates = []
        while not updates or updates[-1][2] == "no":
            if len(updates) == MOST_UPDATES:
                raise RuntimeError("the journal was never folded")
            updates.append(update(lab, len(updates)))
    (*times, fold_time), (*traffic, fold_traffic), (*_, folded) = zip(*updates)

    name = f"{pir} update of 10 rows"
    report(f"{name}: most traffic", "KiB", max(traffic), "limit", 256, at_most=1)
    report(f"{name}: median time", "s", statistics.median(times), "publish", whole, at_most=0.01)
    name = f"{pir} update {len(updates)}, which folds into the {folded}"
    report(f"{name}: traffic", "KiB", fold_traffic, "the replicas",
           daemons * published["stored_bytes"] / 1024)
    report(f"{name}: time", "s", fold_time, "publish", whole)
    mean = statistics.mean([*times, fold_time])
    name = f"{pir} update of 10 rows: mean time, with the fold"
    report(name, "s", mean, "publish", whole, at_most=0.01)


def main():
    with tempfile.TemporaryDirectory(prefix="ismr-") as folder:
        write_table(path := Path(folder) / "t.csv", LARGE_ROWS, RECORD)
        updating(path, "dpf", 2)
        updating(path, "rlwe", 1)


if __name__ == "__main__":
    main()
