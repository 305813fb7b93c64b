"""The server processes and their store. Nothing else in the benchmark knows how many there are."""

import asyncio
import random
import signal
from contextlib import AsyncExitStack, suppress
from itertools import takewhile

from tests.bench.chaos.faults import cuts_ignored
from tests.support.process import ServerProcess
from tests.support.redis_failover import RedisFailover
from tests.support.redis_server import RedisServer

# Time for another server to find that the lease has run out.
_PAST_LEASE_SECONDS = 2
_REDIS_DOWN_SECONDS = 1
_EXTRA_WAITS = 4


class _Pair(RedisFailover):
    async def in_step(self):
        """Copying a large run's data takes longer than a test would wait."""
        for _ in range(_EXTRA_WAITS):
            with suppress(TimeoutError):
                return await super().in_step()
        return await super().in_step()

    async def _serve(self, from_client, client):
        with cuts_ignored():
            await super()._serve(from_client, client)


class Cluster:
    def __init__(self, plan, folder, *flags):
        self._plan = plan
        self._folder = folder
        self._flags = flags
        self._chance = random.Random(f"servers {plan.seed}")
        self._has_replica = bool(plan.failovers or plan.primary_kills)
        self.redis = None

    async def __aenter__(self):
        plan, folder, flags = self._plan, self._folder, self._flags
        async with AsyncExitStack() as stack:
            if self._has_replica:
                self.redis = await stack.enter_async_context(_Pair(folder))
            elif plan.store == "redis":
                self.redis = stack.enter_context(RedisServer(folder))
            if self.redis:
                flags += ("--store", self.redis.url, "--lease-ttl", plan.lease_ttl)
            if plan.primary_kills:
                # Without it, what had not reached the replica may be lost.
                flags += ("--store-replicas", 1)
            self._nodes = [ServerProcess(folder / f"server{n}", *flags) for n in range(plan.nodes)]
            self.owner_token = self._nodes[0].token
            for node in self._nodes:
                await stack.enter_async_context(node)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    @property
    def log(self):
        return "".join(node.log for node in self._nodes)

    @property
    def processes(self):
        return {
            "servers": [node.process for node in self._nodes],
            "Redis": [server.process for server in self._redis_servers()],
        }

    def _redis_servers(self):
        """The primary comes first."""
        if self._has_replica:
            return [self.redis.primary, self.redis.replica]
        return [self.redis] if self.redis else []

    def pick_port(self):
        """Where a new connection lands: on any server, even one that is down or paused."""
        return self._chance.choice(self._nodes).port

    async def crash(self):
        """`kill -9` a server, and return once it serves again."""
        node = self._victim()
        await node.kill()
        await node.start()

    async def pause(self):
        """Stop a server for longer than its leases last."""
        process = self._victim().process
        process.send_signal(signal.SIGSTOP)
        try:
            await asyncio.sleep(self._plan.lease_ttl + _PAST_LEASE_SECONDS)
        finally:
            process.send_signal(signal.SIGCONT)

    async def crash_redis(self):
        """The primary comes back from its own disk, and nothing takes its place meanwhile."""
        primary = self._redis_servers()[0]
        primary.kill()
        await asyncio.sleep(_REDIS_DOWN_SECONDS)
        # It may have begun as a replica.
        primary.options = tuple(takewhile(lambda word: word != "--replicaof", primary.options))
        await asyncio.to_thread(primary.start)
        if self._has_replica:
            await self.redis.in_step()

    async def add_guest(self, identity):
        """Return the guest's token."""
        return await self._nodes[0].guest(identity)

    def _victim(self):
        for node in self._nodes:
            if (code := node.process.returncode) is not None:
                raise RuntimeError(f"A server ended by itself with {code}: {node.log[-2000:]}")
        return self._chance.choice(self._nodes)
