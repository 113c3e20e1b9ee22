"""Damage to a stored slot, as a bad disk would do it: in the daemon's file, while it runs."""

import contextlib
import mmap

from .connection import Connection


def flip(data, offset=0, mask=0xFF):
    """`data` with one byte altered."""
    altered = bytearray(data)
    altered[offset] ^= mask
    return bytes(altered)


def overwrite_slot(daemon, owner, index, alter, memory=None):
    """Puts `alter(old)` in place of a slot, and returns `old`. `owner` is a Client or an Identity.
    `memory` may be left out if the owner has only one. The slot is found by its content, so any
    other with the same bytes changes too."""
    with contextlib.closing(Connection(daemon, getattr(owner, "identity", owner))) as connection:
        if memory is None:
            (memory,) = connection.memories()
        old = connection.read(memory, index)
        assert any(old), "a slot of zeros cannot be found by its content"
        new = alter(old)
        for path in daemon.files():
            if path.stat().st_size >= len(old):
                with open(path, "r+b") as file, mmap.mmap(file.fileno(), 0) as content:
                    at = 0
                    while (at := content.find(old, at)) >= 0:
                        content[at : at + len(old)] = new
                        at += len(old)
        assert connection.read(memory, index) == new, "the daemon does not serve the damage"
    return old


def damage_slot(daemon, owner, index, memory=None):
    """Inverts 64 bytes in the middle of a slot: more than any scheme's noise could absorb."""

    def invert(old):
        start = max(len(old) // 2 - 32, 0)
        return old[:start] + bytes(b ^ 0xFF for b in old[start : start + 64]) + old[start + 64 :]

    return overwrite_slot(daemon, owner, index, invert, memory)


def add_noise(amount):
    """For overwrite_slot: alters one coefficient of a blmr slot. 5000 leaves it authentic but
    noisy, and 50000 makes it fail."""

    def alter(slot):
        low = int.from_bytes(slot[32:36], "little")
        low += amount if low < 1 << 31 else -amount
        return slot[:32] + low.to_bytes(4, "little") + slot[36:]

    return alter
