"""Notices over pub/sub. They only wake servers up: what they tell of is in the store already.

They are numbered, so that a server can tell when it has missed some. It then gives NoticesLost, and
its listeners read the store.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from msgspec import json, msgpack
from redis.asyncio import Redis
from redis.exceptions import RedisError

from stayline.store.model import (
    Live,
    Notice,
    NoticesLost,
    Queued,
    TakenOver,
    TurnCancelled,
    TurnEnded,
    TurnReady,
)
from stayline.store.redis.connecting import META
from stayline.tasks import wait_for

log = logging.getLogger(__name__)

_LATE_SECONDS = 1
_RESUBSCRIBE_SECONDS = 0.25
_PLAIN = {
    kind.__name__: kind for kind in (NoticesLost, TakenOver, TurnCancelled, TurnEnded, TurnReady)
}
_decode_notice: Callable[[str], Notice] = json.Decoder(Notice).decode


def _notice(kind: str, *fields: Any) -> Notice:
    if kind == "Queued":
        return Queued(fields[0].encode(), [(session, seq) for session, seq in fields[1]])
    if kind == "Live":
        return Live(fields[0], [frame.encode() for frame in fields[1]])
    if kind == "json":
        return _decode_notice(fields[0])
    notice: Notice = _PLAIN[kind](*fields)
    return notice


class Wakeups:
    def __init__(
        self, client: Redis, channel: str, server: str, notify: Callable[[Notice], None]
    ) -> None:
        self._client = client
        self._channel = channel
        self._server = server
        self._notify = notify
        # The number of the newest notices received. None while not subscribed.
        self._received: int | None = None
        # The highest number ever heard of. Redis has lost writes if its own count is lower.
        self.highest = 0
        self._progress = asyncio.Event()
        self._listener: asyncio.Task[None] | None = None

    @property
    def subscribed(self) -> bool:
        return self._received is not None

    async def start(self) -> bool:
        self._listener = asyncio.create_task(self._listen(first=True))
        await wait_for(self._progress, 5)
        return self.subscribed

    async def close(self) -> None:
        if self._listener:
            self._listener.cancel()
            await asyncio.wait([self._listener])

    async def catch_up(self, newest: int) -> None:
        """Wait for the notices up to this number, which Redis has sent already."""
        self.highest = max(self.highest, newest)
        while self._received is not None and self._received < newest:
            self._progress.clear()
            await wait_for(self._progress, _LATE_SECONDS)
            if not self._progress.is_set():
                # The subscription is dead without knowing it.
                await self.close()
                self._listener = asyncio.create_task(self._listen(first=False))

    async def _listen(self, *, first: bool) -> None:
        while True:
            try:
                await self._subscribe(first)
            except (RedisError, OSError):
                pass
            except Exception:
                # Without a subscription this server would be deaf for good.
                log.exception("A notice could not be handled")
            finally:
                self._advance(None)
            first = False
            await asyncio.sleep(_RESUBSCRIBE_SECONDS)

    async def _subscribe(self, first: bool) -> None:
        async with self._client.pubsub() as subscription:
            await subscription.subscribe(self._channel)
            async for message in subscription.listen():
                if message["type"] == "subscribe":
                    newest = await self._client.hget(META, "notices")
                    self._advance(int(newest or 0))
                    if not first:
                        self._notify(NoticesLost())
                    first = False
                elif message["type"] == "message":
                    self._receive(*msgpack.decode(message["data"]))

    def _receive(self, number: int, notices: list[list[Any]]) -> None:
        for kind, *fields in notices:
            # A TurnReady can name the one server that it is for.
            if kind != "TurnReady" or not fields or fields.pop() == self._server:
                self._notify(_notice(kind, *fields))
        if number > (self._received or 0) + 1:
            self._notify(NoticesLost())
        self._advance(max(number, self._received or 0))

    def _advance(self, received: int | None) -> None:
        self._received = received
        self.highest = max(self.highest, received or 0)
        self._progress.set()
