"""Connections that stay with the primary, wherever the address or the Sentinels say it is."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from redis.asyncio import ConnectionPool
from redis.exceptions import RedisError

from stayline.store.redis.address import TIMEOUT_SECONDS

_LOOK_EVERY_SECONDS = 1
_LOOK_SECONDS = 2


class PrimaryConnection:
    """One connection, for one task at a time. WAIT speaks only of its own connection's writes,
    so this never changes within a `use`, as a pool's would."""

    def __init__(self, pool: ConnectionPool) -> None:
        self._socket = pool.make_connection()  # type: ignore[no-untyped-call,unused-ignore]
        # Names the Redis process at the other end. None while there is none.
        self.run_id: bytes | None = None
        self._leaving = False
        self._deadline: asyncio.Timeout | None = None

    @asynccontextmanager
    async def use(self) -> AsyncIterator[None]:
        """Any failure ends the connection, so that the next use finds the primary anew."""
        try:
            async with asyncio.timeout(None) as self._deadline:
                if self._leaving:
                    await self.close()
                if self.run_id is None:
                    await self._socket.connect()
                    found = re.search(rb"run_id:(\w+)", await self.call("INFO", "server"))
                    self.run_id = found[1] if found else b""
                yield
        except BaseException:
            self._deadline = None
            await self.close()
            raise
        self._deadline = None

    async def call(self, *words: Any) -> Any:
        await self.send(words)
        return await self.reply()

    async def send(self, *commands: tuple[Any, ...]) -> None:
        await self._socket.send_packed_command(self._socket.pack_commands(commands))

    async def reply(self) -> Any:
        return await self._socket.read_response()

    async def message(self) -> Any:
        """Waits for as long as it takes, which redis-py's `listen` does only in later versions."""
        while (found := await self._socket.read_response(timeout=12 * TIMEOUT_SECONDS)) is None:
            pass
        return found

    def leave(self) -> None:
        """A use that is under way ends with TimeoutError."""
        self._leaving = True
        if self._deadline and not self._deadline.expired():
            self._deadline.reschedule(0)

    async def close(self) -> None:
        self.run_id, self._leaving = None, False
        await self._socket.disconnect(nowait=True)


class Primary:
    """A primary that has been replaced may hang, or go on as if nothing had happened. Only a new
    connection shows where the address leads now."""

    def __init__(self, pool: ConnectionPool) -> None:
        self._pool = pool
        self._connections: list[PrimaryConnection] = []
        self._follower: asyncio.Task[None] | None = None

    def connection(self) -> PrimaryConnection:
        self._connections.append(connection := PrimaryConnection(self._pool))
        return connection

    def follow(self) -> None:
        self._follower = asyncio.create_task(self._follow())

    async def close(self) -> None:
        if self._follower:
            await stop(self._follower)
        for connection in self._connections:
            await connection.close()

    async def _follow(self) -> None:
        scout, known = PrimaryConnection(self._pool), None
        while True:
            await asyncio.sleep(_LOOK_EVERY_SECONDS)
            with suppress(RedisError, OSError):
                async with asyncio.timeout(_LOOK_SECONDS), scout.use():
                    found = scout.run_id
                await scout.close()
                for connection in self._connections:
                    # One that is still connecting may be waiting for the earlier primary.
                    if (connection.run_id or known or found) != found:
                        connection.leave()
                known = found


async def stop(task: asyncio.Task[None]) -> None:
    # redis-py sends through `wait_for`, which before Python 3.12 can swallow a cancellation.
    while task.cancel():
        await asyncio.wait([task], timeout=0.1)
