"""What the other tests take for an earlier release must really be that release."""

import lzma
import subprocess
import tarfile
from io import BytesIO
from pathlib import Path

import pytest

from harness import CURRENT, ISMR, ISMRD, RELEASES, ROOT, servers, wait_until
from harness.releases import SOURCES, source_of

pytestmark = [pytest.mark.plain, pytest.mark.parametrize("release", RELEASES)]


def git(*args):
    command = ["git", "-c", f"safe.directory={ROOT}", "-C", ROOT, *args]
    return subprocess.run(command, capture_output=True)


def read_tar(data):
    """The commit that `git archive` named in it, and its files."""
    with tarfile.open(fileobj=BytesIO(data)) as tar:
        files = {member.name: tar.extractfile(member).read() for member in tar if member.isfile()}
        return tar.pax_headers["comment"], files


def test_the_kept_sources_are_those_of_the_release_commit(release):
    commit, kept = read_tar(lzma.decompress((SOURCES / f"{release}.tar.xz").read_bytes()))
    assert f"version: '{release}'" in kept["meson.build"].decode().splitlines()[0]
    if git("cat-file", "-e", commit).returncode:
        pytest.skip(f"this tree's history lacks {commit}, so there is nothing to compare with")
    _, committed = read_tar(git("archive", commit, "--", *kept).stdout)
    assert [name for name in kept if kept[name] != committed[name]] == []


def running(process):
    """Both programs turn core dumps off, which hides /proc/PID/exe from all but root."""
    command = Path(f"/proc/{process.pid}/cmdline")
    return Path(wait_until(command.read_text).split("\0")[0]).resolve()


def test_the_harness_runs_the_release_that_is_asked_for(lab, owner, release):
    daemon, old = lab.daemon(release=release), owner.released(release)
    assert running(daemon).is_relative_to(source_of(release).resolve())
    old.run("create", "s", *servers([daemon]))

    for client, program in [(old, old.program), (old.released(CURRENT), ISMR)]:
        waiting = client.spawn("put", "s", "-", "--as", "f")
        assert running(waiting) == program.resolve()
        client.finish(waiting, input="text")
    assert old.program.is_relative_to(source_of(release)) and old.key == owner.key

    url = daemon.url
    assert running(daemon.restart_as(CURRENT)) == ISMRD and daemon.url == url
    assert owner.run("get", "s", "f").text == "text"
