"""What a real gateway on loopback cannot be made to do, and the parts that need none."""

import asyncio
import itertools
from types import SimpleNamespace

import pytest

from stayline.agents.base import AgentError, AgentInterrupted
from stayline.agents.openclaw import run
from stayline.agents.openclaw.reply_text import ReplyText
from stayline.errors import SetupError


@pytest.fixture
def gateway(stand_in):
    return stand_in


async def test_waiting_for_approval_is_one_line_and_the_device_key_lasts(connect, gateway, turn):
    gateway.approves = False
    with pytest.raises(AgentError, match=r"\A.*`openclaw devices approve request-1`.*\Z"):
        await anext((await connect()).reply(turn()))
    gateway.approves = True
    await (await connect()).check()
    first, second = gateway.devices
    assert first == second


async def test_a_silent_run_is_stopped(connect, model, turn, monkeypatch):
    monkeypatch.setattr(run, "_POLL_SECONDS", 0.05)
    model.script(asyncio.Event())
    reply = asyncio.ensure_future(anext((await connect(agent_timeout=50)).reply(turn())))
    await model.wait_for_requests(1)
    # From here on, a minute passes between any two looks at the clock.
    minutes = itertools.count(run.time.monotonic(), 60)
    monkeypatch.setattr(run, "time", SimpleNamespace(monotonic=minutes.__next__))
    with pytest.raises(AgentInterrupted, match=r"silent for 50 seconds.*--agent-timeout"):
        await reply
    await model.abandoned.wait()


async def test_a_gateway_that_stays_away(connect, proxy, model, turn, monkeypatch):
    monkeypatch.setattr(run, "_RECONNECT_SECONDS", 0.3)
    model.script("So far", asyncio.Event())
    agent = await connect(via=proxy.url)
    reply = agent.reply(turn())
    await anext(reply)
    proxy.go_offline()
    with pytest.raises(AgentInterrupted, match="may have acted"):
        await anext(reply)
    with pytest.raises(AgentError, match=r"\ANo OpenClaw gateway answers"):
        await anext(agent.reply(turn()))


async def test_nanoclaw_gets_its_channel(connect, gateway, turn):
    agent = await connect("http", agent="nanoclaw")
    channels = {
        "main": "main",
        "guest_ann_b": "guest:ann_b",
        "room_é": "room:%c3%a9",
        "main:sms:default:dm:1": "guest:~main%3asms%3adefault%3adm%3a1",
    }
    for key, channel in channels.items():
        async for _ in agent.reply(turn(conversation=key, guest=key != "main")):
            pass
        assert gateway.chat_headers[-1]["X-Nanoclaw-Channel"] == channel


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"guest_agent": "openclaw/Main"}, "agent of their own"),
        ({"guest_agent": "default"}, "--guest-agent"),
        ({"agent_model": "provider/model"}, "--agent-model"),
        ({"agent": "nanoclaw"}, "http://"),
        ({"scheme": "ftp"}, "ws://"),
        ({"via": "ws://"}, "must name the gateway"),
    ],
)
async def test_bad_settings_stop_the_start(connect, settings, cure):
    with pytest.raises(SetupError, match=cure):
        await connect(**settings)


@pytest.mark.parametrize(
    ("versions", "spoken"),
    [
        (["One", "One. Two", "One", "One. Two."], "One. Two."),
        (["One. Tw", "One.", "One. Three", "One. Three."], "One. Tw\n\nThree."),
        (["Wrong", "", "Right."], "Wrong\n\nRight."),
    ],
)
def test_a_rewritten_reply_goes_on_from_the_changed_sentence(versions, spoken):
    assert "".join(map(ReplyText().advance, versions)) == spoken
