"""A loopback proxy between one server and Redis, which loses what it is told to."""

import asyncio
from contextlib import suppress


class RedisProxy:
    def __init__(self, redis):
        self._port = redis.port
        self._tasks = set()
        self._subscriptions = set()
        self._stalled = set()
        self._lose_reply_to = self._lose_notice = None
        self._repeats = 0
        self._cutting = False
        self.lost = 0

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"redis://127.0.0.1:{self._server.sockets[0].getsockname()[1]}/0"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def lose_reply(self, *words, retries=0):
        """Redis runs the next request that holds these, and the connection breaks instead of
        answering. It does so for that many repeats too."""
        self._lose_reply_to, self._repeats = words, retries

    def lose_notice(self, word):
        self._lose_notice = word

    def stall_subscription(self):
        """It stays open, and hears nothing more."""
        self._stalled |= self._subscriptions

    def cut_subscription(self):
        """It breaks once it has lost something."""
        self.stall_subscription()
        self._cutting = True

    async def _serve(self, from_client, client):
        self._tasks.add(asyncio.current_task())
        with suppress(OSError, asyncio.CancelledError):
            from_redis, redis = await asyncio.open_connection("127.0.0.1", self._port)
            doomed = asyncio.Event()
            requests = asyncio.create_task(self._requests(from_client, client, redis, doomed))
            try:
                await self._replies(from_redis, client, doomed)
            finally:
                requests.cancel()
                redis.close()
        client.close()

    async def _requests(self, from_client, client, redis, doomed):
        with suppress(OSError):
            while data := await from_client.read(2**20):
                if b"SUBSCRIBE" in data:
                    self._subscriptions.add(client)
                if self._lose_reply_to and all(word in data for word in self._lose_reply_to):
                    doomed.set()
                    self._repeats -= 1
                    if self._repeats < 0:
                        self._lose_reply_to = None
                redis.write(data)
        redis.close()

    async def _replies(self, from_redis, client, doomed):
        while data := await from_redis.read(2**20):
            if doomed.is_set() or client in self._stalled:
                self.lost += 1
                if doomed.is_set() or self._cutting:
                    return
            elif client in self._subscriptions and self._lose_notice and self._lose_notice in data:
                self._lose_notice = None
                self.lost += 1
            else:
                client.write(data)
