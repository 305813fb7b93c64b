"""aiohttp's WebSocket, with deadlines on writing and closing."""

import asyncio
import time
from contextlib import suppress

from aiohttp import WSMsgType, web

_CONGESTED_BYTES = 256 * 1024
_POLL_SECONDS = 0.02
_CLOSE_SECONDS = 2


class SocketTransport:
    __slots__ = ("_transport", "_write_timeout", "socket")

    def __init__(self, request: web.Request, frame_bytes: int, write_timeout: float) -> None:
        if request.transport is None:
            raise ConnectionResetError
        self._transport = request.transport
        self._write_timeout = write_timeout
        self.socket = web.WebSocketResponse(
            # A compressor for each socket would be most of an idle session's memory.
            compress=False,
            autoping=False,
            # Room to read a frame that is too large, so that the refusal can say so.
            max_msg_size=4 * frame_bytes,
            # aiohttp's own back pressure has no deadline, so `send` does that instead.
            writer_limit=2**60,
        )

    async def send(self, frame: bytes) -> None:
        await self.socket.send_frame(frame, WSMsgType.TEXT)
        await self._drain()

    async def ping(self, payload: bytes) -> None:
        await self.socket.ping(payload)

    async def pong(self, payload: bytes) -> None:
        if self._transport.get_write_buffer_size() <= _CONGESTED_BYTES:
            await self.socket.pong(payload)

    async def close(self, code: int, reason: str) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_SECONDS):
                await self.socket.close(code=code, message=reason.encode())
                while self._transport.get_write_buffer_size():
                    await asyncio.sleep(_POLL_SECONDS)
        self._transport.abort()

    def release(self) -> None:
        """aiohttp keeps the error that ended a socket, and its traceback keeps the socket."""
        if error := self.socket.exception():
            error.__traceback__ = error.__context__ = None

    async def _drain(self) -> None:
        """Wait while the client reads, however slowly, but not while it reads nothing."""
        least, deadline = 2**60, 0.0
        while (waiting := self._transport.get_write_buffer_size()) > _CONGESTED_BYTES:
            if self._transport.is_closing():
                raise ConnectionResetError
            if waiting < least:
                least, deadline = waiting, time.monotonic() + self._write_timeout
            elif time.monotonic() > deadline:
                raise TimeoutError
            await asyncio.sleep(_POLL_SECONDS)
