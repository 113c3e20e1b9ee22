"""Seeded random puts, removals, rotations, kills and restarts, against a dictionary of files."""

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
        # The second daemon sweeps more slowly, so changes land at different points on the two.
        self.daemons = [
            lab.daemon("--segment-size", "1M"),
            lab.daemon("--segment-size", "400K", "--threads", 1, env={"ISMR_CPU": "portable"}),
        ]
        make_store(lab, self.daemons)
        self.files, self.rotations = {}, 0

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
        assert states(self.owner, command="verify") == ["ok", "ok"]
        assert stored_slots(self.lab, self.daemons[0]) == stored_slots(self.lab, self.daemons[1])
        status = self.owner.json("status", "s")
        assert status["epoch"] > self.rotations / 2
        for daemon in self.daemons:
            wait_until(lambda daemon=daemon: memory_files(daemon) == TIDY)
            assert disk_used(daemon, "*.segment") <= 1.25 * status["stored_bytes"] + 4 * SLOT_BYTES


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.plain) for s in SEEDS)])
def test_a_store_is_a_dictionary_of_files(lab, seed):
    life = Life(lab, seed)
    moves = {life.put: 6, life.remove: 3, life.get: 3, life.rotate: 3, life.restart: 1}
    for move in life.chance.choices(list(moves), moves.values(), k=80):
        move()
    life.check()
