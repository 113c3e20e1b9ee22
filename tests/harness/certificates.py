"""Self-signed certificates for servers on loopback."""

import datetime
import ipaddress

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def write_certificate(directory, address="127.0.0.1", last_year=2100):
    """Makes one for that IP address, or for localhost. Returns its path and its key's."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "a test's server")])
    host = (x509.DNSName(address) if address == "localhost"
            else x509.IPAddress(ipaddress.ip_address(address)))
    addresses = x509.SubjectAlternativeName([host])
    validity = datetime.datetime(2000, 1, 1), datetime.datetime(last_year, 1, 1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *validity)
    certificate = builder.add_extension(addresses, False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    directory.mkdir(exist_ok=True)
    (directory / "cert.pem").write_bytes(certificate.public_bytes(pem))
    (directory / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return directory / "cert.pem", directory / "key.pem"
