"""Runs benchmarks one at a time, prints each figure beside its baseline, and writes them as JSON.
Fails if a benchmark does; a missed target is only reported, unless --strict is given."""

import argparse
import datetime
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

from .build import BUILD, ROOT, environment

ROW = "{:<54} {:>16} {:>10} {:>8} {:>9} {:<6}  {}"


def benchmarks():
    """The command of each benchmark, by name. A C and a Python benchmark may share a name."""
    found = {}
    for source in sorted((ROOT / "tests/bench").iterdir()):
        program = BUILD / f"tests/bench/bench_{source.stem}"
        if source.suffix == ".c" and program.exists():
            found.setdefault(source.stem, []).append([program])
        elif source.suffix == ".py" and not source.name.startswith("_"):
            found.setdefault(source.stem, []).append([sys.executable, source])
    return found


def judge(figure):
    """Adds `ratio`, and `met`, which is None without a target."""
    ratio = figure["value"] / figure["baseline"] if figure["baseline"] else None
    low, high = figure.get("at_least"), figure.get("at_most")
    met = None
    if low or high:
        met = ratio is not None and (not low or ratio >= low) and (not high or ratio <= high)
    return {**figure, "ratio": ratio, "met": met}


def number(value):
    return "" if value is None else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def row(figure):
    bounds = [(">=", figure.get("at_least")), ("<=", figure.get("at_most"))]
    return ROW.format(
        figure["name"],
        f"{number(figure['value'])} {figure['unit']}",
        number(figure["baseline"] or None),
        number(figure["ratio"]),
        " ".join(f"{sign} {number(bound)}" for sign, bound in bounds if bound),
        {True: "met", False: "MISSED", None: ""}[figure["met"]],
        figure["baseline_name"],
    )


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "processor": model[1] if model else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "date": datetime.datetime.now(datetime.timezone.utc).isoformat(timespec="seconds"),
    }


def parse_arguments(names):
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="small inputs; figures mean little")
    parser.add_argument(
        "--cpu",
        choices=["avx2", "portable"],
        default=os.environ.get("ISMR_CPU"),
        help="use no faster kernels than these",
    )
    parser.add_argument("--json", type=Path, default=BUILD / "bench.json", metavar="FILE")
    parser.add_argument("--strict", action="store_true", help="fail if a target is missed")
    parser.add_argument("--no-build", action="store_true", help="use the build as it is")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(names):
        parser.error(f"there is no benchmark {name}; there are: {', '.join(names)}")
    return arguments


def main():
    found = benchmarks()
    arguments = parse_arguments(found)
    env = environment({"ISMR_CPU": arguments.cpu, "PYTHONPATH": ROOT / "tests"})
    flags = ["--quick"] if arguments.quick else []
    figures, failed = [], []

    print(ROW.format("figure", "value", "baseline", "ratio", "target", "", "the baseline is"))
    for name in arguments.names or found:
        for command in found[name]:
            with subprocess.Popen(command + flags, stdout=subprocess.PIPE, env=env) as process:
                for line in process.stdout:
                    figures.append({"benchmark": name, **judge(json.loads(line))})
                    print(row(figures[-1]), flush=True)
            if process.returncode != 0:
                failed.append(name)
                print(f"{name} FAILED, with status {process.returncode}", flush=True)

    results = {"cpu": arguments.cpu, "quick": arguments.quick, "failed": failed, "figures": figures}
    arguments.json.write_text(json.dumps(machine() | results, indent=1) + "\n")
    verdicts = [figure["met"] for figure in figures]
    met, missed = verdicts.count(True), verdicts.count(False)
    print(f"Targets: {met} met, {missed} missed. See {arguments.json}")
    return 1 if failed or (arguments.strict and False in verdicts) else 0


if __name__ == "__main__":
    sys.exit(main())
