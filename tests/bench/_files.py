"""Inputs and a stopwatch, for the benchmarks of whole commands on stores."""

import os
import random
import threading
import time

from harness.bench import quick

MIB = 1 << 20
GIB = 4 * MIB if quick else 1024 * MIB


def write_file(path, size):
    block = random.Random(1).randbytes(MIB)
    with open(path, "wb") as file:
        for done in range(0, size, MIB):
            file.write(block[: size - done])


def write_tree(root, count, size_limit):
    noise = random.Random(1)
    for i in range(count):
        folder = root / str(i % 200)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"file{i}.txt").write_bytes(noise.randbytes(noise.randrange(size_limit)))


def seconds(work):
    os.sync()  # Nothing that came before is paid for here.
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


class Sampler(threading.Thread):
    """Finds the peak of `measure()`, from now until `stop`."""

    def __init__(self, measure):
        super().__init__()
        self.measure, self.peak, self.done = measure, measure(), threading.Event()
        self.start()

    def run(self):
        while not self.done.wait(0.01):
            self.peak = max(self.peak, self.measure())

    def stop(self):
        self.done.set()
        self.join()
        return self.peak
