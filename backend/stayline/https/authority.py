"""A private certificate authority. It can vouch only for local names and addresses, so a phone
that trusts it has not given this machine the power to pose as the rest of the web."""

import os
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address, ip_network
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)
from filelock import FileLock

from stayline.https.addresses import PRIVATE_NETWORKS

_AUTHORITY_DAYS = 3650
# iOS refuses more than 825.
LEAF_DAYS = 90
_LOCAL_DOMAINS = ("localhost", "local", "home.arpa", "internal", "lan")
_LOCAL_NETWORKS = (*PRIVATE_NETWORKS, ip_network("127.0.0.0/8"), ip_network("::1/128"))


class Authority:
    def __init__(self, path: Path, host: str, now: float) -> None:
        """Load it, or make one that covers `host` too."""
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                draft = path.with_suffix(".new")
                with os.fdopen(
                    os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb"
                ) as file:
                    file.write(_new_authority(host, now))
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(path)
        pem = path.read_bytes()
        key = load_pem_private_key(pem, None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise ValueError("not an elliptic-curve key")
        self._key = key
        self.certificate = x509.load_pem_x509_certificate(pem)

    @property
    def der(self) -> bytes:
        return self.certificate.public_bytes(Encoding.DER)

    @property
    def fingerprint(self) -> str:
        return self.certificate.fingerprint(hashes.SHA256()).hex(" ").upper()

    def covers(self, host: str) -> bool:
        limits = self.certificate.extensions.get_extension_for_class(x509.NameConstraints).value
        return _within(host, limits.permitted_subtrees or [])

    def issue(self, hosts: Sequence[str], now: float) -> bytes:
        """A server's new key and certificate, as PEM."""
        key = ec.generate_private_key(ec.SECP256R1())
        certificate = (
            _begin(_named("Stayline server"), key, now, LEAF_DAYS, is_authority=False)
            .issuer_name(self.certificate.subject)
            .add_extension(x509.SubjectAlternativeName(map(_general_name, hosts)), critical=False)
            .add_extension(x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH]), critical=False)
            .add_extension(
                x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
                critical=False,
            )
            .sign(self._key, hashes.SHA256())
        )
        return _pem(key, certificate)


def _new_authority(host: str, now: float) -> bytes:
    permitted: list[x509.GeneralName] = [
        *map(x509.DNSName, _LOCAL_DOMAINS),
        *map(x509.IPAddress, _LOCAL_NETWORKS),
    ]
    if not _within(host, permitted):
        own = _general_name(host)
        permitted.append(own if isinstance(own, x509.DNSName) else x509.IPAddress(ip_network(host)))
    key = ec.generate_private_key(ec.SECP256R1())
    name = _named(f"Stayline {secrets.token_hex(3)}")
    certificate = (
        _begin(name, key, now, _AUTHORITY_DAYS, is_authority=True)
        .issuer_name(name)
        .add_extension(x509.NameConstraints(permitted, None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    return _pem(key, certificate)


def _begin(
    name: x509.Name, key: ec.EllipticCurvePrivateKey, now: float, days: int, *, is_authority: bool
) -> x509.CertificateBuilder:
    # A day early, for a phone whose clock is behind.
    start = datetime.fromtimestamp(now, UTC) - timedelta(days=1)
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + timedelta(days=days))
        .add_extension(
            x509.BasicConstraints(is_authority, 0 if is_authority else None), critical=True
        )
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _named(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])


def _general_name(host: str) -> x509.DNSName | x509.IPAddress:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _within(host: str, permitted: Sequence[x509.GeneralName]) -> bool:
    name = _general_name(host)
    subtrees: list[Any] = [each.value for each in permitted if type(each) is type(name)]
    if isinstance(name, x509.DNSName):
        return any(f".{host}".endswith(f".{domain}") for domain in subtrees)
    return any(name.value in network for network in subtrees)


def _pem(key: ec.EllipticCurvePrivateKey, certificate: x509.Certificate) -> bytes:
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return private + certificate.public_bytes(Encoding.PEM)
