"""A seeded sample of what tests/faults/run tries in full, and the points that once failed."""

import contextlib
import dataclasses
import random
import signal

import pytest

from faults.rig import Action, Call, Fault, Rig
from faults.sweep import EVERYTHING, Trials, series
from faults.trial import KINDS, hit_libuv, trial
from harness import servers

pytestmark = pytest.mark.plain


def try_one_point(trials, chance, name, side, kind):
    calls, _ = trials.run(name, side, kind, 0)
    if not calls:  # This recovery asks nothing of that disk.
        kind, (calls, _) = "kill", trials.run(name, side, "kill", 0)
    nth = 1 + int(chance.random() * calls)
    # The last few calls of one run may not be made in the next.
    while not trials.run(name, side, kind, nth)[1]:
        assert nth > 1, "no fault fired"
        nth //= 2


@pytest.mark.parametrize("name", EVERYTHING)
def test_sample_of_faults(name):
    """Each side meets one fault."""
    chance = random.Random(name)
    with contextlib.closing(Trials()) as trials:
        for side in EVERYTHING[name].sides:
            kinds = [one[2] for one in series() if one[:2] == (name, side)]
            try_one_point(trials, chance, name, side, chance.choice(kinds))


@pytest.mark.parametrize("sample", [
    {"put": "kill", "rm": "ENOSPC", "republish": "EIO"},
    {"rotate-wide": "kill", "put-rotating": "drop", "repair-copy": "malloc"},
], ids="+".join)
def test_sample_of_faults_on_a_bucket(sample):
    with contextlib.closing(Trials(on_bucket=True)) as trials:
        for name, kind in sample.items():
            try_one_point(trials, random.Random(name), name, "daemon1", kind)


@pytest.mark.parametrize("name, side, fault", [
    # A memory whose access file was written and not synced is removed.
    ("create", "daemon1", Fault(Action.FAIL, Call.SYNC, 4)),
    # The next change syncs a record that the last one could not.
    ("put", "client", Fault(Action.FAIL, Call.SYNC, 3, "/keyring")),
    # A directory that was made and not synced is synced by the next command.
    ("create", "client", Fault(Action.KILL, Call.SYNC, 2, "/client")),
    # A replacement whose commit was written and not synced is committed again.
    ("replace", "daemon2", Fault(Action.FAIL, Call.SYNC, 3, ".index-wal")),
    # The owner's lookup finishes a publish that one daemon has not committed.
    ("republish", "daemon1", Fault(Action.FAIL, Call.SYNC, 3, ".index-wal")),
    # A token that is erased at start-up is gone for good, even if the first sync fails.
    ("rotate/swept", "daemon1", Fault(Action.FAIL, Call.SYNC, 2)),
    # The daemon goes on listening after it had no memory for a connection.
    *(("put", "daemon1", Fault(Action.FAIL, Call.ALLOCATE, nth)) for nth in (1, 2, 3)),
    # A segment that fails on its way to the disk fails its change, whichever thread syncs it.
    *(("put-large", "daemon1", Fault(Action.FAIL, Call.SYNC, nth, ".segment")) for nth in (1, 8)),
    # A repeated create commits on the daemon that missed it.
    ("create", "daemon1", Fault(Action.FAIL, Call.SYNC, 3, ".index-wal")),
    # A repair that lost a daemon on the way does not claim success when it is back.
    ("repair-damaged", "daemon1", Fault(Action.FAIL, Call.SEND, 4)),
    # A suspicion whose save failed, and yet is on disk, does not come back after --trust.
    ("repair-damaged", "client", Fault(Action.FAIL, Call.SYNC, 2, "/keyring")),
    # A move that was saved is finished by erasing the old copy.
    ("replace", "client", Fault(Action.KILL, Call.SYNC, 2, "/keyring")),
])
def test_point(name, side, fault):
    with Rig() as rig:
        assert trial(rig, EVERYTHING[name], side, fault)[1], "the fault did not fire"


def test_no_old_ciphertext_stays_in_a_cache_that_failed_to_remove_it():
    with Rig(on_bucket=True) as rig:
        for nth in 1, 2, 3:
            fault = Fault(Action.FAIL, Call.UNLINK, nth)
            assert trial(rig, EVERYTHING["rotate"], "daemon1", fault)[1], "the fault did not fire"


def test_want_of_memory_spoils_no_later_request_to_the_bucket():
    def attempt(nth):
        rig.forget()
        rig.plans["daemon1"].arm(dataclasses.replace(KINDS["malloc"], nth=nth))
        rig.run("put", "s", f"{rig.directory}/f", "--as", nth, code=None)
        calls, _ = rig.plans["daemon1"].disarm()
        if hit_libuv(rig):
            rig.daemons[1].kill()
            rig.daemons[1].start()
        return calls

    with Rig(on_bucket=True) as rig:
        (rig.directory / "f").write_text("x")
        rig.run("create", "s", *servers(rig.daemons[1:2]))
        calls = attempt(0)
        for nth in range(1, calls, calls // 40):
            attempt(nth)
        rig.run("put", "s", f"{rig.directory}/f")


@pytest.mark.parametrize("kind, cold, points", [("openssl", False, 60), ("malloc", True, 20)])
def test_want_of_memory_is_blamed_on_nobody(kind, cold, points):
    """OpenSSL's allocations in a handshake, and all others from the start of a process."""

    def attempt(nth):
        rig.forget()
        rig.plans["client"].arm(dataclasses.replace(KINDS[kind], nth=nth))
        result = rig.run("ls", "s", code=None, cold=cold)
        aborted = result.code == -signal.SIGABRT and hit_libuv(rig)
        assert result.code in (0, 3) or aborted, (nth, result)
        return result.code, *rig.plans["client"].disarm()

    with Rig() as rig:
        rig.run("create", "s", *servers(rig.daemons[:1]))
        calls = attempt(0)[1]
        assert 3 in [attempt(nth)[0] for nth in range(1, calls, max(1, calls // points))]
        rig.run("verify", "s")
