"""docs/schemes/shine.md, with the embedding that rise shares."""

import functools

from .primitives import ORDER, chacha20, hchacha20, le, number, require, split, times, xor

ID = 2


def block_of(key, tweak, element):
    """Inverts E: undoes the permutation, and drops the counter."""
    keys, left, right = split(chacha20(key, le(tweak, 8), 256), 32), element[:16], element[16:]
    for j in reversed(range(8)):
        if j % 2 == 0:
            right = xor(right, le(number(hchacha20(keys[j], left)[:16]) % 2**127, 16))
        else:
            left = xor(left, le(number(hchacha20(keys[j], right)[:16]) & ~1, 16))
    return (left + right)[1:31]


def unembed(elements):
    key = block_of(bytes(32), 0, elements[0]) + b"\1\0"
    blocks = [block_of(key, i, elements[i]) for i in range(1, len(elements) - 1)]
    require(block_of(key, 0, elements[-1]) == functools.reduce(xor, blocks))
    return b"".join(blocks)


def token(key, next_key, seed):
    return le(number(next_key) * pow(number(key), -1, ORDER) % ORDER, 32)


def decrypt(key, ciphertext, epoch):
    inverse = pow(number(key), -1, ORDER)
    return unembed([times(inverse, element) for element in split(ciphertext, 32)]), False


def update(token, ciphertext, slot):
    return b"".join(times(number(token), element) for element in split(ciphertext, 32))
