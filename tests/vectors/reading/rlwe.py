"""docs/schemes/rlwe.md. A ring element is the array of its coefficients."""

import numpy as np

from . import blmr
from .blmr import DEGREE, Q
from .primitives import require, sha256, split
from .ring import POWERS, centred, coefficients, join, limbs, multiplier, shifted_sums, tau

ODD = np.arange(1, 2 * DEGREE, 2)
FEW_COLUMNS = 8  # For a block this narrow, the sums as they are written are faster than transforms.


def switch(bits, x):
    return x + (x >> 34) + 2 ** (47 - bits) >> 48 - bits & 2**bits - 1


def digit(f):
    return centred(f) + 2**24 >> 25


def packed(numbers, bits):
    spelled = numbers[:, None] >> np.arange(bits) & 1
    return np.packbits(spelled.astype(np.uint8), bitorder="little").tobytes()


def padded(array, size):
    """With zeros at the end of its first axis, up to a multiple of `size`."""
    return np.pad(array, [(0, -len(array) % size)] + [(0, 0)] * (array.ndim - 1))


class Shape:
    def __init__(self, id, rows, batch):
        self.id, self.batch, self.base = id, batch, batch // 2 or 1
        self.buckets = 3 * self.base if batch else 1
        self.rows = -(-rows // self.base)  # of one bucket
        self.pieces = -(-self.rows // DEGREE)
        self.bits = 18 + ((self.rows - 1).bit_length() + 1) // 2
        self.v, self.v_last = self.public(0), self.public(1)

    def public(self, n):
        return np.array(blmr.interpolate(blmr.uniform(b"ismr rlwe a", self.id, bytes(24), n)))

    def a(self, bucket):
        return [self.public(2 + bucket * self.pieces + t) for t in range(self.pieces)]

    def buckets_of(self, row):
        base = self.base
        d0, d1, d2 = (row // base**i % base for i in range(3))
        return [d0, base + (d0 + d1) % base, 2 * base + (d0 + d2) % base] if self.batch else [0]

    def deal(self, matrix):
        buckets = np.zeros((self.buckets, self.rows, len(matrix[0])), np.int64)
        for r, row in enumerate(matrix):
            buckets[self.buckets_of(r), r // self.base] = np.frombuffer(row, np.int8)
        return buckets


def gather(h):
    """Each f_g, by g, from the h_j, which have their factor 1/d."""
    if len(h) <= FEW_COLUMNS:
        rows, powers = np.arange(len(h))[:, None], POWERS - np.arange(len(h))[:, None]
        signed = np.hstack([h, -h])
        return {g: signed[rows, powers * pow(g, -1, 4096) & 4095].sum(0) for g in ODD.tolist()}
    # The sum of τ_g(h_j)·X^j is that of X^(ig) times the element made of each h_j's coefficient i.
    sums = (shifted_sums(limb, POWERS, ODD) for limb in limbs(padded(h, DEGREE).T, 24))
    return dict(zip(ODD.tolist(), join(sums, 24)))


def spread(t, columns):
    """The first coefficients of each M_n."""
    if columns <= FEW_COLUMNS:
        return sum(coefficients(t[g], POWERS[:columns, None] - POWERS * g) for g in t).T
    return shifted_sums(np.array(list(t.values())), np.array(list(t)), POWERS)[:, :columns]


def pack_block(shape, a, block):
    """E, t′ and α, for up to d columns of a bucket."""
    pieces = np.split(padded(block, DEGREE).T, shape.pieces, axis=1)
    scaled = ((a_t.astype(object) * pow(DEGREE, -1, Q) % Q).astype(np.int64) for a_t in a)
    f = gather(sum(multiplier(a_t)(tau(-1, piece)) for a_t, piece in zip(scaled, pieces)))
    t, times_v = {}, multiplier(shape.v)
    for i in range(1022, -1, -1):
        both = [sign * pow(5, i, 4096) % 4096 for sign in (1, -1)]
        t |= {g: digit(f[5 * g % 4096]) for g in both}
        # t_g·τ_g(v) is τ_g of a product by v itself.
        for g, product in zip(both, times_v(np.array([tau(pow(g, -1, 4096), t[g]) for g in both]))):
            f[g] = f[g] - tau(g, product)
    t_last = digit(f[4095])
    alpha = switch(17, (f[1] - multiplier(shape.v_last)(t_last)) % Q)

    m = spread(t, block.shape[1])
    require(abs(m).max() < 0x7F7F7F7F)
    extra = np.stack([(m + 0x80808080 >> 8 * i & 255) - 128 for i in range(4)], axis=1)
    return extra.reshape(4 * DEGREE, -1), t_last, alpha


class Query:
    """The reader's side. `places` has the bucket of each wanted row."""

    def __init__(self, shape, wanted, places, coins):
        self.s = s = np.frombuffer(coins[:DEGREE], np.uint8).astype(np.int64) % 3 - 1
        streams = iter(split(coins[DEGREE:], 6 * DEGREE))

        def mask(public):
            stream = next(streams)
            return multiplier(public)(s) + [blmr.noise(stream, j) for j in range(DEGREE)]

        self.y = (mask(shape.v) + 2**25 * tau(5, s)) % Q
        self.y_last = (mask(shape.v_last) + 2**25 * tau(-1, s)) % Q
        c = np.array([np.concatenate([*map(mask, shape.a(u))]) for u in range(shape.buckets)])
        require(len(set(places)) == len(wanted))
        for row, bucket in zip(wanted, places):
            require(bucket in shape.buckets_of(row))
            c[bucket, row // shape.base] += 2**40
        self.selectors = switch(shape.bits, c[:, : shape.rows] % Q)

        keys = blmr.pack(self.y.tolist() + blmr.evaluate(self.y_last.tolist()))
        self.sent = b"".join(packed(each, shape.bits) for each in self.selectors) + keys
        self.secret = s.astype(np.int8).tobytes()
        self.secret += bytes(places).ljust(shape.batch, b"\xff") if shape.batch else b""


def answer_block(shape, query, bucket, block, extra, t_last):
    """β. Sums wrap modulo 2^64, which keeps them right modulo 2^32."""
    y = np.array([256**i * x % Q for x in query.y.tolist() for i in range(4)])
    z = (query.selectors[bucket] << 32 - shape.bits) @ block - switch(32, y) @ extra
    return (z - switch(32, multiplier(query.y_last)(t_last))[: len(z)] + 2**20) % 2**32 >> 21


def recover_block(s, alpha, beta):
    p = centred(multiplier(alpha)(s))[: len(beta)]
    return bytes(((64 * beta - p + 256) % 2**17 >> 9).tolist())


def ask(matrix, wanted, coins, servers, collude, id, batch=0, places=(0,)):
    require((servers, collude) == (1, 0))
    shape = Shape(id, len(matrix), batch)
    return shape, Query(shape, wanted if batch else [wanted], places, coins)


def retrieve(matrix, places=(0,), **inputs):
    shape, query = ask(matrix, places=places, **inputs)
    extras = last_digits = preamble = answer = b""
    rows = []
    for u, bucket in enumerate(shape.deal(matrix)):
        a, parts, betas, row = shape.a(u), [], [], b""
        for block in np.split(bucket, range(DEGREE, bucket.shape[1], DEGREE), axis=1):
            extra, t_last, alpha = pack_block(shape, a, block)
            parts.append(extra.astype(np.int8))
            last_digits += blmr.pack(blmr.evaluate(t_last.tolist()))
            preamble += packed(alpha, 17)
            betas.append(answer_block(shape, query, u, block, extra, t_last))
            row += recover_block(query.s, alpha, betas[-1])
        extras += np.hstack(parts).tobytes()
        answer += packed(np.concatenate(betas), 11)
        rows.append(row)
    return {
        "scheme_id": 4,
        "packing_hash": sha256(extras + last_digits + preamble),
        "query": query.sent,
        "preamble": preamble,
        "answers": [answer],
        "row": b"".join(rows[u] for u in places),
    }
