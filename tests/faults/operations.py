"""The commands under test: what each starts from, and what a reader sees before and after it.
The store or table is always named "s", and starts on the first two daemons."""

import contextlib
import json
import shutil

from harness import damage_slot, overwrite_slot, servers, wait_until
from harness.damage import add_noise
from harness.releases import ismrd_of
from harness.stores import CAPACITY, SLOT_BYTES, noise

from .rig import Action, Call, Fault

# Nine slots fill more than one run, and the small files share one.
FILES = {"a": noise(8 * CAPACITY + 100, 1), "b": noise(300, 2), "c": noise(200, 3)}
WIDE = {**FILES, "wide": noise(30 * CAPACITY, 7)}
ROWS = {f"k{i}": f"first {i}" for i in range(4)}
NEW_ROWS = {f"k{i}": f"second {i}" for i in range(1, 6)}
BALLAST = {f"b{i}": "b" * 200 for i in range(1000)}


def read_tree(root):
    return {path.name: path.read_bytes() for path in root.iterdir()}


def write_tree(root, files):
    shutil.rmtree(root, ignore_errors=True)
    root.mkdir()
    for name, content in files.items():
        (root / name).write_bytes(content)
    return root


class Operation:
    stored = before = after = FILES
    sides = ["client", "daemon1"]
    repeat_codes = [0]  # the exit codes of a second run, if the first had taken effect
    repeat_finishes = False
    failure_codes = [3]
    holders = [0, 1]  # the daemons that hold a copy afterwards
    may_suspect = 0
    rotates = False
    outlasts_restart = True  # what `prepare` has set up
    suits_bucket = True
    spared = []  # the sides that a quorum does without, so that no fault there fails the command

    def prepare(self, rig):
        rig.run("create", "s", *servers(rig.daemons[:2]))
        rig.run("put", "s", write_tree(rig.directory / "t", self.stored))

    def old_slots(self, rig):
        """Pieces of ciphertext that a rotation must leave on no disk."""
        return set()

    def settle(self, rig, has_fired):
        """Lets the daemons do, still under the fault, what the command has left them to do."""

    def finish(self, rig):
        """Ends what the command is not meant to end."""

    def view(self, rig):
        """None if there is no such store."""
        target = rig.directory / "view"
        shutil.rmtree(target, ignore_errors=True)
        rig.run("get", "s", "t", "-o", target)
        return read_tree(target)


class Create(Operation):
    before, after = None, b""
    repeat_codes = [2]
    repeat_finishes = True

    def prepare(self, rig):
        pass

    def command(self, rig):
        return "create", "s", *servers(rig.daemons[:2])

    def view(self, rig):
        result = rig.run("ls", "s", code=None)
        assert result.code in (0, 1), result.stderr
        return None if result.code else result.stdout


class Put(Operation):
    after = {**FILES, "b": noise(2 * CAPACITY, 4)}

    def command(self, rig):
        return "put", "s", write_tree(rig.directory / "t", self.after) / "b", "--as", "t/b"


class Remove(Operation):
    after = {"b": FILES["b"], "c": FILES["c"]}
    repeat_codes = [1]

    def command(self, rig):
        return "rm", "s", "t/a"


class Rotate(Operation):
    rotates = True

    def old_slots(self, rig):
        slots = rig.replica(rig.daemons[0])[1] if not rig.record().store.token else b""
        pieces = (slots[at : at + 64] for at in range(0, len(slots), SLOT_BYTES))
        return set(filter(any, pieces))

    def command(self, rig):
        return "rotate", "s"


class RotateWide(Rotate):
    """A rotation of three segments, two at a time."""

    stored = before = after = WIDE
    sides = ["daemon1"]


class LargeSegments:
    """Segments that go to the disk in more than one piece."""

    outlasts_restart = False

    def prepare(self, rig):
        daemon = rig.daemons[1]
        flags, daemon.flags = daemon.flags, [*daemon.flags[:-1], "2300K"]
        daemon.restart().flags = flags
        super().prepare(rig)

    def finish(self, rig):
        rig.daemons[1].restart()


