"""The certificate that the server shows: the user's own, or one from the private authority."""

import re
import socket
import ssl
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from yarl import URL

from stayline.errors import SetupError
from stayline.https.addresses import network_addresses, phone_url
from stayline.https.authority import LEAF_DAYS, Authority
from stayline.settings.fields import Settings

AUTHORITY_FILE = "authority.pem"
_RENEW_SECONDS = LEAF_DAYS * 24 * 3600 / 2


class Tls(ABC):
    # What a command on this machine trusts to reach the server.
    anchor: x509.Certificate
    authority: Authority | None = None
    # The name that phones must use, if the certificate decides that.
    name: str | None = None

    def __init__(self) -> None:
        self.context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        self.renew()

    @property
    def anchor_der(self) -> bytes:
        return self.anchor.public_bytes(Encoding.DER)

    @abstractmethod
    def renew(self) -> bool:
        """Give new connections a newer certificate, if it is time. Say whether it was."""


def load_tls(settings: Settings, clock: Callable[[], float]) -> Tls:
    if settings.tls_cert:
        return _OwnCertificate(settings.tls_cert, settings.tls_key or settings.tls_cert)
    if settings.tls_key:
        raise SetupError("--tls-key needs --tls-cert, the certificate that goes with it.")
    return _PrivateCertificate(settings, clock)


class _OwnCertificate(Tls):
    def __init__(self, certificate: Path, key: Path) -> None:
        self._files = certificate, key
        self._loaded = b""
        super().__init__()

    def renew(self) -> bool:
        try:
            if (pem := self._files[0].read_bytes()) == self._loaded:
                return False
            leaf = x509.load_pem_x509_certificate(pem)
            # A failed load spoils a context, so the one in use goes second.
            for context in (ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), self.context):
                context.load_cert_chain(*self._files, password="")
        except (OSError, ValueError) as error:
            raise SetupError(
                f"Cannot use the certificate {self._files[0]} with the key {self._files[1]} "
                f"({getattr(error, 'strerror', None) or 'not PEM'}). Give --tls-cert and "
                "--tls-key a matching pair of PEM files without a password."
            ) from None
        self._loaded, self.anchor = pem, leaf
        names = (
            name
            for extension in leaf.extensions
            if isinstance(extension.value, x509.SubjectAlternativeName)
            for name in extension.value.get_values_for_type(x509.DNSName)
        )
        self.name = next((name for name in names if "*" not in name and name != "localhost"), None)
        return True


class _PrivateCertificate(Tls):
    def __init__(self, settings: Settings, clock: Callable[[], float]) -> None:
        self._settings = settings
        self._clock = clock
        self._hosts: list[str] = []
        self._renew_at = 0.0
        self._host = URL(phone_url(settings, settings.port)).raw_host or ""
        path = settings.data_dir / AUTHORITY_FILE
        cure = f"Delete {path} to get a new one, which each phone must then install."
        try:
            self.authority = self._authority = Authority(path, self._host, clock())
        except (OSError, ValueError):
            raise SetupError(f"The private authority cannot be read. {cure}") from None
        self.anchor = self._authority.certificate
        if not self._authority.covers(self._host):
            raise SetupError(f"The private authority cannot vouch for {self._host}. {cure}")
        if self.anchor.not_valid_after_utc.timestamp() < clock():
            raise SetupError(f"The private authority has expired. {cure}")
        super().__init__()

    def renew(self) -> bool:
        hosts = [
            self._host,
            "localhost",
            "127.0.0.1",
            "::1",
            *network_addresses(self._settings.host),
        ]
        if re.fullmatch(r"[a-z0-9-]+", machine := socket.gethostname().partition(".")[0].lower()):
            hosts.append(f"{machine}.local")
        # One name outside the authority's limits would spoil the whole certificate.
        hosts = sorted(set(filter(self._authority.covers, hosts)))
        now = self._clock()
        if hosts == self._hosts and now < self._renew_at:
            return False
        # The ssl module reads only files.
        with tempfile.TemporaryDirectory(dir=self._settings.data_dir) as folder:
            (file := Path(folder, "server.pem")).write_bytes(self._authority.issue(hosts, now))
            self.context.load_cert_chain(file)
        self._hosts, self._renew_at = hosts, now + _RENEW_SECONDS
        return True
