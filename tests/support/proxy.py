"""A loopback TCP proxy that fails the way a phone's network does."""

import asyncio
from contextlib import suppress


class Link:
    """One connection. While a direction is deaf, its bytes and its close go nowhere."""

    def __init__(self, head, client, server):
        self.is_socket = b"upgrade: websocket" in head.lower()
        self.client = client
        self.server = server
        self.deaf = set()
        # Set once bytes from the server have been thrown away.
        self.swallowed = asyncio.Event()

    def cut(self):
        self.client.transport.abort()
        self.server.transport.abort()


class Proxy:
    def __init__(self, port):
        self._target = port
        self._links = []
        self._tasks = set()
        self._online = True
        # A connection whose first request holds these bytes is dropped, and counted.
        self.refuse = None
        self.refused = 0
        self._swallow_next = None

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.go_offline()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def cut(self):
        """Reset every connection."""
        for link in self._links:
            link.cut()
        self._links.clear()

    def go_offline(self):
        self._online = False
        self.cut()

    def go_online(self):
        self._online = True

    def stall(self, directions=("up", "down")):
        """The newest WebSocket goes silent and still looks open."""
        link = next(link for link in reversed(self._links) if link.is_socket)
        link.deaf.update(directions)
        return link

    def swallow_next_socket(self):
        """The next WebSocket reaches the server, and hears nothing back. Resolves to its link."""
        self._swallow_next = asyncio.get_running_loop().create_future()
        return self._swallow_next

    async def _serve(self, from_client, client):
        task = asyncio.current_task()
        self._tasks.add(task)
        try:
            with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
                await self._relay(from_client, client)
        finally:
            self._tasks.discard(task)
            client.close()

    async def _relay(self, from_client, client):
        head = await from_client.readuntil(b"\r\n\r\n")
        if self.refuse and self.refuse in head:
            self.refused += 1
            return
        from_server, server = await asyncio.open_connection("127.0.0.1", self._target)
        try:
            if not self._online:
                return
            link = Link(head, client, server)
            self._links.append(link)
            server.write(head)
            if link.is_socket and (waiting := self._swallow_next):
                self._swallow_next = None
                client.write(await from_server.readuntil(b"\r\n\r\n"))
                link.deaf.add("down")
                waiting.set_result(link)
            await asyncio.gather(
                _pump(link, "up", from_client, server), _pump(link, "down", from_server, client)
            )
        finally:
            server.close()


async def _pump(link, direction, reader, writer):
    with suppress(OSError):
        while data := await reader.read(65536):
            if direction not in link.deaf:
                writer.write(data)
                await writer.drain()
            elif direction == "down":
                link.swallowed.set()
    if direction not in link.deaf:
        writer.close()
