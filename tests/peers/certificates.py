"""Writes sound and unsound OPC UA certificates for 10.1.0.2 into a directory."""

import sys
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

DIRECTORY = Path(sys.argv[1])
Authority = tuple[x509.Name, rsa.RSAPrivateKey]


def day(number: int) -> datetime:
    return datetime.now(UTC) + timedelta(days=number)


def new_key(name: str, bits: int = 2048) -> rsa.RSAPrivateKey:
    key = rsa.generate_private_key(65537, bits)
    for suffix, encoding in (("pem", Encoding.PEM), ("der", Encoding.DER)):
        path = DIRECTORY / f"{name}-key.{suffix}"
        path.write_bytes(key.private_bytes(encoding, PrivateFormat.PKCS8, NoEncryption()))
    return key


def subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def issue(
    name: str,
    key: rsa.RSAPrivateKey,
    issuer: Authority | None = None,
    *,
    authority: bool = False,
    days: tuple[int, int] = (-1, 30),
    host: str = "10.1.0.2",
    uri: str = "urn:example:server",
) -> x509.Certificate:
    issuer_name, issuer_key = issuer or (subject(name), key)
    leaf = not authority
    usage = x509.KeyUsage(
        True, leaf, leaf, leaf, False, authority or not issuer, authority, False, False
    )
    builder = (
        x509.CertificateBuilder(
            issuer_name, subject(name), key.public_key(), x509.random_serial_number()
        )
        .not_valid_before(day(days[0]))
        .not_valid_after(day(days[1]))
        .add_extension(x509.BasicConstraints(authority, None), critical=True)
        .add_extension(usage, critical=True)
    )
    if leaf:
        names = [x509.UniformResourceIdentifier(uri), x509.IPAddress(ip_address(host))]
        purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), critical=False)
        builder = builder.add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
    certificate = builder.sign(issuer_key, hashes.SHA256())
    (DIRECTORY / f"{name}.der").write_bytes(certificate.public_bytes(Encoding.DER))
    return certificate


def revoke(name: str, issuer: Authority, *revoked: x509.Certificate, until: int = 30) -> None:
    builder = x509.CertificateRevocationListBuilder(issuer[0], day(-2), day(until))
    for certificate in revoked:
        entry = x509.RevokedCertificateBuilder(certificate.serial_number, day(-2))
        builder = builder.add_revoked_certificate(entry.build())
    listed = builder.sign(issuer[1], hashes.SHA256())
    (DIRECTORY / f"{name}.crl").write_bytes(listed.public_bytes(Encoding.PEM))


def main() -> None:
    server, user = new_key("server"), new_key("user")
    issue("server", server)
    issue("user", user)
    issue("stranger", user)
    issue("expired", server, days=(-9, -2))
    issue("early", server, days=(2, 9))
    issue("elsewhere", server, host="10.1.0.9")
    issue("renamed", server, uri="urn:example:other")
    issue("weak", new_key("weak", 1024))

    root, line = (subject("root"), new_key("root")), (subject("line"), new_key("line"))
    issue("root", root[1], authority=True)
    intermediate = issue("line", line[1], root, authority=True)
    issue("issued", server, line)
    # The first has the authority's name and another key, and the second an issuer that is none.
    issue("forged", server, (line[0], user))
    issue("usurped", server, (subject("user"), user))
    revoke("root", root)
    revoke("root-without-line", root, intermediate)
    revoke("line", line, issue("revoked", server, line))
    revoke("line-stale", line, until=-1)


main()
