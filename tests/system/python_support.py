"""The Python package of this tree beside the library under test, without compiling it again."""

import functools
import importlib
import shutil
import sys
import tempfile
from pathlib import Path

from harness import BUILD, ROOT


@functools.cache
def _site():
    folder = tempfile.TemporaryDirectory(prefix="ismr-python-")
    package = Path(folder.name, "ismr")
    shutil.copytree(ROOT / "client/python/ismr", package)
    (package / "libismr.so").symlink_to(BUILD / "client/lib/libismr.so")
    return folder


def site():
    """A directory for PYTHONPATH."""
    return _site().name


@functools.cache
def load():
    """Imports the package. A sanitized library cannot be loaded, so call this only from a test."""
    sys.path.insert(0, site())
    try:
        return importlib.import_module("ismr")
    finally:
        sys.path.remove(site())


def urls(daemons):
    return [daemon.url for daemon in daemons]
