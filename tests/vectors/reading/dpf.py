"""docs/schemes/dpf.md. A block is a 128-bit integer, whose bit n is the docs' bit n."""

import functools

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from .primitives import le, number, require, split, xor

CIPHERS = [Cipher(algorithms.AES(b"ismr dpf key K_%d" % i), modes.ECB()) for i in range(3)]


def depth_of(rows):
    return ((rows - 1) // 128).bit_length()


def expand(i, node):
    """P_i."""
    seed = node & ~1
    return number(CIPHERS[i].encryptor().update(le(seed, 16))) ^ seed


def child(i, node, correction, flag):
    return expand(i, node) ^ (node & 1) * (correction & ~1 | flag)


def make_keys(rows, wanted, blocks):
    depth, corrections, flags = depth_of(rows), b"", 0
    nodes = roots = [number(block) & ~1 | b for b, block in enumerate(blocks)]
    for level in range(depth):
        path = wanted // 128 >> depth - 1 - level & 1
        differences = [expand(i, nodes[0]) ^ expand(i, nodes[1]) for i in range(2)]
        correction = differences[1 - path] & ~1
        pair = [differences[i] & 1 ^ (i == path) for i in range(2)]
        corrections += le(correction, 16)
        flags |= (pair[0] | pair[1] << 1) << 2 * level
        nodes = [child(path, node, correction, pair[path]) for node in nodes]
    last = expand(2, nodes[0]) ^ expand(2, nodes[1]) ^ 1 << wanted % 128
    return [le(root, 16) + le(last, 16) + corrections + le(flags, -(-depth // 4)) for root in roots]


def answer(key, matrix):
    depth = depth_of(len(matrix))
    root, last, *corrections = map(number, split(key[: 32 + 16 * depth], 16))
    nodes, flags = [root], number(key[32 + 16 * depth :])
    for level, correction in enumerate(corrections):
        pair = [flags >> 2 * level + i & 1 for i in range(2)]
        nodes = [child(i, node, correction, pair[i]) for node in nodes for i in range(2)]
    leaves = [expand(2, node) ^ (node & 1) * last for node in nodes]
    selected = (row for r, row in enumerate(matrix) if leaves[r // 128] >> r % 128 & 1)
    return functools.reduce(xor, selected, bytes(len(matrix[0])))


def retrieve(matrix, wanted, coins, queries, servers, collude):
    require((servers, collude) == (2, 1) and queries == make_keys(len(matrix), wanted, coins))
    answers = [answer(key, matrix) for key in queries]
    return {"scheme_id": 5, "answers": answers, "row": xor(*answers)}
