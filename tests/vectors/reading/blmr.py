"""docs/schemes/blmr.md. A ring element is the list of its evaluations."""

import itertools

from cryptography.hazmat.primitives.keywrap import aes_key_unwrap, aes_key_wrap

from .primitives import aes_ctr, blake2b, le, number, require, split

ID = 1
DEGREE, Q, PSI = 2048, 2**48 - 16383, 159483539026509
INVERSE_ROOTS = [pow(PSI, -int(f"{i:011b}"[::-1], 2), Q) for i in range(DEGREE)]


def values(data):
    return [number(value) for value in split(data, 6)]


def pack(numbers):
    return b"".join(le(value % Q, 6) for value in numbers)


def stream(label, seed, nonce, block, attempt):
    key = blake2b(label.ljust(16, b"\0") + seed + nonce)
    return aes_ctr(key, le(block, 4) + le(attempt, 4) + bytes(8), 6 * DEGREE)


def uniform(label, seed, nonce, block):
    streams = (values(stream(label, seed, nonce, block, t)) for t in itertools.count())
    return next(element for element in streams if max(element) < Q)


def secret(key):
    return uniform(b"ismr blmr key", key[:32], bytes(24), 0)


def noise(data, j):
    ones = [(data[384 * (j // 64) + 64 * p + j % 64] & 127).bit_count() for p in range(6)]
    return sum(ones[:3]) - sum(ones[3:])


def interpolate(evaluations):
    """The coefficients of the element with these evaluations: an inverse number-theoretic
    transform, whose input is in the bit-reversed order of the docs."""
    out, size = list(evaluations), 1
    while size < DEGREE:
        for start in range(0, DEGREE, 2 * size):
            root = INVERSE_ROOTS[(DEGREE + start) // (2 * size)]
            for at in range(start, start + size):
                a, b = out[at], out[at + size]
                out[at], out[at + size] = (a + b) % Q, (a - b) * root % Q
        size *= 2
    scale = pow(DEGREE, -1, Q)
    return [value * scale % Q for value in out]


def evaluate(coefficients):
    """The reverse of `interpolate`."""
    out, size = list(coefficients), DEGREE // 2
    while size:
        for start in range(0, DEGREE, 2 * size):
            root = pow(INVERSE_ROOTS[(DEGREE + start) // (2 * size)], -1, Q)
            for at in range(start, start + size):
                a, b = out[at], out[at + size] * root
                out[at], out[at + size] = (a + b) % Q, (a - b) % Q
        size //= 2
    return out


def pad(factor, nonce, block):
    """The coefficients of a·factor, for the block's own a."""
    a = uniform(b"ismr blmr a", bytes(32), nonce, block)
    return interpolate([x * y for x, y in zip(a, factor)])


def blocks(ciphertext):
    found = values(ciphertext[32:])
    require(max(found) < Q)
    return enumerate(split(found, DEGREE))


def token(key, next_key, seed):
    difference = (new - old for old, new in zip(secret(key), secret(next_key)))
    return pack(difference) + key[32:] + next_key[32:] + seed


def decrypt(key, ciphertext, epoch):
    nonce, plaintext, noisy = aes_key_unwrap(key[32:], ciphertext[:32]), b"", False
    for b, block in blocks(ciphertext):
        for c, mask in zip(block, pad(secret(key), nonce, b)):
            word, rest = divmod((c - mask + 32767) % Q, 65535)
            require(word < 2**32)
            plaintext += le(word, 4)
            noisy |= (rest - 32767) ** 2 > 1200 * epoch
    return plaintext, noisy


def update(token, ciphertext, slot):
    old, new, seed = split(token[-96:], 32)
    nonce = aes_key_unwrap(old, ciphertext[:32])
    updated = aes_key_wrap(new, nonce)
    for b, block in blocks(ciphertext):
        mask = pad(values(token[:-96]), nonce, b)
        coins = stream(b"ismr blmr noise", seed, nonce, b, 0)
        updated += pack(c + mask[j] + noise(coins, j) for j, c in enumerate(block))
    return updated
