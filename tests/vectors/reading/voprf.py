"""The VOPRF of symmetric tables: RFC 9497, in mode 1 with ristretto255 and SHA-512."""

import functools
import hashlib

from .primitives import ORDER, element_from_hash, number, plus, require, times

CONTEXT = b"OPRFV1-\1-ristretto255-SHA512"


def sha512(data):
    return hashlib.sha512(data).digest()


def framed(*parts):
    return b"".join(len(part).to_bytes(2, "big") + part for part in parts)


def expand(message, purpose):
    """expand_message_xmd of RFC 9380, to 64 bytes."""
    tag = purpose + CONTEXT + bytes([len(purpose + CONTEXT)])
    return sha512(sha512(bytes(128) + message + b"\0\x40\0" + tag) + b"\1" + tag)


def hash_to_group(data):
    return element_from_hash(expand(data, b"HashToGroup-"))


def hash_to_scalar(data):
    return number(expand(data, b"HashToScalar-")) % ORDER


def evaluate(key, data):
    return sha512(framed(data, times(number(key), hash_to_group(data))) + b"Finalize")


def composites(public, blinded, evaluated):
    seed = sha512(framed(public, b"Seed-" + CONTEXT))
    weights = [
        hash_to_scalar(framed(seed) + i.to_bytes(2, "big") + framed(*pair) + b"Composite")
        for i, pair in enumerate(zip(blinded, evaluated))
    ]
    return [functools.reduce(plus, map(times, weights, side)) for side in (blinded, evaluated)]


def voprf(key, inputs, blinds, blinded, proof):
    require(blinded == [times(number(r), hash_to_group(data)) for r, data in zip(blinds, inputs)])
    public, evaluated = times(number(key)), [times(number(key), element) for element in blinded]
    m, z = composites(public, blinded, evaluated)
    c, s = number(proof[:32]), number(proof[32:])
    commitments = plus(times(s), times(c, public)), plus(times(s, m), times(c, z))
    require(c == hash_to_scalar(framed(public, m, z, *commitments) + b"Challenge"))
    outputs = [evaluate(key, data) for data in inputs]
    return {"public_key": public, "evaluated": evaluated, "outputs": outputs}


SECTIONS = [voprf]
