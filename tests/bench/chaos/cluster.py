"""The server processes and their store. Nothing else in the benchmark knows how many there are."""

import asyncio
import random
import signal
from contextlib import AsyncExitStack

from tests.support.process import ServerProcess
from tests.support.redis_server import RedisServer

# Time for another server to find that the lease has run out.
_PAST_LEASE_SECONDS = 2
_REDIS_DOWN_SECONDS = 1


class Cluster:
    def __init__(self, plan, folder, *flags):
        self._plan = plan
        self._chance = random.Random(f"servers {plan.seed}")
        self._redis = None
        if plan.store == "redis":
            self._redis = RedisServer(folder)
            flags += ("--store", self._redis.url, "--lease-ttl", plan.lease_ttl)
        self._nodes = [ServerProcess(folder / f"server{n}", *flags) for n in range(plan.nodes)]
        self.owner_token = self._nodes[0].token

    async def __aenter__(self):
        async with AsyncExitStack() as stack:
            if self._redis:
                stack.enter_context(self._redis)
            for node in self._nodes:
                await stack.enter_async_context(node)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    @property
    def log(self):
        return "".join(node.log for node in self._nodes)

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
        self._redis.kill()
        await asyncio.sleep(_REDIS_DOWN_SECONDS)
        await asyncio.to_thread(self._redis.start)

    async def add_guest(self, identity):
        """Return the guest's token."""
        return await self._nodes[0].guest(identity)

    def _victim(self):
        for node in self._nodes:
            if (code := node.process.returncode) is not None:
                raise RuntimeError(f"A server ended by itself with {code}: {node.log[-2000:]}")
        return self._chance.choice(self._nodes)
