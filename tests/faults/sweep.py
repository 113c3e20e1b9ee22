"""Tries a fault at every point of every operation, and prints how many points there were."""

import argparse
import collections
import dataclasses
import functools
import itertools
import os
import re
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing.util import Finalize

from harness import build_releases
from harness.buckets import keeper

from .operations import OPERATIONS, RECOVERIES
from .rig import Rig
from .trial import KINDS, trial

EVERYTHING = OPERATIONS | RECOVERIES
# An operation allocates hundreds of times, and OpenSSL thousands. So only about this many
# allocations are tried in a series, evenly spaced.
SAMPLED = {"malloc": 24, "openssl": 4}


def series(on_bucket=False):
    """Each (operation, side, kind of fault). With a bucket, only the daemons on it are sides."""
    for name, operation in EVERYTHING.items():
        for side in operation.sides:
            if on_bucket and not (operation.suits_bucket and side in ("daemon1", "daemon2")):
                continue
            for kind in KINDS if name in OPERATIONS else ("kill", "EIO"):
                # libcurl 7.88 crashes if OpenSSL fails it while it signs a request.
                if on_bucket and kind == "openssl":
                    continue
                # Silence only runs into the timeout, unless a quorum can do without that side.
                if kind != "silent" or side in operation.spared:
                    yield name, side, kind


class Trials:
    """Runs trials on one rig, and takes a new one after a failure."""

    def __init__(self, on_bucket=False):
        self.rig, self.on_bucket = None, on_bucket

    def run(self, name, side, kind, nth):
        """Runs `trial`, and returns its result. With an `nth` of 0 the calls are only counted."""
        self.rig = self.rig or Rig(self.on_bucket)
        try:
            fault = dataclasses.replace(KINDS[kind], nth=nth)
            return trial(self.rig, EVERYTHING[name], side, fault)
        except (AssertionError, OSError) as error:
            faults = [" ".join(event) for event in self.rig.trace() if event[1] == "fault"]
            logs = "".join(daemon.log for daemon in self.rig.daemons)
            self.close()
            point = f"{name} {side} {kind} {nth}"
            raise AssertionError(f"{point}: {error}\n{faults}\n{logs}") from error

    def close(self):
        if self.rig:
            self.rig.close()
        self.rig = None


@functools.cache
def trials_of_worker(on_bucket):
    trials = Trials(on_bucket)
    Finalize(trials, trials.close, exitpriority=0)
    return trials


def sweep(name, side, kind, most, on_bucket):
    """Tries about `most` points, or all for None. Returns how many fired, and the failures."""
    trials, points, failures = trials_of_worker(on_bucket), 0, []
    try:
        calls, _ = trials.run(name, side, kind, 0)
        step = max(1, calls // most) if most else 1
        # Polling and batching make the number of calls vary, so go on until none is left.
        for nth in itertools.count((step + 1) // 2, step):
            try:
                _, fired = trials.run(name, side, kind, nth)
            except AssertionError as error:
                failures.append(str(error))
                fired = nth <= calls
            points += fired
            if not fired and nth >= calls or most and nth + step > calls:
                break
        assert points or not calls, f"{name} {side} {kind}: no fault fired"
    except AssertionError as error:
        failures.append(str(error))
    return points, failures


def print_counts(counts):
    def row(title, cells):
        print(f"{title:32}" + "".join(f"{cell:>8}" for cell in cells))

    row("", [*KINDS, "all"])
    for (name, side), kinds in counts.items():
        row(f"{name} {side}", [*(kinds.get(kind, "-") for kind in KINDS), kinds.total()])
    totals = sum(counts.values(), collections.Counter())
    row("all", [*(totals[kind] for kind in KINDS), totals.total()])


def main():
    parser = argparse.ArgumentParser("tests/faults/run", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help='for "OPERATION SIDE KIND"')
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--all-allocations", action="store_true", help="other than OpenSSL's")
    parser.add_argument("--bucket", action="store_true", help="with the daemon on an S3 bucket")
    parser.add_argument("--points", type=int, metavar="N", help="try about so many in a series")
    options = parser.parse_args()
    chosen = [one for one in series(options.bucket) if re.search(options.pattern, " ".join(one))]
    if not chosen:
        parser.error("nothing matches the pattern")

    build_releases()
    most = {**SAMPLED, "malloc": None} if options.all_allocations else SAMPLED
    most = dict.fromkeys(KINDS, options.points) if options.points else most
    # Allocations first, as those series are the longest.
    queue = sorted(chosen, key=lambda one: one[2] not in SAMPLED)
    counts, failed = {one[:2]: collections.Counter() for one in chosen}, 0
    with keeper(), ProcessPoolExecutor(options.jobs) as pool:
        pending = {pool.submit(sweep, *one, most.get(one[2]), options.bucket): one for one in queue}
        for done, future in enumerate(as_completed(pending), 1):
            name, side, kind = pending[future]
            points, failures = future.result()
            counts[name, side][kind] = points
            failed += len(failures)
            for failure in failures:
                print("FAILED", failure, flush=True)
            print(f"[{done}/{len(chosen)}] {name} {side} {kind}: {points}", file=sys.stderr)
    print_counts(counts)
    print(f"{failed} failed, in {sum(os.times()[:4]):.0f} s of CPU")
    return failed > 0


if __name__ == "__main__":
    sys.exit(main())
