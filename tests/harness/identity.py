"""Ed25519 identities, and TLS contexts that present them."""

import base64
import datetime
import os

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from OpenSSL import SSL, crypto


def _key_bytes(public_key):
    return public_key.public_bytes(serialization.Encoding.Raw, serialization.PublicFormat.Raw)


class Identity:
    """`key` is the public key's 32 bytes, and `text` its form in a URL. Random without a seed."""

    def __init__(self, seed=None):
        self.seed = seed or os.urandom(32)
        self.private_key = Ed25519PrivateKey.from_private_bytes(self.seed)
        self.key = _key_bytes(self.private_key.public_key())
        self.text = base64.b32encode(self.key).decode().rstrip("=").lower()

    def certificate(self):
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "ismr")])
        builder = x509.CertificateBuilder(
            issuer_name=name,
            subject_name=name,
            public_key=self.private_key.public_key(),
            serial_number=1,
            not_valid_before=datetime.datetime(2000, 1, 1),
            not_valid_after=datetime.datetime(2100, 1, 1),
        )
        return builder.sign(self.private_key, None)


def tls_context(identity):
    """A context for a client or a server. It asks for the peer's certificate and takes any, or
    none."""
    context = SSL.Context(SSL.TLS_METHOD)
    context.set_min_proto_version(SSL.TLS1_3_VERSION)
    context.set_verify(SSL.VERIFY_PEER, lambda *_: True)
    context.set_session_id(b"ismr")
    if identity:
        der = identity.private_key.private_bytes(
            serialization.Encoding.DER,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        context.use_certificate(crypto.X509.from_cryptography(identity.certificate()))
        context.use_privatekey(crypto.load_privatekey(crypto.FILETYPE_ASN1, der))
    return context


def peer_key(tls):
    certificate = tls.get_peer_certificate()
    return certificate and _key_bytes(certificate.to_cryptography().public_key())
