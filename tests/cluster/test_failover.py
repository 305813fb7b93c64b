"""The primary is replaced, behind an address that follows it."""

import pytest

from tests.cluster.test_redis_faults import healthy
from tests.support.redis_failover import until


@pytest.mark.parametrize("how", ["fail_over", "kill_primary", "hang_primary", "promote"])
async def test_servers_follow_the_primary(failover, join, model, how):
    one, other = await join(store=failover.url), await join(store=failover.url)
    phone = await one.connect()
    await other.post("Before")
    await failover.in_step()
    old = failover.primary

    await getattr(failover, how)()
    await until(lambda: failover.command("PUBSUB NUMSUB", "stayline:notices:0")[0][1] == 2)
    await healthy(other)
    await other.post("After")
    await phone.until("server_message", text="After", seq=2)
    assert (await phone.ask("Hello"))["status"] == "done"
    assert model.prompts == ["Hello"]
    assert [each["text"] for each in await one.history()][:3] == ["Before", "After", "Hello"]
    if how in ("fail_over", "promote"):
        # Only the one that asks is left.
        await until(lambda: len(old.command("CLIENT LIST", "TYPE", "normal")) == 1)
        assert old.command("PUBSUB CHANNELS", "stayline:*") == []