class PutLarge(LargeSegments, Put):
    """The client sends one batch while it encrypts another, and the daemon syncs each of the first
    two segments while it fills the next."""

    after = {**FILES, "b": noise(180 * CAPACITY, 8)}


class RotateLarge(LargeSegments, Rotate):
    stored = before = after = {**FILES, "b": noise(90 * CAPACITY, 8)}
    sides = ["daemon1"]


def wait_for(condition, has_fired):
    with contextlib.suppress(TimeoutError):
        wait_until(lambda: has_fired() or condition(), 5)


class Compact(Operation):
    """A removal that leaves half of a segment dead."""

    stored = before = {**WIDE, "0": noise(7 * CAPACITY, 5), "a": noise(16 * CAPACITY, 6)}
    after = {name: content for name, content in before.items() if name != "a"}
    sides = ["daemon1"]
    repeat_codes = [1]

    def command(self, rig):
        return "rm", "s", "t/a"

    def is_compact(self, rig):
        size = sum(map(len, self.after.values())) * SLOT_BYTES // CAPACITY
        return rig.segment_bytes(rig.daemons[1]) < 1.25 * size

    def settle(self, rig, has_fired):
        wait_for(lambda: self.is_compact(rig), has_fired)

    def finish(self, rig):
        # A daemon that has failed waits some seconds before it compacts again.
        if "has stalled" in rig.daemons[1].log:
            rig.daemons[1].restart()
        wait_until(lambda: self.is_compact(rig))


class PutInRotation(Operation):
    """A change that lands on both daemons before their sweeps, which then meet the fault too."""

    stored = before = WIDE
    after = {**WIDE, "b": Put.after["b"]}
    command = Put.command
    rotates = True
    outlasts_restart = False

    def prepare(self, rig):
        super().prepare(rig)
        rig.begin_held_rotation()

    def settle(self, rig, has_fired):
        rig.release_rotation()
        wait_for(lambda: not list(rig.daemons[1].data.glob("memories/*/token")), has_fired)

    def finish(self, rig):
        rig.run("rotate", "s")


class Migrate(Put):
    """The first start of a daemon on what release 0.1.0 left, and then a change."""

    stored = before = WIDE
    after = PutInRotation.after
    sides = ["daemon1"]
    suits_bucket = False  # a directory is migrated on its own disk

    def leave_unfinished(self, rig):
        pass

    def prepare(self, rig):
        daemon = rig.daemons[1]
        daemon.stop()
        (daemon.data / "format").write_text("ismrd 1\n")
        (daemon.data / "reserve").unlink(missing_ok=True)
        program, flags = daemon.program, daemon.flags
        daemon.program, daemon.flags = ismrd_of("0.1.0"), flags[:-2]
        daemon.start()
        daemon.program, daemon.flags = program, flags
        super().prepare(rig)
        self.leave_unfinished(rig)
        if daemon.process:
            daemon.kill()
        rig.forget_events_of("daemon1")
        rig.plans["daemon1"].claim_room(1 << 20)  # too little for a second copy


def run_until_killed(rig, side, fault, *command):
    rig.plans[side].arm(fault)
    rig.run(*command, code=None)
    assert rig.plans[side].disarm()[1], "the first fault did not fire"


class MigratePrepared(Migrate):
    """The change is journalled, and release 0.1.0 has prepared it."""

    def leave_unfinished(self, rig):
        fault = Fault(Action.KILL, Call.SYNC, 2, "/keyring")
        run_until_killed(rig, "client", fault, *super().command(rig))

    def command(self, rig):
        return "ls", "s"

    def finish(self, rig):
        rig.run("status", "s")


class MigrateRotating(Migrate):
    """Release 0.1.0 has stored a part of a rotation."""

    after = WIDE
    rotates = True
    command = Rotate.command

    def leave_unfinished(self, rig):
        fault = Fault(Action.KILL, Call.SYNC, 4, "/rotation.mdb")
        run_until_killed(rig, "daemon1", fault, "rotate", "s")
        rig.daemons[1].wait()


