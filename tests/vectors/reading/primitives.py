"""The standard primitives and encodings that the docs name.

Those that Python's own modules and `cryptography` lack are called straight from libsodium.
"""

import ctypes
import ctypes.util
import hashlib
import io

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

_sodium = ctypes.CDLL(ctypes.util.find_library("sodium"))
assert _sodium.sodium_init() >= 0
_u64 = ctypes.c_uint64

ORDER = 2**252 + 27742317777372353535851937790883648493  # of ristretto255


class Refused(Exception):
    """The docs say that a reader must not accept this input."""


def require(condition):
    if not condition:
        raise Refused


def le(value, size):
    return value.to_bytes(size, "little")


def number(data):
    return int.from_bytes(data, "little")


def split(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def xor(a, b):
    return le(number(a) ^ number(b), len(a))


class Reader(io.BytesIO):
    def left(self):
        return len(self.getbuffer()) - self.tell()

    def take(self, size):
        require(size <= self.left())
        return self.read(size)

    def varint(self):
        (byte,) = self.take(1)
        return byte if byte < 128 else byte - 128 + 128 * self.varint()


def sha256(data):
    return hashlib.sha256(data).digest()


def blake2b(data, size=32, key=b""):
    return hashlib.blake2b(data, digest_size=size, key=key).digest()


def crc64_xz(data):
    table = list(range(256))
    for _ in range(8):
        table = [word >> 1 ^ (word & 1) * 0xC96C5795D7870F42 for word in table]
    crc = 2**64 - 1
    for byte in data:
        crc = crc >> 8 ^ table[crc & 255 ^ byte]
    return crc ^ 2**64 - 1


def aes_ctr(key, counter, size):
    return Cipher(algorithms.AES(key), modes.CTR(counter)).encryptor().update(bytes(size))


def chacha20(key, nonce, size):
    """The original ChaCha20's stream: an 8-byte nonce, and blocks counted from 0."""
    cipher = Cipher(algorithms.ChaCha20(key, bytes(8) + nonce), None)
    return cipher.encryptor().update(bytes(size))


def public_key(seed):
    key = Ed25519PrivateKey.from_private_bytes(seed).public_key()
    return key.public_bytes(Encoding.Raw, PublicFormat.Raw)


def sign(seed, message):
    return Ed25519PrivateKey.from_private_bytes(seed).sign(message)


def verify(key, signature, message):
    Ed25519PublicKey.from_public_bytes(key).verify(signature, message)


def sodium(function, size, *arguments):
    """The `size` bytes that a function of libsodium writes to its first argument."""
    out = ctypes.create_string_buffer(size)
    wide = [_u64(value) if isinstance(value, int) else value for value in arguments]
    require(getattr(_sodium, function)(out, *wide) == 0)
    return out.raw


def hchacha20(key, block):
    return sodium("crypto_core_hchacha20", 32, block, key, None)


def siphash24(key, data):
    return sodium("crypto_shorthash_siphash24", 8, data, len(data), key)


def argon2id(password, salt, passes, kib):
    costs = (passes, kib * 1024, ctypes.c_int(_sodium.crypto_pwhash_alg_argon2id13()))
    return sodium("crypto_pwhash", 32, 32, password, len(password), salt, *costs)


def xchacha20poly1305_seal(key, nonce, plain, associated):
    arguments = (None, plain, len(plain), associated, len(associated), None, nonce, key)
    return sodium("crypto_aead_xchacha20poly1305_ietf_encrypt", len(plain) + 16, *arguments)


def xchacha20poly1305_open(key, nonce, sealed, associated):
    arguments = (None, None, sealed, len(sealed), associated, len(associated), nonce, key)
    return sodium("crypto_aead_xchacha20poly1305_ietf_decrypt", len(sealed) - 16, *arguments)


def x25519_public_key(secret):
    return sodium("crypto_scalarmult_curve25519_base", 32, secret)


def sealed_box_open(secret, box):
    keys = (x25519_public_key(secret), secret)
    return sodium("crypto_box_seal_open", len(box) - 48, box, len(box), *keys)


def times(scalar, element=None):
    """A multiple of a ristretto255 element, by default the generator. Refuses the identity."""
    if element is None:
        return sodium("crypto_scalarmult_ristretto255_base", 32, le(scalar % ORDER, 32))
    require(element[31] < 128)
    return sodium("crypto_scalarmult_ristretto255", 32, le(scalar % ORDER, 32), element)


def plus(a, b):
    return sodium("crypto_core_ristretto255_add", 32, a, b)


def element_from_hash(uniform):
    return sodium("crypto_core_ristretto255_from_hash", 32, uniform)
