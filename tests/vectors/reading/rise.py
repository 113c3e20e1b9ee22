"""docs/schemes/rise.md."""

from . import shine
from .primitives import ORDER, blake2b, chacha20, le, number, plus, split, times

ID = 3


def pairs(ciphertext):
    half = len(ciphertext) // 2
    return list(zip(split(ciphertext[:half], 32), split(ciphertext[half:], 32)))


def token(key, next_key, seed):
    return shine.token(key, next_key, seed) + times(number(next_key)) + seed


def decrypt(key, ciphertext, epoch):
    unmask = -pow(number(key), -1, ORDER)
    return shine.unembed([plus(b, times(unmask, a)) for a, b in pairs(ciphertext)]), False


def update(token, ciphertext, slot):
    ratio, public, seed = split(token, 32)
    stream = chacha20(blake2b(le(slot, 8) + ciphertext, key=seed), bytes(8), len(ciphertext))
    firsts = seconds = b""
    for (a, b), r in zip(pairs(ciphertext), map(number, split(stream, 64))):
        firsts += plus(times(number(ratio), a), times(r, public))
        seconds += plus(b, times(r))
    return firsts + seconds
