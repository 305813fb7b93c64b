"""A real primary and replica, and a loopback address that follows whichever is the primary.

    async with RedisFailover(folder) as redis:
        ...  # --store redis.url
        await redis.fail_over()  # Or kill_primary, hang_primary.

Each of them ends with a primary and a replica that is in step, so they can be repeated.
"""

import asyncio
import signal
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from tests.support.redis_server import RedisServer

# Only a test that is about to fail waits this long.
PATIENCE = 45


async def until(condition):
    """Redis tells of its state only when asked."""
    async with asyncio.timeout(PATIENCE):
        while not await asyncio.to_thread(condition):
            await asyncio.sleep(0.02)


class RedisFailover:
    """Like DNS, the address leads new connections to the primary and leaves open ones alone."""

    def __init__(self, folder, *options):
        self._folder = Path(folder)
        self._options = ("--repl-diskless-sync-delay", "0", *options)
        self._numbers = count()
        self._processes = ExitStack()
        self._tasks = set()

    async def __aenter__(self):
        try:
            self.primary = self._start()
            await self.add_replica()
            self._address = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        except BaseException:
            self._processes.close()
            raise
        self.port = self._address.sockets[0].getsockname()[1]
        self.url = f"redis://127.0.0.1:{self.port}/0"
        return self

    async def __aexit__(self, *_):
        self._address.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._processes.close()

    def command(self, *words):
        return self.primary.command(*words)

    async def fail_over(self):
        """Redis's own FAILOVER, which loses nothing. The primary becomes the replica."""
        self.command("FAILOVER")
        await until(lambda: _replication(self.replica)["role"] == "master")
        self.primary, self.replica = self.replica, self.primary
        await until(lambda: _replication(self.replica)["master_failover_state"] == "no-failover")
        await self.in_step()

    async def kill_primary(self):
        """What has not reached the replica is lost."""
        self.primary.kill()
        await self.promote()

    async def hang_primary(self):
        """Its connections stay open, and never answer again."""
        self.primary.process.send_signal(signal.SIGSTOP)
        await self.promote()

    async def promote(self):
        """Make the replica the primary, without a word to the old one."""
        self.replica.command("REPLICAOF", "NO", "ONE")
        self.primary = self.replica
        await self.add_replica()

    def cut_off_replica(self):
        """It keeps what it has, and gets nothing more."""
        self.replica.command("REPLICAOF", "NO", "ONE")

    async def add_replica(self):
        self.replica = self._start("--replicaof", "127.0.0.1", str(self.primary.port))
        await self.in_step()

    async def in_step(self):
        """Return once the replica has all that has been written so far."""
        await until(lambda: _replication(self.replica).get("master_link_status") == "up")
        # Something to send, which a replica gets only once the primary counts it as online.
        self.command("PUBLISH", "in-step", "")
        written = _replication(self.primary)["master_repl_offset"]
        await until(lambda: _replication(self.replica)["slave_repl_offset"] >= written)

    def _start(self, *options):
        folder = self._folder / f"redis{next(self._numbers)}"
        folder.mkdir(parents=True)
        return self._processes.enter_context(RedisServer(folder, *self._options, *options))

    async def _serve(self, from_client, client):
        self._tasks.add(task := asyncio.current_task())
        with suppress(OSError, asyncio.CancelledError):
            from_redis, redis = await asyncio.open_connection("127.0.0.1", self.primary.port)
            await asyncio.gather(_copy(from_client, redis), _copy(from_redis, client))
        client.close()
        self._tasks.discard(task)


def _replication(server):
    return server.command("INFO", "replication")


async def _copy(reader, writer):
    try:
        with suppress(OSError):
            while data := await reader.read(2**20):
                writer.write(data)
                await writer.drain()
    finally:
        writer.close()
