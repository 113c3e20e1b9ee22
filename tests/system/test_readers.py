"""Readers take no lock. They follow changes and rotations, and fail only if their file changes."""

import os
import shutil
import signal
from pathlib import Path

import pytest

from harness import overwrite_slot, wait_until
from harness.damage import add_noise
from harness.stores import make_store, noise, states

MIB = 1 << 20
BIG = noise(MIB) * 20  # More than a reader has in flight.


def holding_the_lock(lab):
    """Starts a put that has the store's lock, and waits for its input."""
    put = lab.owner.spawn("put", "s", "-", "--as", "slow")
    lock = os.stat(lab.owner.home / "locks/s")
    wait_until(lambda: f":{lock.st_ino} " in Path("/proc/locks").read_text())
    return put


def stalled_get(owner, *flags):
    """A get of "big" that has begun its output, and waits for the pipe to be read."""
    get = owner.spawn("get", "s", "big", *flags, bufsize=0)
    return get, get.stdout.read(1)


@pytest.mark.parametrize("content", [b"some text\n", pytest.param(BIG, marks=pytest.mark.plain)],
                         ids=["small", "large"])
def test_a_file_can_be_piped_through_a_filter_onto_itself(lab, owner, content):
    make_store(lab, 1, files={"n": content})
    pipeline = '"$0" get s n | tr a-z A-Z | "$0" put s - --as n'
    owner.run(prefix=["bash", "-o", "pipefail", "-c", pipeline])
    assert owner.run("get", "s", "n").stdout == content.upper()


def test_no_reader_waits_for_a_writer(lab, owner):
    make_store(lab, 1, files={"n": b"text"})
    put = holding_the_lock(lab)
    for flags in [], ["--private"]:
        assert owner.run("get", "s", "n", *flags).text == "text"
    assert [entry["name"] for entry in owner.json_lines("ls", "s")] == ["n"]
    assert put.poll() is None
    owner.finish(put, input="late")


def test_a_reader_commits_the_change_that_a_stopped_writer_has_journalled(lab, owner):
    proxy = lab.proxy(lab.daemon())
    make_store(lab, [proxy], files={"n": b"old"})
    (lab.directory / "n").write_text("new")
    stopped = []

    def stop_the_writer(request):
        if request.HasField("commit") and not stopped:
            put.send_signal(signal.SIGSTOP)
            stopped.append(True)
            wait_until(lambda: len(stopped) > 1)

    proxy.on_request = stop_the_writer
    put = owner.spawn("put", "s", "n")
    wait_until(lambda: stopped)
    assert owner.run("get", "s", "n").text == "new"
    stopped.append(True)
    put.send_signal(signal.SIGCONT)
    owner.finish(put)
    owner.run("verify", "s")


def test_a_writer_keeps_what_a_reader_has_noted_against_a_daemon(lab, owner):
    (daemon,) = make_store(lab, 1, files={"n": b"text"})
    overwrite_slot(daemon, owner, 1, add_noise(5000))
    put = holding_the_lock(lab)
    assert "tampered" in owner.run("get", "s", "n").stderr
    owner.finish(put, input="late")
    assert states(owner) == ["suspect"]


@pytest.mark.plain
@pytest.mark.parametrize("commands", [
    [("put", "s", "-", "--as", "other"), ("rm", "s", "d/tail")],
    [("rotate", "s")],
    [("rotate", "s", "--no-wait")],
    [("key", "replace")],
    [("mv", "s", "big", "renamed")],
], ids=lambda commands: " ".join(commands[0]))
def test_a_reader_goes_on_after_other_commands(lab, owner, commands):
    make_store(lab, 2)
    (lab.directory / "d").mkdir()
    (lab.directory / "d/big").write_bytes(BIG)
    (lab.directory / "d/tail").write_text("shares the last slot")
    owner.run("put", "s", "d")
    owner.run("mv", "s", "d/big", "big")
    get, first = stalled_get(owner)
    for command in commands:
        owner.run(*command, input="other")
    result = owner.finish(get)
    assert first + result.stdout == BIG and result.stderr == ""


@pytest.mark.plain
def test_a_reader_whose_file_is_replaced_stops_with_a_prefix_of_the_old_one(lab, owner):
    make_store(lab, 1, files={"big": BIG})
    get, first = stalled_get(owner)
    owner.run("put", "s", "-", "--as", "big", input=BIG[::-1])
    result = owner.finish(get, code=3)
    assert "'big' changed while it was being read" in result.stderr
    assert BIG.startswith(first + result.stdout) and states(owner) == ["ok"]


@pytest.mark.parametrize("changed", ["a", "b"])
def test_a_private_read_asks_again_whether_or_not_its_file_has_changed(lab, owner, changed):
    proxy = lab.proxy(lab.daemon())
    make_store(lab, [proxy], files={"a": b"first", "b": b"second"})
    revisions = []

    def change_before_the_first_query(request):
        if request.HasField("query") and not revisions:
            revisions.append(request.query.at.version)
            owner.run("put", "s", "-", "--as", changed, input="changed")
        elif request.HasField("query"):
            revisions.append(request.query.at.version)

    proxy.on_request = change_before_the_first_query
    result = owner.run("get", "s", "a", "--pir", "lwe", code=3 if changed == "a" else 0)
    assert result.text == ("" if changed == "a" else "first")
    assert sorted(set(revisions)) == [revisions[0], revisions[0] + 1]


@pytest.mark.parametrize("passphrase", [False, True])
def test_a_read_only_home_serves_readers(lab, owner, passphrase):
    make_store(lab, 1, files={"n": b"text"})
    if passphrase:
        (lab.directory / "secret").write_text("a passphrase")
        owner.run("key", "passphrase", "--new-passphrase-file", "secret")
        owner.env["ISMR_PASSPHRASE_FILE"] = lab.directory / "secret"
    for area in "cache", "locks":
        shutil.rmtree(owner.home / area)
    paths = [owner.home, *owner.home.rglob("*")]
    for path in paths:
        path.chmod(path.stat().st_mode & ~0o222)
    # Root heeds modes only without these capabilities.
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    for flags in [], ["--pir", "lwe"]:
        assert owner.run("get", "s", "n", *flags, prefix=prefix).text == "text"
    owner.run("ls", "s", prefix=prefix)
    owner.run("put", "s", "-", "--as", "m", input="", prefix=prefix, code=3)
    assert [owner.home, *owner.home.rglob("*")] == paths
    for path in paths:
        path.chmod(path.stat().st_mode | 0o200)
