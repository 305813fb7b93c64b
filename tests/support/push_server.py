"""A stand-in for a push service and the browsers behind it, on loopback.

It follows RFC 8030, 8291 and 8292, and shares no Web Push library with the server.
"""

import asyncio
import base64
import hmac
import json
import os
import re
import time

from aiohttp import web
from aiohttp.test_utils import TestServer
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from tests.support.phone import PATIENCE

CURVE = ec.SECP256R1()


def from_base64(text):
    return base64.urlsafe_b64decode(text + "==")


def to_base64(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def _point(key):
    return key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)


def _hkdf(salt, secret, info, length):
    return hmac.digest(hmac.digest(salt, secret, "sha256"), info + b"\1", "sha256")[:length]


def decrypt(body, key, auth):
    salt, record_size, end = body[:16], int.from_bytes(body[16:20]), 21 + body[20]
    sender, record = body[21:end], body[end:]
    assert len(record) <= record_size
    shared = key.exchange(ec.ECDH(), ec.EllipticCurvePublicKey.from_encoded_point(CURVE, sender))
    secret = _hkdf(auth, shared, b"WebPush: info\0" + _point(key) + sender, 32)
    cipher = AESGCM(_hkdf(salt, secret, b"Content-Encoding: aes128gcm\0", 16))
    nonce = _hkdf(salt, secret, b"Content-Encoding: nonce\0", 12)
    padded = cipher.decrypt(nonce, record, None).rstrip(b"\0")
    assert padded.endswith(b"\2")
    return padded[:-1]


def verify(authorization, server_key, audience):
    token, key = re.fullmatch(r"vapid t=([^,]+), ?k=(\S+)", authorization).groups()
    assert key == server_key
    header, claims, signature = map(from_base64, token.split("."))
    assert json.loads(header)["alg"] == "ES256"
    ec.EllipticCurvePublicKey.from_encoded_point(CURVE, from_base64(key)).verify(
        encode_dss_signature(int.from_bytes(signature[:32]), int.from_bytes(signature[32:])),
        token.rpartition(".")[0].encode(),
        ec.ECDSA(hashes.SHA256()),
    )
    claims = json.loads(claims)
    assert claims["aud"] == audience
    assert 0 < claims["exp"] - time.time() <= 24 * 3600
    # Apple's rule.
    assert re.fullmatch(
        r"(mailto:|https://).+(?<!localhost)(?<!\.local)(?<!\.invalid)", claims["sub"]
    )


class Mailbox:
    """One browser's subscription."""

    def __init__(self, endpoint, server_key):
        self.server_key = server_key
        self.key = ec.generate_private_key(CURVE)
        self.auth = os.urandom(16)
        keys = {"p256dh": to_base64(_point(self.key)), "auth": to_base64(self.auth)}
        self.subscription = {"endpoint": endpoint, "expirationTime": None, "keys": keys}
        # (status, headers[, body]) for the next requests, which are then not delivered.
        self.refusals = []
        self.requests = 0
        self.payloads = []
        self.arrived = asyncio.Event()

    @property
    def notifications(self):
        return [json.loads(payload)["notification"] for payload in self.payloads]

    @property
    def bodies(self):
        return [notification["body"] for notification in self.notifications]

    async def first_payload(self):
        await asyncio.wait_for(self.arrived.wait(), PATIENCE)
        return self.payloads[0]


class PushServer:
    async def __aenter__(self):
        self._mailboxes = []
        self._faults = []
        app = web.Application()
        app.router.add_post("/send/{number}", self._receive)
        self._server = TestServer(app, host="127.0.0.1")
        await self._server.start_server()
        self.port = self._server.port
        self.url = f"http://127.0.0.1:{self.port}"
        return self

    async def __aexit__(self, *_):
        await self._server.close()
        assert not self._faults

    def mailbox(self, server_key):
        self._mailboxes.append(Mailbox(f"{self.url}/send/{len(self._mailboxes)}", server_key))
        return self._mailboxes[-1]

    async def subscribe(self, line, token=..., **fields):
        mailbox = self.mailbox((await line.call("GET", "/api/push", token=token))["key"])
        await line.call("PUT", "/api/push", mailbox.subscription | fields, token=token)
        return mailbox

    async def _receive(self, request):
        mailbox, body = self._mailboxes[int(request.match_info["number"])], await request.read()
        mailbox.requests += 1
        try:
            verify(request.headers["Authorization"], mailbox.server_key, self.url)
            assert request.headers["Content-Encoding"] == "aes128gcm"
            assert int(request.headers["TTL"]) > 0
            assert len(body) <= 4096
            payload = decrypt(body, mailbox.key, mailbox.auth)
        except Exception as fault:
            self._faults.append(fault)
            raise web.HTTPBadRequest from fault
        if mailbox.refusals:
            status, headers, *text = mailbox.refusals.pop(0)
            return web.Response(status=status, headers=headers, text="".join(text))
        mailbox.payloads.append(payload)
        mailbox.arrived.set()
        return web.Response(status=201)
