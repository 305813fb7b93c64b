"""A real Sentinel finds the primary, and replaces it."""

import pytest
from redis import ResponseError

from stayline.errors import SetupError
from stayline.store.redis.address import Address
from tests.cluster.test_redis_faults import healthy
from tests.support.redis_failover import until
from tests.support.redis_server import RedisSentinel

PASSWORD, WATCHWORD = "hunter2-for-redis", "hunter2-for-sentinel"


@pytest.fixture
def sentinel(failover, tmp_path):
    for server in (failover.primary, failover.replica):
        rights = "~stayline:*", "&stayline:*", "+@all"
        server.command("ACL", "SETUSER", "me", "on", f">{PASSWORD}@/", *rights)
    with RedisSentinel(
        tmp_path,
        f"user watcher on >{WATCHWORD} +@all",
        f"sentinel monitor voice 127.0.0.1 {failover.primary.port} 1",
        "sentinel down-after-milliseconds voice 1500",
    ) as sentinel:
        yield sentinel


def url_of(*sentinels, service="voice", password=PASSWORD, watchword=WATCHWORD):
    hosts = ",".join(f"127.0.0.1:{each.port}" for each in sentinels)
    return (
        f"redis+sentinel://me:{password}%40%2F@{hosts}/{service}/3"
        f"?sentinel_username=watcher&sentinel_password={watchword}"
    )


@pytest.mark.parametrize("planned", [True, False])
async def test_a_server_follows_sentinel(failover, sentinel, join, model, tmp_path, planned):
    with RedisSentinel(tmp_path, *sentinel.options) as dead:
        pass
    server = await join(store=url_of(dead, sentinel))
    phone = await server.connect()
    await server.post("Before")
    await failover.in_step()
    assert "db3" in failover.replica.command("INFO", "keyspace")

    if planned:
        # The old primary goes on taking writes for some seconds.
        await until(lambda: _fails_over(sentinel))
    else:
        failover.primary.kill()
    await until(lambda: failover.replica.command("PUBSUB CHANNELS", "stayline:*"))
    await healthy(server)
    assert (await phone.ask("Hello"))["status"] == "done"
    assert phone.replies == ["Before", "You said: Hello"]
    assert model.prompts == ["Hello"]
    assert "hunter2" not in (await server.call("GET", "/api/status"))["store"]


def _fails_over(sentinel):
    """It refuses until it has looked at the replica."""
    try:
        return sentinel.command("SENTINEL", "FAILOVER", "voice")
    except ResponseError:
        return False


async def test_a_mistake_is_named_without_any_password(sentinel, join, caplog):
    for url, cure in (
        (url_of(sentinel, service="other"), "service's name"),
        (url_of(sentinel, watchword="hunter2-wrong"), "sentinel_password"),
        (url_of(sentinel, password="hunter2-wrong"), "password"),
        (url_of(sentinel, password="hunter2/raw"), "not a valid URL"),
        (url_of(sentinel) + "&hunter2=x", "not a valid URL"),
        (url_of(sentinel, service="").replace("//3", ""), "not a valid URL"),
    ):
        with pytest.raises(SetupError, match=cure) as refused:
            await join(store=url)
        assert "hunter2" not in str(refused.value) + caplog.text


def test_the_port_and_the_database_may_be_left_out():
    address = Address("rediss+sentinel://:hunter2@127.0.0.1,[::1]:5000/voice")
    assert address.shown == "rediss+sentinel://127.0.0.1,[::1]:5000/voice/0"
    pool = address.client.connection_pool
    asked = [each.connection_pool.connection_kwargs for each in pool.sentinel_manager.sentinels]
    assert [(each["host"], each["port"]) for each in asked] == [("127.0.0.1", 26379), ("::1", 5000)]
    assert "SSL" in pool.connection_class.__name__
