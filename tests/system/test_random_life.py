"""Seeded random changes, rotations, kills, restarts and partitions, against a dict of files."""

import os
import random
import time

import pytest

from harness import wait_until
from harness.stores import (
    CAPACITY, SLOT_BYTES, TIDY, disk_used, make_store, memory_files, noise, states, stored_slots,
)

# $ISMR_SEEDS gives a longer run.
SEEDS = range(1, int(os.environ.get("ISMR_SEEDS", 2)))
SIZES = [0, 100, CAPACITY, 3 * CAPACITY + 1, 20 * CAPACITY, 90 * CAPACITY]


class Life:
    def __init__(self, lab, seed):
        self.lab, self.owner, self.chance = lab, lab.owner, random.Random(seed)
        self.files, self.rotations = {}, 0
        self.set_up(lab)

    def set_up(self, lab):
        # The second daemon sweeps more slowly, so changes land at different points on the two.
        self.daemons = [
            lab.daemon("--segment-size", "1M"),
            lab.daemon("--segment-size", "400K", "--threads", 1, env={"ISMR_CPU": "portable"}),
        ]
        make_store(lab, self.daemons)

    def attempt(self, *command):
        """Runs a command, and perhaps kills it or a daemon in the middle. Says if it succeeded."""
        process = self.owner.spawn(*command)
        victim = self.chance.choice([process, *self.daemons, *[None] * 6])
        if victim:
            time.sleep(self.chance.random() * 0.04)
            victim.kill()
        code = self.owner.finish(process, code=(0, 3, -9) if victim else 0).code
        if victim in self.daemons:
            victim.start()
        return code == 0

    def content(self, name, *flags):
        result = self.owner.run("get", "s", name, *flags, code=(0, 1))
        return None if result.code else result.stdout

    def change(self, name, content, *command):
        """An interrupted change happens whole or not at all."""
        before = self.files.get(name)
        done = self.attempt(*command)
        after = content if done else self.content(name)
        assert after in (before, content)
        self.files[name] = after

    def pick(self):
        return f"f{self.chance.randrange(8)}"

    def put(self):
        name, content = self.pick(), noise(self.chance.choice(SIZES), self.chance.random())
        (self.lab.directory / name).write_bytes(content)
        self.change(name, content, "put", "s", name)

    def remove(self):
        if self.files.get(name := self.pick()) is not None:
            self.change(name, None, "rm", "s", name)

    def get(self):
        name, flags = self.pick(), self.chance.choice([[], [], ["--pir", "shamir"]])
        assert self.content(name, *flags) == self.files.get(name)

    def rotate(self):
        self.rotations += self.attempt("rotate", "s", *self.chance.choice([[], ["--no-wait"]]))

    def restart(self):
        self.chance.choice(self.daemons).restart()

    def check(self):
        assert {name: self.content(name) for name in self.files} == self.files
        self.owner.run("rotate", "s")
        assert states(self.owner, command="verify") == ["ok"] * len(self.daemons)
        first, *others = (stored_slots(self.lab, daemon) for daemon in self.daemons)
        assert all(other == first for other in others)
        status = self.owner.json("status", "s")
        assert status["epoch"] > self.rotations / 2
        for daemon in self.daemons:
            wait_until(lambda daemon=daemon: memory_files(daemon) == TIDY)
            assert disk_used(daemon, "*.segment") <= 1.25 * status["stored_bytes"] + 4 * SLOT_BYTES


class QuorumLife(Life):
    """Two of three daemons are enough. One may be away for many commands, and any may be killed or
    cut off in the middle of one."""

    def set_up(self, lab):
        self.daemons, self.away = lab.daemons(3, "--segment-size", "1M"), None
        self.links = make_store(lab, [lab.link(daemon) for daemon in self.daemons])

    def attempt(self, *command):
        present = [daemon for daemon in self.daemons if daemon is not self.away]
        link = self.chance.choice(self.links) if self.chance.random() < 0.15 else None
        process = self.owner.spawn(*command, "--quorum", 2, "--timeout", 0.4 if link else 10)
        victim = None if link else self.chance.choice([process, *present, *[None] * 6])
        time.sleep(self.chance.random() * 0.04)
        if link:
            link.partitioned = True
        elif victim:
            victim.kill()
        # A rotation may find a daemon still at work on the last one, which ended without it.
        may_fail = link or victim or command[0] == "rotate"
        code = self.owner.finish(process, code=(0, 3, -9) if may_fail else 0).code
        if link:
            link.partitioned = False
        elif victim in present:
            victim.start()
        return code == 0

    def get(self):
        """A private read would need two daemons in step."""
        name = self.pick()
        assert self.content(name) == self.files.get(name)

    def restart(self):
        """The daemon that was away comes back, and another may leave before it is caught up."""
        if self.away:
            self.away.start()
        self.away = self.chance.choice([*self.daemons, None])
        if self.away:
            self.away.stop()

    def check(self):
        if self.away:
            self.away.start()
        wait_until(lambda: not any(list(d.data.glob("memories/*/token")) for d in self.daemons))
        super().check()


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.plain) for s in SEEDS)])
def test_a_store_is_a_dictionary_of_files(lab, seed):
    life = Life(lab, seed)
    moves = {life.put: 6, life.remove: 3, life.get: 3, life.rotate: 3, life.restart: 1}
    for move in life.chance.choices(list(moves), moves.values(), k=80):
        move()
    life.check()


@pytest.mark.plain
@pytest.mark.parametrize("seed", SEEDS)
def test_a_quorum_keeps_that_through_partitions_and_flapping_daemons(lab, seed):
    life = QuorumLife(lab, seed)
    moves = {life.put: 6, life.remove: 2, life.get: 2, life.rotate: 3, life.restart: 4}
    for move in life.chance.choices(list(moves), moves.values(), k=60):
        move()
    life.check()
