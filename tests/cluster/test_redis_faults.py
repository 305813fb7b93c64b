"""Redis loses notices, replies or writes, or is down."""

import asyncio
import shutil

import pytest

from stayline.client import Client, Timings
from stayline.protocol import CLOSE_GOING_AWAY, CLOSE_REVOKED, TurnComplete
from stayline.store.redis import address
from tests.support.phone import PATIENCE
from tests.support.stores import RedisRig

LOSSES = {
    "cut": lambda proxy, _: proxy.cut_subscription(),
    "stalled": lambda proxy, _: proxy.stall_subscription(),
    "one notice": lambda proxy, word: proxy.lose_notice(word),
}


async def healthy(server):
    async with asyncio.timeout(PATIENCE):
        while not (await server.request("GET", "/health")).ok:
            pass


@pytest.mark.parametrize("loss", LOSSES)
async def test_a_lost_wake_up_loses_no_message_cancellation_or_revocation(join, proxy, model, loss):
    deaf = await join(store=proxy.url)
    device = await deaf.call("POST", "/api/devices", {"name": "Lost", "role": "owner"})
    phone, lost = await deaf.connect(), await deaf.connect(token=device["token"])
    model.script("So far ", asyncio.Event())
    await phone.send("text", content="Go")
    turn_id = (await phone.until("response_chunk"))["turn_id"]
    store = (other := await join()).services.store

    LOSSES[loss](proxy, b"Unheard")
    await other.post("Unheard")
    await phone.until("server_message", text="Unheard", seq=2)
    assert (before := proxy.lost)

    LOSSES[loss](proxy, b"Revoked")
    await other.call("DELETE", f"/api/devices/{device['device_id']}")
    assert await lost.closed() == CLOSE_REVOKED
    assert proxy.lost > before

    before = proxy.lost
    LOSSES[loss](proxy, b"TurnCancelled")
    await store.cancel_turn(turn_id)
    await phone.until("turn_complete", status="cancelled")
    assert proxy.lost > before


async def test_a_lost_wake_up_does_not_leave_sending_on(join, proxy):
    other = await join()
    phone = await other.connect()
    deaf = await join(store=proxy.url)
    await deaf.post("Allowed")
    watcher = await deaf.connect()
    proxy.stall_subscription()
    await phone.ask("/send off")
    await watcher.until("turn_complete")
    await deaf.post("Withheld")
    await watcher.sync()
    assert watcher.all("server_message") == []


async def test_while_redis_is_down_nothing_is_accepted_and_then_all_goes_on(join, redis, model):
    one, other = await join(), await join()
    model.script("Before. ", go_on := asyncio.Event(), "After.")
    phone = await one.connect()
    await phone.send("text", content="Running")
    await phone.until("response_chunk")

    async with Client(other.url, other.token, timings=Timings(first_retry=0.05)) as client:
        await client.send_text("Aside", conversation="aside")
        async for event in client:
            if isinstance(event, TurnComplete):
                break
        await phone.until("turn_complete", conversation="aside")
        redis.kill()
        go_on.set()
        kept = client.send_text("From the outbox")
        await phone.send("text", content="Refused")
        await phone.until("error", code="store_unavailable")
        for server in (one, other):
            health = await server.request("GET", "/health")
            assert health.status == 503
            assert b"Redis cannot be reached" in health.data
            assert (await server.request("POST", "/api/messages", json={"text": "x"})).status == 503
        assert not kept.done()

        redis.start()
        await phone.until("response_complete", text="Before. After.")
        await phone.until("turn_complete", status="done")
        await phone.until("response_complete", text="You said: From the outbox")
    await healthy(one)
    assert model.prompts == ["Running", "Aside", "From the outbox"]


async def test_a_step_whose_reply_is_lost_is_done_once(join, proxy, model):
    server = await join(store=proxy.url)
    phone = await server.connect()
    proxy.lose_reply(b"publish")
    await server.post("Once")
    for step in (b"accept_turn", b"advance_turn"):
        proxy.lose_reply(step)
        assert (await phone.ask(step.decode()))["status"] == "done"
    assert proxy.lost == 3
    assert phone.replies == ["Once", "You said: accept_turn", "You said: advance_turn"]
    assert model.prompts == ["accept_turn", "advance_turn"]


async def test_a_turn_repeats_a_step_of_unknown_outcome_and_shows_nothing_twice(join, proxy, model):
    server = await join(store=proxy.url)
    phone = await server.connect()
    model.script("First ", go_on := asyncio.Event(), "second.")
    # More often than the store itself tries, so that the turn has to.
    proxy.lose_reply(b"advance_turn", b"response_chunk", retries=3)
    await phone.send("text", content="Go")
    await phone.until("response_chunk")
    go_on.set()
    await phone.until("turn_complete", status="done")
    assert proxy.lost == 4
    assert "".join(phone.texts("response_chunk")) == "First second."


async def test_a_client_that_saw_writes_which_redis_lost_is_told(join, redis, tmp_path, caplog):
    server = await join()
    ahead, behind = await server.connect(), await server.connect()
    await server.post("Kept")
    shutil.copytree(redis.folder, tmp_path / "replica")
    await server.post("Lost")
    await ahead.until("server_message", seq=2)

    redis.kill()
    redis.folder = tmp_path / "replica"
    redis.start()
    await healthy(server)
    # These use seq 2 again and go past it, so the client's seq looks like a valid one.
    for text in ("New", "Newer"):
        await server.post(text)
    assert await ahead.closed() == CLOSE_GOING_AWAY
    back = await server.resume(ahead, last_seq=2)
    assert back.all("session_expired")[0]["reason"] == "resync"
    # It may have been told `accepted` for something that no event had shown yet.
    assert (await server.resume(behind, last_seq=1)).all("session_expired")[0]["reason"] == "resync"
    await server.post("Newest")
    await back.until("server_message", text="Newest", seq=1)
    assert (await server.resume(back, last_seq=1)).hello["type"] == "session_restored"
    assert caplog.text.count("Redis has lost its last writes") == 1


async def test_a_quiet_subscription_outlasts_the_connections_timeout(redis, monkeypatch):
    monkeypatch.setattr(address, "TIMEOUT_SECONDS", 1)
    rig = RedisRig(redis)
    await rig.start()
    await asyncio.sleep(1.5)
    assert await rig.notices() == []
    assert redis.command("INFO", "commandstats")["cmdstat_subscribe"]["calls"] == 1
    await rig.stop()
