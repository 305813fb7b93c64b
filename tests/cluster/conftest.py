from itertools import count

import pytest

from tests.cluster.redis_proxy import RedisProxy
from tests.support.redis_failover import RedisFailover


@pytest.fixture
async def proxy(redis):
    async with RedisProxy(redis) as proxy:
        yield proxy


@pytest.fixture
async def failover(redis, tmp_path):
    """Name it before `join`, so that the servers stop first. `redis` skips without a Redis."""
    async with RedisFailover(tmp_path) as failover:
        yield failover


# `serve` comes last, so that the servers stop before what they use.
@pytest.fixture
def join(redis, proxy, model, serve, tmp_path):
    """Starts one more server, which shares nothing with the others but Redis and the agent."""
    numbers = count()

    def join(**settings):
        usual = {"store": redis.url, "agent": "openai", "agent_url": model.url, "tts": "none"}
        return serve(data_dir=tmp_path / f"server{next(numbers)}", **usual | settings)

    return join


@pytest.fixture
async def pair(join):
    return await join(), await join()
