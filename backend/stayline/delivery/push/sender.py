"""One request to a push service: encrypted (RFC 8291), signed (RFC 8292) and sent (RFC 8030).

The libraries for that are imported late, since a server without subscribers needs none.
"""

import base64
import secrets
import time
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import aiohttp

from stayline.delivery.push.answers import Answer, read_answer
from stayline.delivery.push.endpoints import EndpointRule
from stayline.delivery.push.subscriptions import Subscription
from stayline.errors import Refusal
from stayline.store.base import Store

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey

SEND_SECONDS = 10
_HOUR = 3600


def browser_keys(p256dh: str, auth: str) -> tuple[bytes, bytes]:
    from cryptography.hazmat.primitives.asymmetric import ec

    try:
        point, secret = (base64.urlsafe_b64decode(f"{text}==") for text in (p256dh, auth))
        ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point)
        if (len(point), len(secret)) != (65, 16):
            raise ValueError
    except ValueError:
        cure = "Send them as the browser's subscription has them."
        raise Refusal("bad_request", f"`keys` is not a P-256 key and a secret. {cure}") from None
    return point, secret


class PushSender:
    def __init__(self, seed: bytes, contact: str, rule: EndpointRule) -> None:
        self.rule = rule
        self._seed = seed
        self._contact = contact
        self._http: aiohttp.ClientSession | None = None

    @classmethod
    async def load(cls, store: Store, contact: str, rule: EndpointRule) -> "PushSender":
        seed = await store.lasting_key("vapid", secrets.token_bytes(32))
        return cls(seed, contact, rule)

    @property
    def public_key(self) -> str:
        """What a browser calls the applicationServerKey."""
        from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

        point = self._key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
        return base64.urlsafe_b64encode(point).decode().rstrip("=")

    async def send(self, subscription: Subscription, payload: bytes, ttl: int) -> Answer:
        """Raises BadEndpoint, or aiohttp.ClientError or OSError if there is no answer."""
        url = self.rule.url_of(subscription.endpoint)
        hour = int(time.time() // _HOUR)
        headers = {
            "Authorization": _authorization(self._key, self._contact, str(url.origin()), hour),
            "Content-Encoding": "aes128gcm",
            "Content-Type": "application/octet-stream",
            "TTL": str(ttl),
            # Anything less waits until a dozing phone wakes.
            "Urgency": "high",
        }
        self._http = self._http or aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(resolver=self.rule),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(total=SEND_SECONDS),
        )
        body = _encrypt(payload, subscription)
        async with self._http.post(url, data=body, headers=headers, allow_redirects=False) as reply:
            return await read_answer(reply)

    async def close(self) -> None:
        if self._http:
            await self._http.close()

    @cached_property
    def _key(self) -> "EllipticCurvePrivateKey":
        from cryptography.hazmat.primitives.asymmetric import ec

        # One bit fewer keeps it below the curve's order.
        return ec.derive_private_key(int.from_bytes(self._seed) >> 1, ec.SECP256R1())


@lru_cache(maxsize=32)
def _authorization(key: "EllipticCurvePrivateKey", contact: str, audience: str, hour: int) -> str:
    """Apple wants a token to be used for an hour at least."""
    from py_vapid import Vapid02

    claims = {"aud": audience, "sub": contact, "exp": (hour + 12) * _HOUR}
    return str(Vapid02(key, {"no-strict": True}).sign(claims)["Authorization"])


def _encrypt(payload: bytes, subscription: Subscription) -> bytes:
    import http_ece
    from cryptography.hazmat.primitives.asymmetric import ec

    once = ec.generate_private_key(ec.SECP256R1())
    keys = {"private_key": once, "dh": subscription.p256dh, "auth_secret": subscription.auth}
    return bytes(http_ece.encrypt(payload, version="aes128gcm", **keys))
