"""The browsers that want pushes. A subscription lasts only as long as its device."""

import hashlib
from collections.abc import Callable

from msgspec import Struct, json

from stayline.access import Access, Device
from stayline.delivery.cached import Cached
from stayline.store.base import Store
from stayline.store.model import Notice, Record, Revoked

SUBSCRIPTION = "subscription"
# Several browsers can share a token. Past this, the one that was opened longest ago is dropped.
PER_DEVICE = 10


class Subscription(Struct, frozen=True, kw_only=True):
    endpoint: str
    # The browser's public key and its secret (RFC 8291).
    p256dh: bytes
    auth: bytes
    hide_text: bool
    # Where that browser has the app.
    origin: str
    device: Device
    saved_at: float


def key_of(endpoint: str) -> str:
    return hashlib.sha256(endpoint.encode()).hexdigest()[:32]


class Subscriptions:
    def __init__(self, store: Store, access: Access, clock: Callable[[], float]) -> None:
        self._store = store
        self._access = access
        self._known = Cached(store, SUBSCRIPTION, self._load, clock)
        store.listen(self._on_notice)

    async def all(self) -> dict[str, Subscription]:
        return await self._known.get()

    async def save(self, subscription: Subscription) -> None:
        await self._store.put(
            Record(SUBSCRIPTION, key_of(subscription.endpoint), json.encode(subscription))
        )
        await self._known.changed()
        siblings = [
            each for each in (await self.all()).values() if each.device == subscription.device
        ]
        for oldest in sorted(siblings, key=lambda each: each.saved_at)[:-PER_DEVICE]:
            await self.remove(oldest)

    async def remove(self, subscription: Subscription) -> None:
        await self._store.take(SUBSCRIPTION, key_of(subscription.endpoint))
        await self._known.changed()

    async def _load(self) -> dict[str, Subscription]:
        records = await self._store.records(SUBSCRIPTION)
        devices = await self._access.devices() if records else []
        living = {}
        for record in records:
            subscription = json.decode(record.value, type=Subscription)
            if subscription.device in devices:
                living[record.key] = subscription
            else:
                await self._store.take(SUBSCRIPTION, record.key)
        return living

    def _on_notice(self, notice: Notice) -> None:
        if isinstance(notice, Revoked):
            self._known.forget()
