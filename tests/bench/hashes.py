"""What the hashes in a store's directory cost: put and get against release 0.1.0, which had none.
The two take turns, each with its own daemon."""

import random
import shutil
import statistics

from bench._files import GIB, seconds, write_file, write_tree
from harness import CURRENT, Lab, build_releases, servers
from harness.bench import quick, report

UNPINNED = "0.1.0"
RUNS = 1 if quick else 7
LIMIT = 1.2


def compare(lab, label, source, small=None):
    """Stores and fetches `source` or, in a store that holds it already, the file `small`."""
    taken = {}
    sides = {}
    for release in (CURRENT, UNPINNED):
        client = lab.client(release=release)
        sides[release] = client, lab.daemon(release=release, allow=[client])

    def fill(client, daemon):
        client.run("create", "s", *servers([daemon]))
        if small:
            client.run("put", "s", source)

    for run in range(RUNS):
        for release in random.Random(run).sample(list(sides), 2):
            client, daemon = sides[release]
            if run == 0 or not small:
                fill(client, daemon)
            name, out = small or source, lab.directory / "out"
            for command in (["put", "s", name], ["get", "s", name, "-o", out]):
                times = taken.setdefault((command[0], release), [])
                times.append(seconds(lambda: client.run(*command)))
            shutil.rmtree(out) if out.is_dir() else out.unlink()
            if not small:
                client.run("destroy", "s")
    for command in ("put", "get"):
        ours, theirs = (statistics.median(taken[command, side]) for side in (CURRENT, UNPINNED))
        report(f"{command} {label}", "s", ours, f"release {UNPINNED}", theirs, at_most=LIMIT)


if __name__ == "__main__":
    build_releases()
    with Lab() as lab:
        write_file(lab.directory / "file", GIB)
        compare(lab, "1 GiB", "file")
    with Lab() as lab:
        write_tree(lab.directory / "tree", 200 if quick else 20_000, 8192)
        compare(lab, "20,000 files under 8 KiB", "tree")
    with Lab() as lab:
        write_tree(lab.directory / "tree", 200 if quick else 200_000, 256)
        write_file(lab.directory / "note", 1000)
        compare(lab, "1 KB among 200,000 files", "tree", "note")
