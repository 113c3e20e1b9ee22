"""Inputs, stopwatches and gauges, for the benchmarks of whole commands on stores."""

import contextlib
import mmap
import os
import random
import subprocess
import threading
import time

from harness import BUILD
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


def levelled(work):
    """Seconds for work that fills the page cache. The host of a virtual machine may supply a page
    only at its first use, so every such work starts with as many pages that were just in use."""
    os.sync()
    mmap.mmap(-1, 2 * GIB, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE).close()
    return seconds(work)


def copy(lab, size):
    """Seconds for `dd conv=fsync` to write that many bytes, and then to remove them."""
    command = ["dd", "if=/dev/zero", "of=copy", "bs=1M", f"count={size}", "iflag=count_bytes"]
    command += ["conv=fsync", "status=none"]
    taken = levelled(lambda: subprocess.run(command, cwd=lab.directory, check=True))
    return taken, seconds((lab.directory / "copy").unlink)


def computing(size):
    """For each command, the seconds of computing that it cannot do without."""
    output = subprocess.check_output([BUILD / "tests/bench/floor", str(size)])
    return dict(zip(["put", "get", "rotate"], map(float, output.split())))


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


def peak_memory(pid):
    """Samples the memory of a process that is not mapped from a file, in MiB."""

    def measure():
        with contextlib.suppress(OSError), open(f"/proc/{pid}/status") as status:
            return sum(int(line.split()[1]) for line in status if line.startswith("RssAnon")) / 1024
        return 0

    return Sampler(measure)


def memory_of_command(owner, *command):
    """Runs a command of the client, and returns its peak MiB."""
    process = owner.spawn(*command)
    sampler = peak_memory(process.pid)
    owner.finish(process, timeout=3600)
    return sampler.stop()
