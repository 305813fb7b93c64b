"""The primary is replaced, behind an address that follows it."""

import asyncio

import pytest

from stayline.errors import SetupError
from stayline.protocol import CLOSE_GOING_AWAY
from stayline.store.redis import replicas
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


async def test_an_input_that_was_accepted_and_lost_is_reported(failover, join, model, caplog):
    one, other = await join(store=failover.url), await join(store=failover.url)
    phone = await one.connect()
    await failover.in_step()
    failover.cut_off_replica()
    model.script(asyncio.Event())
    await phone.send("text", content="Lost")
    await phone.until("accepted")

    await failover.kill_primary()
    assert await phone.closed() == CLOSE_GOING_AWAY
    await healthy(other)
    # It had seen no event, so its `last_seq` shows nothing.
    back = await other.resume(phone, last_seq=0)
    assert back.all("session_expired")[0]["reason"] == "resync"
    assert await one.history() == []
    # The second server to notice does not send everybody away again.
    await one.post("Later")
    await back.until("server_message", text="Later")
    assert "Redis has lost its last writes" in caplog.text


async def test_a_lost_write_that_gave_no_notice_is_found_too(failover, join):
    server = await join(store=failover.url)
    phone = await server.connect()
    await failover.in_step()
    failover.cut_off_replica()
    await server.post("Lost", delay_seconds=600)
    await failover.kill_primary()
    assert await phone.closed() == CLOSE_GOING_AWAY


async def test_with_a_replica_nothing_is_confirmed_or_shown_that_it_lacks(
    failover, join, model, caplog, monkeypatch
):
    one, other = [await join(store=failover.url, store_replicas=1) for _ in range(2)]
    phone, watcher = await one.connect(), await other.connect()
    await phone.ask("Kept")
    await watcher.until("turn_complete")

    monkeypatch.setattr(replicas, "_WAIT_MILLISECONDS", 500)
    failover.cut_off_replica()
    # The first may be on the primary by now, which does not make its repeat safe.
    for _ in range(2):
        await phone.send("text", content="Doubtful", client_msg_id="doubtful")
        refusal = await phone.until("error", code="store_unavailable")
        assert refusal["retry"]
        assert "--store-replicas" in refusal["message"]
    assert (await other.request("POST", "/api/messages", json={"text": "No"})).status == 503
    assert (await other.request("GET", "/health")).status == 503
    await watcher.sync()
    assert "Doubtful" not in str(watcher.seen)
    assert len(phone.all("accepted")) == 1
    assert model.prompts == ["Kept"]

    monkeypatch.undo()
    await failover.kill_primary()
    await healthy(one)
    assert (await phone.ask("Doubtful", client_msg_id="doubtful"))["status"] == "done"
    await watcher.until("turn_complete")
    assert watcher.replies == ["You said: Kept", "You said: Doubtful"]
    assert model.prompts == ["Kept", "Doubtful"]
    assert "lost its last writes" not in caplog.text


async def test_with_a_replica_a_turn_outlives_the_primary_and_runs_once(failover, join, model):
    server = await join(store=failover.url, store_replicas=1)
    phone = await server.connect()
    model.script("Before. ", go_on := asyncio.Event(), "After.")
    await phone.send("text", content="Go")
    await phone.until("response_chunk")
    await failover.kill_primary()
    go_on.set()
    await phone.until("turn_complete", status="done")
    assert (phone.replies, model.prompts) == (["Before. After."], ["Go"])


async def test_too_few_replicas_are_named_at_the_start(join, monkeypatch):
    monkeypatch.setattr(replicas, "_WAIT_MILLISECONDS", 1)
    with pytest.raises(SetupError, match="--store-replicas asks for 1"):
        await join(store_replicas=1)
