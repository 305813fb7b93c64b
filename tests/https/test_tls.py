import asyncio
import hashlib
import re
import ssl
import time
from datetime import UTC, datetime, timedelta

import aiohttp
import ifaddr
import pytest
from cryptography import x509
from cryptography.x509.verification import PolicyBuilder, Store, VerificationError

from stayline.client import Client
from stayline.errors import SetupError
from stayline.https.addresses import phone_url, why_unreachable
from stayline.https.authority import Authority
from stayline.https.certificate import AUTHORITY_FILE, load_tls
from stayline.settings.fields import Settings
from tests.support.process import stayline


def strictly_trusting(der):
    context = ssl.create_default_context(cadata=der)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    return context


async def shown_by(line, context=None, name="localhost"):
    """The certificate of a handshake with the server."""
    context = context or ssl._create_unverified_context()
    _, writer = await asyncio.open_connection(
        "127.0.0.1", line.port, ssl=context, server_hostname=name
    )
    der = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
    writer.transport.abort()
    return x509.load_der_x509_certificate(der)


@pytest.fixture
def interfaces(monkeypatch):
    table = {"lo": "127.0.0.1", "docker0": "172.17.0.1", "tailscale0": "100.90.1.2"}
    table |= {"eth1": "169.254.3.3", "wlan0": "192.168.1.20"}

    def adapters():
        return [ifaddr.Adapter(name, name, [ifaddr.IP(ip, 24, name)]) for name, ip in table.items()]

    monkeypatch.setattr(ifaddr, "get_adapters", adapters)
    return table


async def test_the_banners_certificate_is_the_one_served_and_commands_work(spawn):
    server = await spawn("--tls")
    url = f"https://127.0.0.1:{server.port}"
    assert f"{url}/trust.html" in server.banner
    assert f"{url}/#pair=" in server.banner
    async with server.http.get(f"{url}/stayline-ca.crt", ssl=False) as response:
        der = await response.read()
    assert (
        re.search("SHA-256 (.+)", server.banner)[1] == hashlib.sha256(der).digest().hex(" ").upper()
    )
    assert (server.data_dir / AUTHORITY_FILE).stat().st_mode & 0o777 == 0o600
    with pytest.raises(aiohttp.ClientConnectorCertificateError):
        await server.http.get(f"{url}/health")

    code, _, errors = await stayline("say", "Over TLS", "--data-dir", server.data_dir)
    assert (code, errors) == (0, "")
    async with Client(url, server.token, ssl=strictly_trusting(der)) as client:
        assert [message.text for message in await client.history("main")] == ["Over TLS"]


async def test_the_certificate_suits_ios_and_is_renewed_under_the_same_authority(serve):
    line = await serve(tts="none", tls=True)
    authority = line.services.tls.authority.der
    first = await shown_by(line, strictly_trusting(authority))
    assert first.not_valid_after_utc - first.not_valid_before_utc <= timedelta(days=825)
    assert first.signature_hash_algorithm.name == "sha256"
    assert (
        x509.OID_SERVER_AUTH
        in first.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    )
    await line.server.tidy()
    assert await shown_by(line) == first

    line.clock.skipped = 60 * 24 * 3600
    await line.server.tidy()
    assert (await shown_by(line)).not_valid_after_utc > first.not_valid_after_utc + timedelta(59)
    line.clock.skipped = 0
    await line.restart()
    await shown_by(line, strictly_trusting(authority), "127.0.0.1")


def test_the_authority_cannot_vouch_for_other_public_hosts(tmp_path):
    authority = Authority(tmp_path / "ca.pem", "home.example.org", time.time())
    policy = PolicyBuilder().store(Store([authority.certificate])).time(datetime.now(UTC))

    def verify(host):
        leaf = x509.load_pem_x509_certificate(authority.issue([host], time.time()))
        policy.build_server_verifier(x509.DNSName(host)).verify(leaf, [])

    for host in ("home.example.org", "desk.local"):
        verify(host)
    for host in ("bank.example.org", "myhome.example.org"):
        assert not authority.covers(host)
        with pytest.raises(VerificationError, match="name constraint"):
            verify(host)
    assert authority.covers("10.1.2.3")
    assert not authority.covers("203.0.113.5")


def test_on_all_addresses_the_link_is_the_home_networks_and_follows_a_move(tmp_path, interfaces):
    settings = Settings(host="0.0.0.0", tls=True, data_dir=tmp_path)
    assert phone_url(settings, 8100) == "https://192.168.1.20:8100"
    assert phone_url(Settings(), 8100) == "http://127.0.0.1:8100"
    tls = load_tls(settings, time.time)
    assert not tls.renew()
    interfaces["wlan0"] = "10.0.0.7"
    assert tls.renew()


def test_the_cure_for_an_unreachable_server_fits_the_cause(interfaces):
    assert why_unreachable("0.0.0.0") is None
    assert "--host 0.0.0.0" in why_unreachable("127.0.0.1")
    interfaces.clear()
    assert "Connect this machine to a network" in why_unreachable("0.0.0.0")


async def test_a_users_own_certificate_is_served_and_its_renewal_picked_up(serve, tmp_path):
    theirs, file = Authority(tmp_path / "ca.pem", "home.example.org", time.time()), tmp_path / "own"
    file.write_bytes(theirs.issue(["home.example.org"], time.time()))
    line = await serve(tts="none", tls_cert=file, tls_key=file)
    assert line.services.url == f"https://home.example.org:{line.port}"
    first = await shown_by(line, strictly_trusting(theirs.der), "home.example.org")

    renewed = theirs.issue(["home.example.org"], time.time())
    file.write_bytes(renewed[renewed.index(b"-----BEGIN CERT") :])
    await line.server.tidy()
    assert await shown_by(line) == first
    file.write_bytes(renewed)
    await line.server.tidy()
    assert await shown_by(line) == x509.load_pem_x509_certificate(renewed)
    code, _, errors = await stayline(
        "say", "Hi", "--data-dir", line.settings.data_dir, "--port", line.port
    )
    assert (code, errors) == (0, "")


def test_what_cannot_work_is_refused_with_the_cure(tmp_path):
    def refused(cure, **settings):
        with pytest.raises(SetupError, match=cure):
            load_tls(Settings(data_dir=tmp_path, tls=True, **settings), time.time)

    load_tls(Settings(data_dir=tmp_path, tls=True), time.time)
    refused("cannot vouch for new.example.org. Delete", public_url="https://new.example.org")
    refused("needs --tls-cert", tls_key=tmp_path / "key")
    refused("No such file", tls_cert=tmp_path / "missing")
    (tmp_path / AUTHORITY_FILE).write_text("damaged")
    refused("cannot be read. Delete")
    refused("not PEM", tls_cert=tmp_path / AUTHORITY_FILE)
