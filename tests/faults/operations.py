"""The commands under test: what each starts from, and what a reader sees before and after it.
The store or table is always named "s", and starts on the first two daemons."""

import json
import shutil

from harness import damage_slot, overwrite_slot, servers
from harness.damage import add_noise
from harness.stores import CAPACITY, noise

from .rig import Action, Call, Fault

# Nine slots fill more than one run, and the small files share one.
FILES = {"a": noise(8 * CAPACITY + 100, 1), "b": noise(300, 2), "c": noise(200, 3)}
ROWS = {f"k{i}": f"first {i}" for i in range(4)}
NEW_ROWS = {f"k{i}": f"second {i}" for i in range(1, 6)}


def read_tree(root):
    return {path.name: path.read_bytes() for path in root.iterdir()}


def write_tree(root, files):
    shutil.rmtree(root, ignore_errors=True)
    root.mkdir()
    for name, content in files.items():
        (root / name).write_bytes(content)
    return root


class Operation:
    before = after = FILES
    sides = ["client", "daemon1"]
    repeat_codes = [0]  # the exit codes of a second run, if the first had taken effect
    repeat_finishes = False
    failure_codes = [3]
    holders = [0, 1]  # the daemons that hold a copy afterwards
    may_suspect = 0
    rotates = False

    def prepare(self, rig):
        rig.run("create", "s", *servers(rig.daemons[:2]))
        rig.run("put", "s", write_tree(rig.directory / "t", FILES))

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

    def command(self, rig):
        return "rotate", "s"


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


class AfreshInRotation(Afresh):
    """A repair with no sound copy, of daemons that became suspects before they got a rotation's
    token."""

    def prepare(self, rig):
        Operation.prepare(self, rig)
        for daemon in rig.daemons[:2]:
            for slot in range(rig.record().now.slots):
                overwrite_slot(daemon, rig.identity, slot, add_noise(5000))
        rig.run("rotate", "s", code=4)


class Replace(Operation):
    sides = ["client", "daemon1", "daemon2"]
    holders = [0, 2]

    def command(self, rig):
        return "repair", "s", "--replace", rig.daemons[1].url, rig.daemons[2].url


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


def interrupted(operation, side, calls, suffix, nth=1, commits=()):
    """The operation after a first fault: `side` was killed at that call. The daemons in `commits`
    were then told to commit. A daemon that died is started under the second fault."""

    class Interrupted(operation):
        sides = sorted({"client", side if side != "client" else operation.sides[-1]})
        repeat_finishes = False
        first = side, Fault(Action.KILL, calls, nth, suffix), commits

    return Interrupted()


OPERATIONS = {
    "create": Create(),
    "put": Put(),
    "rm": Remove(),
    "publish": Publish(),
    "republish": Republish(),
    "rotate": Rotate(),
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
    "rm/staged": interrupted(Remove, "daemon1", Call.SYNC, "/data.mdb", nth=2),
    "republish/prepared": interrupted(Republish, "daemon1", Call.RENAME, "/prepared.mdb"),
    "rotate/token-unsent": interrupted(Rotate, "client", Call.SYNC, "/keyring", nth=2),
    "rotate/half-done": interrupted(Rotate, "daemon1", Call.SYNC, "/rotation.mdb", nth=3),
    "rotate/swapped": interrupted(Rotate, "daemon1", Call.UNLINK, "/token"),
    "repair-copy/prepared": interrupted(Rebuild, "daemon1", Call.RENAME, "/prepared.mdb"),
    "replace/unsaved": interrupted(Replace, "client", Call.RENAME, "/s.key.new"),
}
