"""The test vectors of docs/vectors.json, which docs/vectors.md describes.

A vector has inputs and outputs. tests/system/test_vectors.py computes the outputs twice: with the
product (product.py), and with a reading of the docs that shares no code with it (reading/).
"""

import hashlib
import json
from typing import NamedTuple

from harness import ROOT

REFUSED = {"refused": True}


class Digest(str):
    """An output that the file gives by its SHA-256. It equals the bytes with that hash."""

    def __eq__(self, other):
        return isinstance(other, bytes) and f"sha256:{hashlib.sha256(other).hexdigest()}" == self[:]

    def __ne__(self, other):
        return not self == other


def decode(value):
    """A value in the file's notation, with each byte string as `bytes`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, dict) and list(value) == ["join"]:
        return b"".join(decode(value["join"]))
    if isinstance(value, dict):
        return {name: decode(item) for name, item in value.items()}
    match value.split(":", 2) if isinstance(value, str) else None:
        case ["hex", digits]:
            return bytes.fromhex(digits)
        case ["zeros", size]:
            return bytes(int(size))
        case ["shake128", size, seed]:
            return hashlib.shake_128(seed.encode()).digest(int(size))
        case ["sha256", _]:
            return Digest(value)
    return value


def encode(value, longest=None):
    """JSON in the file's notation. Byte strings over `longest` are given by their SHA-256."""

    def spell(data):
        if longest and len(data) > longest:
            return f"sha256:{hashlib.sha256(data).hexdigest()}"
        return f"hex:{data.hex()}"

    return json.dumps(value, default=spell)


class Vector(NamedTuple):
    section: str
    name: str
    inputs: dict
    outputs: dict


def _unique(pairs):
    assert len(dict(pairs)) == len(pairs), "a repeated name would hide a value from the checks"
    return dict(pairs)


FILE = json.loads((ROOT / "docs/vectors.json").read_text(), object_pairs_hook=_unique)
VECTORS = [
    Vector(section, name, decode(vector["in"]), decode(vector["out"]))
    for section, content in FILE["sections"].items()
    for name, vector in content["vectors"].items()
]
