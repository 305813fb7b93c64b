"""Devices, their tokens, and pairing. Only hashes of tokens and codes are stored."""

import hashlib
import secrets
from collections.abc import Callable
from typing import Literal

from msgspec import Struct, json

from stayline.errors import Refusal
from stayline.ids import new_id
from stayline.routing import normalize_key, own_conversation
from stayline.store.base import Store
from stayline.store.model import OWNER, Notice, Record, Revoked

# The device that --token names.
OWNER_DEVICE = "owner"
LINK_SECONDS = 3600
# Bounds how long a revocation can go unnoticed if its notice is lost.
_CACHE_SECONDS = 5

Role = Literal["owner", "guest"]


class Grant(Struct, frozen=True, kw_only=True):
    """What a token may do."""

    role: Role = "owner"
    identity: str = OWNER


class Device(Grant, frozen=True, kw_only=True):
    device_id: str
    name: str
    created_at: float


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _new_token() -> str:
    return f"sl_{secrets.token_urlsafe(32)}"


class Access:
    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._store = store
        self._clock = clock
        self._known: dict[str, tuple[Device, float]] = {}
        self._revocations = 0
        store.listen(self._on_notice)

    async def authenticate(self, token: str) -> Device | None:
        digest = _digest(token)
        now = self._clock()
        if (known := self._known.get(digest)) and now < known[1]:
            return known[0]
        revocations = self._revocations
        stored = await self._store.get("device", digest)
        if revocations != self._revocations:
            return await self.authenticate(token)
        if stored is None:
            self._known.pop(digest, None)
            return None
        device = json.decode(stored, type=Device)
        self._known[digest] = device, now + _CACHE_SECONDS
        return device

    async def set_owner_token(self, token: str | None) -> str | None:
        """Make `token` the owner's. With None, keep the present one, or make and return one."""
        earlier = await self._digests_of(OWNER_DEVICE)
        if earlier and (token is None or earlier == [_digest(token)]):
            return None
        await self.revoke(OWNER_DEVICE)
        _, chosen = await self.add_device("Owner token", Grant(), token, OWNER_DEVICE)
        return None if token else chosen

    async def add_device(
        self, name: str, grant: Grant, token: str | None = None, device_id: str | None = None
    ) -> tuple[Device, str]:
        token = token or _new_token()
        device = Device(
            role=grant.role,
            identity=grant.identity,
            device_id=device_id or new_id(),
            name=name,
            created_at=self._clock(),
        )
        await self._store.put(Record("device", _digest(token), json.encode(device)))
        return device, token

    async def revoke(self, device_id: str) -> bool:
        digests = await self._digests_of(device_id)
        for digest in digests:
            await self._store.take("device", digest)
            await self._store.announce(Revoked(device_id))
        return bool(digests)

    async def make_link_code(self) -> str:
        """A long code that signs in the owner's devices for an hour."""
        code = secrets.token_urlsafe(16)
        expires_at = self._clock() + LINK_SECONDS
        await self._store.put(Record("link", _digest(code), json.encode(Grant()), expires_at))
        return code

    async def redeem(self, code: str, name: str) -> tuple[Device, str] | None:
        grant = await self._store.get("link", _digest(code))
        return await self.add_device(name, json.decode(grant, type=Grant)) if grant else None

    async def conversation_for(self, device: Device, key: str | None) -> str:
        """The normalised key of a conversation that the device may use; by default its own."""
        own = own_conversation(device.identity)
        key = own if key is None else normalize_key(key)
        if device.role == "owner" or key == own:
            return key
        raise Refusal("forbidden", "That conversation is not yours.", 403)

    async def _digests_of(self, device_id: str) -> list[str]:
        return [
            record.key
            for record in await self._store.records("device")
            if json.decode(record.value, type=Device).device_id == device_id
        ]

    def _on_notice(self, notice: Notice) -> None:
        if isinstance(notice, Revoked):
            self._revocations += 1
            self._known.clear()
