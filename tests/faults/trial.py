"""One fault in one operation, and all that must hold afterwards."""

import contextlib
import re
import signal
import subprocess
from os.path import basename

from harness import wait_until

from .order import problems_in, tokens_in
from .rig import Action, Call, Fault

DISK = Call.WRITE | Call.SYNC | Call.RENAME | Call.UNLINK | Call.CREATE | Call.RESIZE
KINDS = {
    "kill": Fault(Action.KILL, DISK | Call.SEND),
    "EIO": Fault(Action.FAIL, DISK),
    "ENOSPC": Fault(Action.FULL, Call.WRITE | Call.CREATE | Call.RESIZE),
    "short": Fault(Action.SHORT, Call.WRITE),
    "drop": Fault(Action.FAIL, Call.SEND),
    "silent": Fault(Action.FULL, Call.SEND),  # a partition: nothing that it sends arrives
    "malloc": Fault(Action.FAIL, Call.ALLOCATE),
    "openssl": Fault(Action.FAIL, Call.OPENSSL),
}

# A lock file is empty, and a cache's draft goes when that cache is next written.
IN_HOME = re.compile(
    r"identity|keyring/s\.key|(locks|seen)/.+|cache/\w+\.(directory|store/|\w+\.manifest).*"
)
IN_DAEMON = re.compile(
    r"format|identity|lock|reserve|"
    r"memories/\w+/(access|\d+\.index(-wal)?|\d+-\d+\.(segment|packing))"
)
IN_DAEMON_ON_BUCKET = re.compile(rf"(?!.*\.segment)({IN_DAEMON.pattern})|claim|storage|cache/\d+")


def hit_libuv(rig):
    return any(event[1:3] == ["fault", "libuv"] for event in rig.trace())


def strike(rig, operation, side, fault):
    """Runs the command under a fault. Returns its result, the calls counted, and whether it fired.
    A daemon that is down is started under the fault as well; one that dies of it stays down."""
    command = operation.command(rig)
    victim = next((daemon for daemon in rig.daemons if daemon.data.name == side), None)
    for daemon in rig.daemons:
        if daemon is not victim and not daemon.process:
            daemon.start()

    rig.plans[side].arm(fault)
    try:
        if victim and not victim.process:
            with contextlib.suppress(AssertionError):  # Its status is judged below.
                victim.start()
        result = rig.run(*command, code=None)
        operation.settle(rig, rig.plans[side].has_fired)
    finally:
        seen, fired = rig.plans[side].disarm()

    death = -signal.SIGKILL if fired and fault.action == Action.KILL else None
    # libuv aborts if it cannot grow its table of descriptors, which is then as good as a kill.
    if fired and fault.calls == Call.ALLOCATE and hit_libuv(rig):
        if victim:
            with contextlib.suppress(subprocess.TimeoutExpired):
                victim.process.wait(1)
        if (victim.process.returncode if victim else result.code) == -signal.SIGABRT:
            death = -signal.SIGABRT
    if victim and victim.process and death:
        victim.wait()
    if victim and not victim.process:
        assert fired and victim.status == (death or 3), victim.status
    if death and not victim:
        assert result.code == death, result
    elif result.code not in [0, *operation.repeat_codes * hasattr(operation, "first")]:
        assert fired and result.code in operation.failure_codes and result.stderr, result
        assert side not in operation.spared, result
    return result, seen, fired


def interrupt(rig, operation):
    side, fault, commits = operation.first
    _, _, fired = strike(rig, operation, side, fault)
    assert fired, "the first fault did not fire"
    for index in commits:
        record, connection = rig.record(), rig.daemons[index].connect(rig.identity)
        connection.call(record.id, commit={"change": record.next.head})


def revive(rig):
    """All that an operator does: start what is dead, and restart what could not load a memory."""
    for daemon in rig.daemons:
        if daemon.process:
            assert daemon.process.poll() is None, f"ismrd died with {daemon.process.poll()}"
        if not daemon.process or "is out of service: " in daemon.log:
            daemon.restart()


