"""A server that dies or is paused in the middle of a turn."""

import asyncio
import signal
import time
from types import SimpleNamespace

import pytest

from stayline.store.model import Retention
from stayline.store.redis import RedisStore
from stayline.turns import run
from tests.support.stores import new_turn


def expire_leases(redis, within=0):
    redis.command("HINCRBYFLOAT", "stayline:meta", "lease_clock", Retention().lease_ttl - within)


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "paused"])
async def test_another_server_ends_the_turn_and_the_first_adds_nothing(
    join, spawn, redis, model, blow
):
    agent = "--agent", "openai", "--agent-url", model.url
    runner = await spawn("--store", redis.url, "--status-interval", 0.5, *agent)
    model.script("The first half. ", go_on := asyncio.Event(), "The second half.")
    phone = await runner.connect()
    await phone.send("text", content="One")
    await phone.until("response_chunk")
    await phone.send("text", content="Two")
    await phone.until("accepted")
    runner.process.send_signal(blow)
    # The last second passes on Redis's own clock.
    expire_leases(redis, within=1)
    go_on.set()

    other = await join()
    back = await other.resume(phone)
    ended = [event for event in back.hello["pending_messages"] if event["type"] == "turn_complete"]
    while len(ended) < 2:
        ended.append(await back.until("turn_complete"))
    assert [event["status"] for event in ended] == ["interrupted", "done"]
    history = await other.history()
    assert [m["text"] for m in history] == ["One", "Two", "The first half.", "You said: Two"]

    if blow == signal.SIGSTOP:
        seen = len(back.seen)
        runner.process.send_signal(signal.SIGCONT)
        await phone.closed()
        # It lets its turns end before it stops.
        assert await runner.kill(signal.SIGTERM) == 0
        await other.post("Marker")
        await back.until("server_message")
        assert [frame["type"] for frame in back.seen[seen:]] == ["server_message"]
        assert (await other.history())[:-1] == history
    assert model.prompts == ["One", "Two"]


async def test_speech_kept_for_a_server_that_is_gone_passes_to_another(redis):

    stores = [await RedisStore.open(redis.url, Retention(), lambda: 0) for _ in range(2)]
    hearer, other = stores
    for name in ("kept", "passed"):
        await hearer.accept_turn(new_turn(name, name), None, b"audio", [])
        assert await other.claim_turns(10) == []
        if name == "kept":
            [claim] = await hearer.claim_turns(10)
            assert claim.lease.turn_id == name
            assert await hearer.renew_leases([claim.lease]) == []
    expire_leases(redis)
    assert [claim.lease.turn_id for claim in await other.claim_turns(10)] == ["kept", "passed"]
    assert await hearer.claim_turns(10) == []
    for store in stores:
        await store.close()


async def test_a_server_paused_on_its_way_to_the_agent_does_not_ask_late(
    join, redis, model, monkeypatch
):
    slow = await join(shutdown_timeout=10)
    phone = await slow.connect()
    agent, store = slow.services.turns.agent, slow.services.store
    paused, go_on = asyncio.Event(), asyncio.Event()
    renew = store.renew_leases

    async def model_after_a_pause(_request):
        paused.set()
        await go_on.wait()
        return "stand-in"

    async def renew_only_for_the_asker(leases):
        # The scheduler's renewal stays stuck, as it may be just after a pause.
        if not go_on.is_set():
            await asyncio.Future()
        return await renew(leases)

    async def no_claims(_limit):
        return []

    monkeypatch.setattr(agent, "model_for", model_after_a_pause)
    monkeypatch.setattr(store, "renew_leases", renew_only_for_the_asker)
    await phone.send("text", content="Late")
    await paused.wait()
    monkeypatch.setattr(store, "claim_turns", no_claims)
    later = SimpleNamespace(monotonic=lambda: time.monotonic() + slow.settings.lease_ttl)
    monkeypatch.setattr(run, "time", later)
    expire_leases(redis)
    await join()
    # The call had not been noted yet, so the other server makes it.
    await phone.until("turn_complete", status="done")
    go_on.set()
    await slow.stop()
    assert model.prompts == ["Late"]
