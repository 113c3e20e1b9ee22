"""docs/schemes/shamir.md, ldc.md and lwe.md. A matrix is the list of its rows."""

import functools
import itertools
import struct
from operator import mul

import numpy as np

from . import dpf, rlwe
from .primitives import aes_ctr, blake2b, le, number, require, split, xor

# The powers of x in GF(2^8), which are all of its elements but zero.
POWERS = list(itertools.accumulate(range(254), lambda a, _: a << 1 ^ (a >> 7) * 0x11D, initial=1))
LOGS = {power: log for log, power in enumerate(POWERS)}


def product(*factors):
    return POWERS[sum(LOGS[factor] for factor in factors) % 255] if all(factors) else 0


def combine(factors, rows):
    """The sum of the rows, each times its factor."""
    terms = (bytes(product(factor, byte) for byte in row) for factor, row in zip(factors, rows))
    return functools.reduce(xor, terms)


def powers_of(a, count):
    return [product(*[a] * exponent) for exponent in range(count)]


def value_at_zero(points, answers):
    def weight(a):
        return product(*(product(b, POWERS[-LOGS[a ^ b]]) for b in points if b != a))

    return combine(map(weight, points), answers)


def subfield(bits):
    """The elements of GF(4) or GF(16) as bytes of GF(2^8), in the order of their digits."""
    basis = split(bytes(powers_of({2: 0xD6, 4: 0x98}[bits], bits)), 1)
    return [combine([digit >> i & 1 for i in range(bits)], basis)[0] for digit in range(2**bits)]


def shamir(matrix, wanted, coins, queries, servers, collude, secret=b"\0"):
    unit = bytes(row == wanted for row in range(len(matrix)))
    field = subfield(secret[0]) if secret[0] else range(256)
    points = field[1 : servers + 1]
    require(len(coins) == collude and set(b"".join(coins)) <= set(field))
    require(queries == [combine(powers_of(a, collude + 1), [unit, *coins]) for a in points])
    answers = [combine(query, matrix) for query in queries]
    return {"scheme_id": 1, "answers": answers, "row": value_at_zero(points, answers)}


class Code:
    """A Reed-Muller code. `points` has the coordinates of each point, as bytes of GF(2^8)."""

    def __init__(self, field_bits, degree, variables):
        size, self.elements = 2**field_bits, subfield(field_bits)
        numerals = [row[::-1] for row in itertools.product(range(size), repeat=variables)]
        self.points = [bytes(self.elements[digit] for digit in numeral) for numeral in numerals]
        self.message_points = [p for p, numeral in enumerate(numerals) if sum(numeral) <= degree]
        self.exponents = [numerals[p] for p in self.message_points]

    def encode(self, message):
        """Each term of Newton's basis is zero at all earlier message points. So adding a multiple
        of it sets one more of them, and leaves those before it as they are."""
        codeword = [bytes(len(message[0]))] * len(self.points)
        for symbol, p, exponents in zip(message, self.message_points, self.exponents):
            roots = [(i, root) for i, e in enumerate(exponents) for root in self.elements[:e]]
            term = [product(*(point[i] ^ root for i, root in roots)) for point in self.points]
            step = combine([POWERS[-LOGS[term[p]]]], [xor(symbol, codeword[p])])
            codeword = [combine([1, value], [old, step]) for value, old in zip(term, codeword)]
        return codeword


def ldc(matrix, wanted, coins, queries, servers, collude, code):
    code = Code(**code)
    curve = [code.points[p] for p in [code.message_points[wanted], *coins]]
    points = code.elements[1 : servers + 1]
    asked = [code.points.index(combine(powers_of(a, collude + 1), curve)) for a in points]
    require(len(coins) == collude and queries == [le(p, 8) for p in asked])
    codeword = code.encode(matrix)
    answers = [codeword[number(query)] for query in queries]
    row = value_at_zero(points, answers)
    return {"scheme_id": 3, "codeword": b"".join(codeword), "answers": answers, "row": row}


DIMENSION = 1280


def words(data):
    return struct.unpack(f"<{len(data) // 4}I", data)


def pack(numbers):
    return b"".join(le(value % 2**32, 4) for value in numbers)


def public_matrix(id, rows):
    stream = aes_ctr(blake2b(b"ismr lwe matrix 1", 16, id), bytes(16), 4 * DIMENSION * rows)
    return np.frombuffer(stream, "<u4").reshape(rows, DIMENSION)


def times_entries(vectors, matrix):
    """Each vector times the matrix, whose bytes are read as -128 to 127."""
    entries = np.array([np.frombuffer(row, np.int8) for row in matrix]).astype(np.uint32)
    sums = np.einsum("vi,ij->vj", np.array(vectors, np.uint32, order="C"), entries)
    return sums.astype("<u4").tobytes()


def lwe_hint(id, matrix):
    return times_entries(public_matrix(id, len(matrix)).T, matrix)


def lwe(matrix, wanted, coins, queries, servers, collude, id, secret):
    s, width = words(secret), len(matrix[0])
    masks = [sum(map(mul, row, s)) for row in public_matrix(id, len(matrix)).tolist()]
    query = pack(mask + e + 2**24 * (i == wanted) for i, (mask, e) in enumerate(zip(masks, coins)))
    require(queries == [query] * servers)
    answer, hint = times_entries([words(query)], matrix), lwe_hint(id, matrix)
    unmasks = [sum(map(mul, s, words(hint)[j::width])) for j in range(width)]
    row = pack(word - unmask + 2**23 for word, unmask in zip(words(answer), unmasks))[3::4]
    return {"scheme_id": 2, "hint": hint, "answers": [answer] * servers, "row": row}


SCHEMES = {"shamir": shamir, "ldc": ldc, "lwe": lwe, "rlwe": rlwe.retrieve, "dpf": dpf.retrieve}


def retrieval(scheme, matrix, row_bytes, **rest):
    return SCHEMES[scheme](split(matrix, row_bytes), **rest)


SECTIONS = [retrieval]
