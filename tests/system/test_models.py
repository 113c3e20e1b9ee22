"""Seeded random requests go to an ideal resource and to real daemons, which must answer alike."""

import json
import random

import pytest

from drill_support import UE_SCHEMES, Obstacle, make_array
from harness import servers, wait_until
from models import CUSMR, ByzPrivMultDB, PrivDB, PrivMultDB

SIZE, LENGTH = 6, 32


def outcome(result, value):
    return value if result.code == 0 else None


class RealMemory:
    """The requests of cUSMR, on an array."""

    def __init__(self, lab, scheme, rng):
        self.owner, self.daemons, self.rng = lab.owner, lab.daemons(2, "--drill"), rng
        make_array(self.owner, self.daemons, "--scheme", scheme, slots=SIZE)
        self.watchers = [lab.connect(daemon, self.owner.identity) for daemon in self.daemons]
        self.obstacles, self.leaks, self.written = [], [], []

    def read(self, index):
        method = self.rng.choice([[], ["--pir", "lwe"], ["--pir", "shamir"]])
        result = self.owner.run("read", "s", index, *method, code=(0, 2, 3))
        return outcome(result, result.stdout)

    def write(self, index, value):
        self.written.append(value)
        return outcome(self.owner.run("write", "s", index, input=value, code=(0, 2, 3)), True)

    def ask_update(self):
        self.obstacles = self.obstacles or [Obstacle(daemon) for daemon in self.daemons]
        self.owner.run("rotate", "s", "--no-wait")

    def get_status(self):
        (status,) = {row["need_update"] for row in self.owner.json_lines("drill", "status", "s")}
        assert self.owner.json("status", "s")["rotating"] == status
        return status

    def update(self):
        if self.obstacles:
            for watcher in self.watchers:
                wait_until(lambda w=watcher: w.status(w.memories()[0]).update.error)
                self.obstacles.pop(0).lift()
            self.owner.run("rotate", "s")

    def leak(self, index, once):
        flags = servers([self.rng.choice(self.daemons)]) + ([] if once else ["--unlimited"])
        result = self.owner.run("drill", "leak", "s", index, "--json", *flags, code=(0, 5))
        if result.code != 0:
            return None
        self.leaks.append(bytes.fromhex(json.loads(result.stdout)["hex"]))
        assert len(self.leaks[-1]) == len(self.leaks[0]), "the size tells entries apart"
        assert not any(value in self.leaks[-1] for value in self.written if len(value) >= 8)
        return LENGTH


def memory_requests(rng):
    """A sequence in which each kind of request comes both during an update and outside one."""
    arguments = {
        "read": lambda: [rng.randrange(SIZE + 1)],
        "write": lambda: [rng.randrange(SIZE + 1), rng.randbytes(rng.choice([0, 9, 20, 32, 33]))],
        "leak": lambda: [rng.randrange(2), rng.random() < 0.7],
    }
    weights = {"read": 6, "write": 6, "leak": 3, "get_status": 2, "ask_update": 2, "update": 4}
    while True:
        names = rng.choices(list(weights), weights.values(), k=50)
        requests = [(name, arguments.get(name, list)()) for name in names]
        trial, met = CUSMR(SIZE, LENGTH), set()
        for name, request in requests:
            met.add((name, trial.need_update))
            getattr(trial, name)(*request)
        if len(met) == 2 * len(weights):
            return requests


# Under sanitizers each command is slow to start, and one scheme shows as much as three.
@pytest.mark.parametrize(
    "scheme", [UE_SCHEMES[0], *(pytest.param(s, marks=pytest.mark.plain) for s in UE_SCHEMES[1:])]
)
def test_an_array_is_a_cusmr(lab, scheme):
    rng = random.Random(f"cusmr {scheme}")
    ideal, real = CUSMR(SIZE, LENGTH), RealMemory(lab, scheme, rng)
    for step, (name, request) in enumerate(memory_requests(rng)):
        found, expected = getattr(real, name)(*request), getattr(ideal, name)(*request)
        assert found == expected, (step, name, request)
    real.update()
    assert [real.read(index) for index in range(SIZE)] == ideal.memory


