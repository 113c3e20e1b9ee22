"""The last line of a test run must tell passed, failed and skipped cases apart."""

import json
import re
import subprocess
import sys

import pytest

from harness import BUILD, ROOT
from harness.build import environment

pytestmark = pytest.mark.plain


def tally(*logs):
    command = [sys.executable, ROOT / "tests/tally.py", *logs]
    result = subprocess.run(command, capture_output=True, text=True)
    return result.stdout.splitlines()[-1], result.returncode


def unit_log(directory, stdout, stderr, result="OK"):
    """One program's entry as meson writes it, which leaves out a standard error that is empty."""
    entry = {"stdout": stdout, "result": result, **({"stderr": stderr} if stderr else {})}
    (directory / "unit.json").write_text(json.dumps(entry) + "\n")
    return directory / "unit.json"


@pytest.mark.parametrize(
    "failures, stderr, result, expected",
    [
        (0, "", "OK", ("3 passed, 0 failed", 0)),
        (0, "skipped: a\nnot skipped: b\nskipped: c\n", "OK", ("1 passed, 0 failed, 2 skipped", 0)),
        (0, "skipped: a\n" * 3, "OK", ("0 passed, 0 failed, 3 skipped", 1)),
        (1, "skipped: a\n", "FAIL", ("1 passed, 1 failed, 1 skipped", 1)),
        (0, "a leak\n", "FAIL", ("3 passed, 1 failed", 1)),
    ],
)
def test_unit_cases_are_counted(tmp_path, failures, stderr, result, expected):
    stdout = f"100%: Checks: 3, Failures: {failures}, Errors: 0\n"
    assert tally(unit_log(tmp_path, stdout, stderr, result)) == expected


def test_a_real_unit_case_without_its_data_counts_as_skipped(tmp_path):
    program = BUILD / "tests/unit/test_voprf"
    env = environment({"ISMR_TEST_DATA": tmp_path})
    run = subprocess.run([program], env=env, capture_output=True, text=True, check=True)
    cases = int(re.search(r"Checks: (\d+)", run.stdout)[1])
    expected = f"{cases - 1} passed, 0 failed, 1 skipped"
    assert tally(unit_log(tmp_path, run.stdout, run.stderr)) == (expected, 0)


def test_system_cases_are_counted_and_an_absent_log_is_a_failure(tmp_path):
    log = tmp_path / "system.xml"
    log.write_text("<suite><testcase/><testcase><skipped/></testcase></suite>")
    assert tally(log) == ("1 passed, 0 failed, 1 skipped", 0)
    assert tally(log, tmp_path / "absent.json") == ("1 passed, 1 failed, 1 skipped", 1)
