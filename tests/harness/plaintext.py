"""What a holder of a store's keys sees in its slots, directory or no directory. `record` is the
keyring's Record."""

import hashlib
import struct
import subprocess

from cryptography.hazmat.primitives.poly1305 import Poly1305

from .build import BUILD


def decrypt(record, key, slots):
    """The plaintext of each slot. It is empty for one that has been discarded."""
    size = record.store.plain_bytes
    command = [BUILD / "tests/system/decrypt", str(record.store.ue_scheme), str(size)]
    data = key + b"".join(slot for slot in slots if any(slot))
    output = subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout
    plains = (output[at : at + size] for at in range(0, len(output), size))
    return [next(plains, b"") if any(slot) else b"" for slot in slots]


def seal(record, index, body):
    """`body`, which starts with its seed, and then the tag that it has in that slot."""
    context = body[:16] + record.id + struct.pack("<Q", index)
    key = hashlib.blake2b(context, key=record.store.mac_key, digest_size=32).digest()
    return body + Poly1305.generate_tag(key, body)


def is_sealed(record, index, plain):
    return plain == seal(record, index, plain[:-16])
