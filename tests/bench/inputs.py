"""Publishing the same rows in each form of input, against release 0.1.0 publishing them as CSV. The
forms take turns."""

import json
import random
import statistics
import string

from bench._files import seconds
from harness import Lab, build_releases, servers
from harness.bench import quick, report

BASELINE = "0.1.0"
ROWS, RUNS = (1000, 1) if quick else (1_000_000, 9)
NAMES = ["id", "name", "city", "count", "note"]
BY_NUMBER = ["--no-header", "--key", 1]

# For each form: how it writes a row, whether it has a header, and its flags.
FORMS = {
    "CSV": (",".join, True, ["--key", "id"]),
    "CSV, all quoted": (lambda row: '"' + '","'.join(row) + '"', True, ["--key", "id"]),
    "CSV with no header": (",".join, False, BY_NUMBER),
    "blanks and comments": (
        lambda row: "  ".join(row) + " # note",
        False,
        [*BY_NUMBER, "--delimiter", "blanks", "--comment", "#"],
    ),
    "JSON Lines": (lambda row: json.dumps(dict(zip(NAMES, row))), False, ["--key", "id"]),
    "JSON Lines with escapes": (
        lambda row: json.dumps(dict(zip(NAMES, [*row[:-1], row[-1] + "é"]))),
        False,
        ["--key", "id"],
    ),
}
OLD_FORMS = ["CSV", "CSV, all quoted"]


def rows():
    noise = random.Random(1)
    words = ["".join(noise.choices(string.ascii_lowercase, k=8)) for _ in range(5000)]
    for number in range(ROWS):
        name, city, *note = noise.choices(words, k=5)
        yield [f"{number:010}", name, city, str(noise.randrange(100_000)), "-".join(note)]


def rates(lab):
    """The median MB/s of input for each form, and for those that the baseline reads."""
    for form, (write, has_header, _) in FORMS.items():
        with open(lab.directory / form, "w", encoding="ascii") as file:
            file.writelines([write(NAMES) + "\n"] * has_header)
            file.writelines(write(row) + "\n" for row in rows())
    old, where = lab.owner.released(BASELINE), servers(lab.daemons(2))
    cases = [(form, False) for form in FORMS] + [(form, True) for form in OLD_FORMS]
    taken = {case: [] for case in cases}
    for run in range(RUNS):
        for form, is_old in random.Random(run).sample(cases, len(cases)):
            client, command = old if is_old else lab.owner, ["publish", "t", form, *where]
            time = seconds(lambda: client.run(*command, *FORMS[form][2]))
            taken[form, is_old].append((lab.directory / form).stat().st_size / 1e6 / time)
            client.run("destroy", "t")
    return {case: statistics.median(each) for case, each in taken.items()}


if __name__ == "__main__":
    build_releases()
    with Lab() as lab:
        rate = rates(lab)
    for form in FORMS:
        peer = form if form in OLD_FORMS else "CSV"
        name = f"{BASELINE}, {peer}"
        report(f"publish {form}", "MB/s", rate[form, False], name, rate[peer, True], at_least=0.8)