def files_under(root):
    return [path for path in root.rglob("*") if path.is_file()]


def strays(rig, holders):
    places = {d.data: IN_DAEMON_ON_BUCKET if d in rig.remote else IN_DAEMON for d in rig.daemons}
    found = [
        path
        for root, allowed in {rig.home: IN_HOME, **places}.items()
        for path in files_under(root)
        if not allowed.fullmatch(str(path.relative_to(root)))
    ]
    for index, daemon in enumerate(rig.daemons):
        objects = list(rig.objects(daemon))
        names = map(basename, [*daemon.data.glob("memories/*/*"), *objects])
        volumes = {re.match(r"\d*", name)[0] for name in names}
        if index not in holders or len(volumes - {""}) > 1:
            found += files_under(daemon.data / "memories") + objects
    return found


def require_tidy(rig, holders):
    # A daemon clears up after a lost connection in its own time, and deletes objects in batches.
    with contextlib.suppress(TimeoutError):
        wait_until(lambda: not strays(rig, holders), 20 if rig.bucket else 3)
    assert not (found := strays(rig, holders)), f"left behind: {found}"


def require_erased(rig, secrets):
    for root in rig.home, *(daemon.data for daemon in rig.daemons):
        for path in files_under(root):
            with contextlib.suppress(FileNotFoundError):  # Compaction may be at work.
                content = path.read_bytes()
                assert not any(secret in content for secret in secrets), f"{path} keeps a secret"
    for daemon in rig.remote:
        for key, content in rig.bucket.contents(f"{daemon.key_prefix}/segments/").items():
            assert not any(secret in content for secret in secrets), f"{key} keeps a secret"


def require_no_suspect(rig, allowed=0):
    record = rig.record()
    assert not record or not record.suspects & ~allowed, "an honest daemon is a suspect"


def trial(rig, operation, side, fault):
    """Returns the calls counted, and whether the fault fired. Unless it raises, it leaves the rig
    empty for the next."""
    rig.forget()
    operation.prepare(rig)
    start = rig.record()
    old_slots = operation.old_slots(rig)
    if operation.outlasts_restart:
        rig.empty_caches()
    if hasattr(operation, "first"):
        interrupt(rig, operation)
    result, seen, fired = strike(rig, operation, side, fault)
    revive(rig)

    # Reading the store finishes any interrupted work. So read first only in every other trial, and
    # in the rest leave that work to the repeated command.
    if result.code != 0 and fault.nth % 2:
        assert operation.view(rig) in (operation.before, operation.after), "data is lost"
    require_no_suspect(rig, operation.may_suspect)
    if result.code != 0 or "may still hold" in result.stderr:
        again = rig.run(*operation.command(rig), code=None)
        assert again.code in [0, *operation.repeat_codes], f"the next run failed: {again}"
        # A repeat that finds its work already done may exit before it has brought every daemon up
        # to date, so run a command that does.
        if again.code != 0 and not operation.repeat_finishes:
            rig.run("status", "s")
    operation.finish(rig)

    # Compare the replicas before reading the store again, since a read could finish work that
    # should be complete by now.
    first, second = (rig.replica(rig.daemons[index]) for index in operation.holders)
    assert first == second, "the replicas differ"
    record = rig.record()
    assert not record.next.version and not record.store.token, "the record is unfinished"
    assert operation.view(rig) == operation.after, "data is lost"
    rig.run("verify", "s")
    require_no_suspect(rig)
    require_tidy(rig, operation.holders)
    trace = rig.trace()
    if operation.rotates:
        assert record.epoch > start.epoch and tokens_in(trace)
        require_erased(rig, {start.store.key[:32], *tokens_in(trace), *old_slots})
    assert not (problems := problems_in(trace, bool(operation.spared))), "; ".join(problems)
    if rig.bucket:
        rig.empty_caches()
        assert rig.replica(rig.daemons[operation.holders[1]]) == second, "the bucket lacks data"

    rig.run("destroy", "s")
    require_tidy(rig, [])
    rig.clear_home()
    return seen, fired
