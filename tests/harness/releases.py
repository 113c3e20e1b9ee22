"""The programs of earlier releases, built from the sources in tests/fixtures/sources.

Wherever a release is asked for, it is a version such as "0.1.0", or CURRENT."""

import subprocess

from .build import BUILD, ROOT

CURRENT = None  # the build under test
SOURCES = ROOT / "tests/fixtures/sources"
RELEASES = sorted(path.name.removesuffix(".tar.xz") for path in SOURCES.glob("*.tar.xz"))
assert RELEASES, f"{SOURCES} holds no release"


def build_releases():
    """Returns at once if they are built, and waits if another process is building them."""
    subprocess.run([ROOT / "tests/fixtures/build-releases"], check=True)


def source_of(release):
    if release is CURRENT:
        return ROOT
    assert release in RELEASES, f"{release} is not one of the releases, {RELEASES}"
    return ROOT / "build-releases" / release


def build_of(release):
    return BUILD if release is CURRENT else source_of(release) / "build"


def ismr_of(release):
    return build_of(release) / "client/cli/ismr"


def ismrd_of(release):
    return build_of(release) / "daemon/ismrd"