class RealDatabase:
    """The requests of the PIR resources, on a table or, given `scheme`, on an encrypted array. The
    client does the work of query, answer and reconstruct in one command."""

    def __init__(self, lab, count, t, pir, scheme):
        self.lab, self.owner, self.daemons = lab, lab.owner, lab.daemons(count, "--drill")
        self.pir, self.scheme = pir, scheme
        self.flags = ["--collude", t] if pir != "lwe" else []

    def init_complete(self, memory):
        if self.scheme:
            make_array(self.owner, self.daemons, "--scheme", self.scheme, *self.flags, slots=SIZE)
            for index, value in enumerate(memory):
                self.owner.run("write", "s", index, input=value)
            return
        rows = "".join(f"{index},{value.decode()}\n" for index, value in enumerate(memory))
        flags = ["--key", "index", "--pir", self.pir, *self.flags, *servers(self.daemons)]
        (self.lab.directory / "s.csv").write_text("index,value\n" + rows)
        self.owner.run("publish", "s", "s.csv", *flags)

    def retrieve(self, index):
        if self.scheme:
            result = self.owner.run("read", "s", index, "--pir", self.pir, code=(0, 1, 2))
            return outcome(result, result.stdout)
        result = self.owner.run("lookup", "s", index, "--json", code=(0, 1, 2))
        return None if result.code else json.loads(result.stdout)["rows"][0]["value"].encode()

    def drill(self, move, members, *flags):
        chosen = servers(self.daemons[member] for member in members)
        result = self.owner.run("drill", move, "s", "--json", *chosen, *flags, code=(0, 2, 5))
        return outcome(result, [json.loads(line) for line in result.stdout.splitlines()])


def compare_retrieval(ideal, real, rng):
    index = rng.randrange(SIZE + 1)
    ideal.query(index)
    if isinstance(ideal, ByzPrivMultDB):
        for server in ideal.byzantines or [rng.randrange(ideal.servers)]:
            flags = ["--silent"] if rng.random() < 0.15 else []
            told = real.drill("bad-answer", [server], *flags)
            assert (told and True) == ideal.bad_answer(server)
    for server in range(ideal.servers):
        ideal.answer(server)
    assert real.retrieve(index) == ideal.reconstruct()


def compare_history(ideal, real, server):
    """An ideal history says only that a query came. So the real ones must all look alike."""
    history = real.drill("history", [server])
    assert (history is None) == (ideal.get_hist(server) is None)
    queries = [entry for entry in history or () if entry["request"] == "query"]
    assert len({(entry["slot"], entry["count"], entry["received"]) for entry in queries}) <= 1
    if server not in (getattr(ideal, "byzantines", None) or ()):
        assert all(entry["answer"] == "honest" for entry in queries)
    return len(queries)


def compare_forming(ideal, real, rng, role, size):
    members = rng.sample(range(ideal.servers), min(ideal.servers, size))
    assert (real.drill(role, members) and True) == getattr(ideal, f"form_{role}")(members)


# The number of daemons, t, u (None for no Byzantines), the retrieval, and an array's encryption.
SYSTEMS = [
    (1, 1, None, "lwe", None),
    (3, 2, None, "shamir", None),
    (3, 1, None, "ldc", None),
    (2, 2, 1, "lwe", None),
    (4, 1, 2, "shamir", None),
    (5, 1, 1, "ldc", None),
    *((1, 1, None, "lwe", scheme) for scheme in UE_SCHEMES),
    *((3, 1, 1, "shamir", scheme) for scheme in UE_SCHEMES),
]


@pytest.mark.parametrize("system", SYSTEMS, ids=lambda system: "-".join(map(str, system)))
def test_private_reads_are_a_private_database(lab, system):
    count, t, u, pir, scheme = system
    rng = random.Random(str(system))
    real = RealDatabase(lab, count, t, pir, scheme)
    if u is not None:
        ideal = ByzPrivMultDB(SIZE, count, t, u)
    else:
        ideal = PrivMultDB(SIZE, count, t) if count > 1 else PrivDB(SIZE)

    ideal.init(b"entry %d" % index for index in range(SIZE))
    ideal.write(rng.randrange(SIZE), b"written later")
    ideal.query(0)
    assert real.retrieve(0) == ideal.reconstruct()
    ideal.init_complete()
    real.init_complete(ideal.memory)

    # A role is asked for with one daemon too many, with as many as allowed, and once more.
    roles = {"coalition": t if count > 1 else None, "byzantines": u}
    sizes = {role: [most + 1, most, 1] for role, most in roles.items() if most}
    moves = ["retrieve"] * 5 + ["history"] * 2 + list(sizes) * 3
    for move in rng.sample(moves, len(moves)) + ["retrieve"] * 4:
        if move == "retrieve":
            compare_retrieval(ideal, real, rng)
        elif move == "history":
            compare_history(ideal, real, rng.randrange(count))
        else:
            compare_forming(ideal, real, rng, move, sizes[move].pop(0))

    assert sum(compare_history(ideal, real, member) for member in ideal.coalition) > 0
    if u is not None:
        honest = min(set(range(count)) - ideal.byzantines)
        assert real.drill("bad-answer", [honest]) == ideal.bad_answer(honest)
        assert any("epsilon" in history for history in ideal.histories)
