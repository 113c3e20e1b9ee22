"""Adds up the cases in meson's .json logs and pytest's .xml logs. Fails unless all is well."""

import json
import re
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree


def count_unit(log: Path) -> Counter[str]:
    counts: Counter[str] = Counter()
    for line in log.read_text().splitlines():
        program = json.loads(line)
        summary = re.search(r"Checks: (\d+), Failures: (\d+), Errors: (\d+)", program["stdout"])
        cases, failures, errors = map(int, summary.groups()) if summary else (0, 0, 0)
        # Check has no notion of skipping, so it counts a case that called test_skip as passed.
        skipped = len(re.findall(r"^skipped: ", program.get("stderr", ""), re.M))
        counts["skipped"] += skipped
        counts["passed"] += max(cases - failures - errors - skipped, 0)
        # A program can fail outside its cases, as by a leak or a timeout.
        counts["failed"] += max(failures + errors, program["result"] != "OK")
    return counts


def count_system(log: Path) -> Counter[str]:
    counts: Counter[str] = Counter()
    for case in ElementTree.parse(log).iter("testcase"):
        tags = {child.tag for child in case}
        failed = tags & {"failure", "error"}
        counts["failed" if failed else "skipped" if "skipped" in tags else "passed"] += 1
    return counts


def main() -> int:
    counts: Counter[str] = Counter()
    for log in map(Path, sys.argv[1:]):
        if log.exists():
            counts += count_unit(log) if log.suffix == ".json" else count_system(log)
        else:
            print(f"{log} is absent: those tests did not run to their end")
            counts["failed"] += 1
    skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
    print(f"{counts['passed']} passed, {counts['failed']} failed{skipped}")
    return 1 if counts["failed"] or not counts["passed"] else 0


if __name__ == "__main__":
    sys.exit(main())