class Rebuild(Operation):
    """A repair of a daemon that has lost its copy."""

    def prepare(self, rig):
        super().prepare(rig)
        rig.daemons[1].connect(rig.identity).call(rig.record().id, destroy={})

    def command(self, rig):
        return "repair", "s"


class Mend(Operation):
    """A repair of a damaged copy from a sound one."""

    may_suspect = 0b10
    failure_codes = [3, 4]  # The damaged copy may be the only one in reach.

    def prepare(self, rig):
        super().prepare(rig)
        damage_slot(rig.daemons[1], rig.identity, 3)

    def command(self, rig):
        return "repair", "s", "--trust"


class Afresh(Mend):
    """A repair with no sound copy, which encrypts every slot afresh."""

    may_suspect = 0b11

    def prepare(self, rig):
        super().prepare(rig)
        damage_slot(rig.daemons[0], rig.identity, 2)


def add_noise_unless_discarded(slot):
    return add_noise(5000)(slot) if any(slot) else slot


class AfreshInRotation(Afresh):
    """A repair with no sound copy, of daemons that became suspects before they got a rotation's
    token."""

    def prepare(self, rig):
        Operation.prepare(self, rig)
        for daemon in rig.daemons[:2]:
            for slot in range(rig.record().now.slots):
                overwrite_slot(daemon, rig.identity, slot, add_noise_unless_discarded)
        rig.run("rotate", "s", code=4)


class Replace(Operation):
    sides = ["client", "daemon1", "daemon2"]
    holders = [0, 2]

    def command(self, rig):
        return "repair", "s", "--replace", rig.daemons[1].url, rig.daemons[2].url


class WithQuorum:
    """One of the two daemons is enough."""

    spared = ["daemon1"]

    def command(self, rig):
        return *super().command(rig), "--quorum", 1

    def finish(self, rig):
        assert self.view(rig) == self.after, "an acknowledged change is lost"
        await_daemons_of(rig)
        rig.run(*self.catch_up(rig))

    def catch_up(self, rig):
        """A change that needs every daemon, and leaves the content as it is."""
        return "put", "s", write_tree(rig.directory / "t", self.after)


def await_daemons_of(rig):
    """Lets a daemon that was left with a token finish. One that has stalled is restarted."""
    for daemon in rig.daemons[:2]:
        if "has stalled" in daemon.log:
            daemon.restart()
        wait_until(lambda daemon=daemon: not list(daemon.data.glob("memories/*/token")))


class PutWithQuorum(WithQuorum, Put):
    pass


class RotateWithQuorum(WithQuorum, Rotate):
    pass


class PutAfterAbsence(PutWithQuorum):
    """A daemon that flaps: it has missed a change, and meets the fault as it is caught up."""

    stored = {**FILES, "c": noise(CAPACITY, 9)}
    sides = ["client", "daemon0", "daemon1"]

    def miss(self, rig):
        rig.run("put", "s", write_tree(rig.directory / "t", FILES), "--quorum", 1)

    def prepare(self, rig):
        super().prepare(rig)
        rig.daemons[1].stop()
        self.miss(rig)
        rig.daemons[1].start()


class PutAfterMissedRotation(PutAfterAbsence):
    stored = FILES

    def miss(self, rig):
        rig.run("rotate", "s", "--quorum", 1)


class Publish(Operation):
    before, after = None, ROWS

    def prepare(self, rig):
        pass

    def command(self, rig, rows=None):
        path = rig.directory / "rows.csv"
        path.write_text("k,v\n" + "".join(f"{k},{v}\n" for k, v in (rows or self.after).items()))
        return "publish", "s", path, "--key", "k", *servers(rig.daemons[:2])

    def view(self, rig):
        result = rig.run("lookup", "s", *{**ROWS, **NEW_ROWS}, "--json", code=None)
        # Exit code 1 is the normal result, since each version lacks one of the keys. If the table
        # does not exist, ismr takes "s" for a descriptor's path, and says that it is neither.
        assert result.code == 1 or "neither a table" in result.stderr, result.stderr
        answers = map(json.loads, result.stdout.splitlines())
        return {row["k"]: row["v"] for answer in answers for row in answer["rows"]} or None


