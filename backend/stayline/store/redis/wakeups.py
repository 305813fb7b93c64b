"""Notices over pub/sub. They only wake servers up: what they tell of is in the store already.

They are numbered, so that a server can tell when it has missed some. It then gives NoticesLost, and
its listeners read the store.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from msgspec import json, msgpack
from redis.exceptions import RedisError

from stayline.store.model import (
    Live,
    Notice,
    NoticesLost,
    Queued,
    StoreUnavailable,
    TakenOver,
    TurnCancelled,
    TurnEnded,
    TurnReady,
)
from stayline.store.redis.connecting import META
from stayline.store.redis.primary import Primary, stop
from stayline.store.redis.replicas import Replicas
from stayline.support.tasks import wait_for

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
        self,
        primary: Primary,
        replicas: Replicas,
        channel: str,
        server: str,
        notify: Callable[[Notice], None],
    ) -> None:
        self._connection = primary.connection()
        self._replicas = replicas
        # A subscribed connection cannot WAIT.
        self._asking = primary.connection()
        self._channel = channel
        self._server = server
        self._notify = notify
        # By kind, for what the stores say among themselves.
        self.handlers: dict[str, Callable[..., None]] = {}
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
            await stop(self._listener)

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
            except (RedisError, OSError, StoreUnavailable):
                pass
            except Exception:
                # Without a subscription this server would be deaf for good.
                log.exception("A notice could not be handled")
            finally:
                self._advance(None)
            first = False
            await asyncio.sleep(_RESUBSCRIBE_SECONDS)

    async def _subscribe(self, first: bool) -> None:
        connection = self._connection
        async with connection.use():
            # A notice that came between these two would show as a gap.
            await connection.send(("HGET", META, "notices"), ("SUBSCRIBE", self._channel))
            newest = int(await connection.reply() or 0)
            await connection.reply()
            safe = await self._replicated(newest)
            self._advance(newest)
            if not first:
                self._notify(NoticesLost())
            while True:
                number, notices = msgpack.decode((await connection.message())[2])
                if number > safe:
                    safe = await self._replicated(number)
                self._receive(number, notices)

    async def _replicated(self, number: int) -> int:
        """Wait until a failover cannot undo what these notices tell of. Return the newest number
        of which that is true."""
        if not self._replicas.wanted:
            return number
        async with self._asking.use():
            if self._asking.run_id != self._connection.run_id:
                raise ConnectionError("The primary has changed.")
            newest = int(await self._asking.call("HGET", META, "notices") or 0)
            await self._replicas.confirm(self._asking)
        return newest

    def _receive(self, number: int, notices: list[list[Any]]) -> None:
        for kind, *fields in notices:
            if handler := self.handlers.get(kind):
                handler(*fields)
            # A TurnReady can name the one server that it is for.
            elif kind != "TurnReady" or not fields or fields.pop() == self._server:
                self._notify(_notice(kind, *fields))
        if number > (self._received or 0) + 1:
            self._notify(NoticesLost())
        self._advance(max(number, self._received or 0))

    def _advance(self, received: int | None) -> None:
        self._received = received
        self.highest = max(self.highest, received or 0)
        self._progress.set()
