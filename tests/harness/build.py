"""The build under test, which ISMR_BUILD names, and the environment that its programs run in."""

import fcntl
import functools
import importlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("ISMR_BUILD", ROOT / "build")).resolve()
DATA = Path(os.environ.get("ISMR_TEST_DATA", ROOT.parent / "shared/data"))
ISMRD = BUILD / "daemon/ismrd"
ISMR = BUILD / "client/cli/ismr"

# Have the sanitizers exit with 99. Their usual code, 1, is also ismr's for "not found".
_HALT = "halt_on_error=1:exitcode=99"
_REPORT = re.compile(r"\w+Sanitizer|: runtime error: ")


def environment(extra=None):
    """This process's environment with `extra` on top. A value of None unsets a variable."""
    merged = {
        **os.environ,
        "ASAN_OPTIONS": _HALT,
        "TSAN_OPTIONS": _HALT,
        "UBSAN_OPTIONS": _HALT + ":print_stacktrace=1",
        "NOTIFY_SOCKET": None,
        **(extra or {}),
    }
    return {name: str(value) for name, value in merged.items() if value is not None}


def require_no_report(program, stderr):
    if _REPORT.search(stderr):
        raise AssertionError(f"a sanitizer reported on {program}:\n{stderr}")


@functools.cache
def sanitized():
    options = json.loads((BUILD / "meson-info/intro-buildoptions.json").read_text())
    return any(o["name"] == "b_sanitize" and o["value"] != "none" for o in options)


@functools.cache
def messages(name):
    """The module generated from proto/NAME.proto."""
    out = BUILD / "python"
    out.mkdir(exist_ok=True)
    with open(out / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for source in (ROOT / "proto").glob("*.proto"):
            module = out / f"{source.stem}_pb2.py"
            if not module.exists() or module.stat().st_mtime < source.stat().st_mtime:
                command = ["protoc", f"-I{source.parent}", f"--python_out={out}", source]
                subprocess.run(command, check=True)
        if str(out) not in sys.path:
            sys.path.append(str(out))
        importlib.invalidate_caches()
        return importlib.import_module(f"{name}_pb2")