class Republish(Publish):
    before, after = ROWS, NEW_ROWS

    def prepare(self, rig):
        rig.run(*self.command(rig, ROWS))


class RepublishPacked(Republish):
    """Its table is too large to download, so that the daemons make packings and answer queries."""

    def command(self, rig, rows=None):
        return *super().command(rig, {**(rows or self.after), **BALLAST}), "--pir", "rlwe"


class Update(Republish):
    """With these flags, it changes only the journal."""

    flags = []

    def prepare(self, rig):
        rig.run(*super().command(rig, {**ROWS, **BALLAST}))

    def command(self, rig, rows=None):
        path = super().command(rig, rows)[2]
        return "update", "s", path, "--delete", "k0", *self.flags


class Fold(Update):
    """The new rows are shorter than the old, so that they fit in place."""

    flags = ["--fold"]
    after = {"k1": "2", "k2": "2", "k3": "2"}


class LayOutAnew(Update):
    after = {**NEW_ROWS, "k5": "long " * 10000}


def interrupted(operation, side, calls, suffix, nth=1, commits=()):
    """The operation after a first fault: `side` was killed at that call. The daemons in `commits`
    were then told to commit. A daemon that died is started under the second fault."""

    class Interrupted(operation):
        sides = sorted({"client", side if side != "client" else operation.sides[-1]})
        repeat_finishes = False
        first = side, Fault(Action.KILL, calls, nth, suffix), commits
        suits_bucket = suffix != ".segment"

    return Interrupted()


OPERATIONS = {
    "create": Create(),
    "put": Put(),
    "put-large": PutLarge(),
    "rm": Remove(),
    "publish": Publish(),
    "republish": Republish(),
    "republish-packed": RepublishPacked(),
    "update": Update(),
    "update-fold": Fold(),
    "update-anew": LayOutAnew(),
    "rotate": Rotate(),
    "rotate-wide": RotateWide(),
    "rotate-large": RotateLarge(),
    "put-rotating": PutInRotation(),
    "put-quorum": PutWithQuorum(),
    "rotate-quorum": RotateWithQuorum(),
    "put-returned": PutAfterAbsence(),
    "put-unrotated": PutAfterMissedRotation(),
    "compact": Compact(),
    "migrate": Migrate(),
    "migrate-prepared": MigratePrepared(),
    "migrate-rotating": MigrateRotating(),
    "repair-copy": Rebuild(),
    "repair-damaged": Mend(),
    "repair-afresh": Afresh(),
    "repair-rotating": AfreshInRotation(),
    "replace": Replace(),
}

# A command syncs the directory "keyring" after it loads a record, and after each rename of one.
RECOVERIES = {
    "create/journalled": interrupted(Create, "client", Call.SYNC, "/keyring", nth=2),
    "put/half-committed": interrupted(Put, "client", Call.SYNC, "/keyring", nth=2, commits=[0]),
    "rm/staged": interrupted(Remove, "daemon1", Call.SYNC, ".index-wal"),
    "republish/committed": interrupted(Republish, "daemon1", Call.UNLINK, ".index"),
    "rotate/token-unsent": interrupted(Rotate, "client", Call.SYNC, "/keyring", nth=2),
    "rotate/token-saved": interrupted(Rotate, "daemon1", Call.WRITE, ".index-wal"),
    "rotate/half-done": interrupted(RotateWide, "daemon1", Call.UNLINK, ".segment"),
    "rotate/swept": interrupted(Rotate, "daemon1", Call.UNLINK, "/token"),
    "repair-copy/prepared": interrupted(Rebuild, "daemon1", Call.SYNC, ".index-wal", nth=2),
    "replace/unsaved": interrupted(Replace, "client", Call.RENAME, "/s.key.new"),
}
