"""What the agent says outside a turn. Each of these also passes against the real gateway."""

import asyncio

import pytest

from stayline.agents.openclaw import run
from tests.openclaw import work
from tests.openclaw.work import fence, in_transcript, say_elsewhere, texts_through
from tests.support.gateway_model import use_tool
from tests.support.pictures import PNG
from tests.support.process import ServerProcess

REPORT = "Otters hold hands."


def as_flags(flags):
    return [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]


@pytest.mark.parametrize("start", [work.research, work.back_up, work.remind])
async def test_it_arrives_once_where_it_was_asked_for(
    serve, flags, model, other_client, conversation, start
):
    line = await serve(**flags, agent_admin=True, tts="none")
    phone = await line.connect()
    start(model, REPORT)
    await phone.ask("Do it", conversation=conversation)
    await line.call("POST", "/api/conversations/active", {"conversation": "main"})
    assert sorted(await texts_through(line, conversation, REPORT)) == [
        *("Do it", "I have started.", REPORT)
    ]
    await fence(line, other_client, model, conversation)
    await phone.until("server_message", text="Fence.")
    [late] = [event for event in phone.all("server_message") if event["segments"]]
    assert (late["text"], late["conversation"], late["reason"]) == (
        REPORT,
        conversation,
        "proactive",
    )


@pytest.mark.parametrize("last_words", ["Anything else?", "NO_REPLY"])
async def test_the_message_tool_is_heard_once(
    serve, flags, model, other_client, conversation, last_words
):
    line = await serve(**flags, tts="none")
    model.script(use_tool("message", action="send", message=REPORT))
    model.script(last_words)
    assert (await (await line.connect()).ask("Go", conversation=conversation))["status"] == "done"
    texts = await fence(line, other_client, model, conversation)
    assert sorted(texts) == sorted({"Go", REPORT, last_words} - {"NO_REPLY"})


async def test_another_clients_exchange_is_shown_and_other_sessions_are_not(
    serve, flags, model, other_client, conversation
):
    model.on("Backlog?", "Backlog.")
    for key in (conversation, f"{conversation}-theirs"):
        await say_elsewhere(other_client, f"agent:main:{key}", "Backlog?")
        await in_transcript(other_client, f"agent:main:{key}", "Backlog.")
        model.on("Backlog?", "Backlog.")
    line = await serve(**flags, tts="none")
    model.script("Hello.")
    await (await line.connect()).ask("Hi", conversation=conversation)
    await say_elsewhere(other_client, f"agent:main:{conversation}-theirs", "Backlog?")
    assert await fence(line, other_client, model, conversation) == ["Hi", "Hello."]
    *_, theirs, answer = await line.history(conversation)
    assert (theirs["role"], theirs["text"], theirs["elsewhere"]) == ("user", "Fence?", True)
    assert answer["elsewhere"] and "segments" not in answer
    assert set(await line.conversations()) == {"main", conversation}


@pytest.mark.parametrize("fault", ["link", "stayline", "gateway"])
async def test_it_arrives_once_after_an_outage(
    spawn, flags, gateway, proxy, model, other_client, conversation, fault
):
    server = await spawn(*as_flags(flags | {"agent_url": proxy.url.replace("http", "ws")}))
    work.research(model, go_on := asyncio.Event(), REPORT)
    await (await server.connect()).ask("Do it", conversation=conversation)
    await server.kill() if fault == "stayline" else proxy.go_offline()
    go_on.set()
    await in_transcript(other_client, f"agent:main:{conversation}", REPORT)
    if fault == "gateway":
        await gateway.restart()
    await server.start() if fault == "stayline" else proxy.go_online()
    await texts_through(server, conversation, REPORT)
    await server.kill()
    await server.start()
    texts = await fence(server, other_client, model, conversation)
    assert texts == ["Do it", "I have started.", REPORT]


async def test_the_run_that_a_killed_gateway_takes_up_again_is_heard(
    serve, flags, gateway, model, other_client, conversation
):
    line = await serve(**flags, tts="none")
    phone = await line.connect()
    model.script("Paying.", asyncio.Event())
    model.script("I have paid.")
    await phone.send("text", content="Pay", conversation=conversation)
    await phone.until("response_chunk")
    await gateway.restart()
    await texts_through(line, conversation, "I have paid.")
    await line.services.turns.intake.ended(phone.all("accepted")[0]["turn_id"])
    assert sorted(await fence(line, other_client, model, conversation)) == [
        *("I have paid.", "Pay", "Paying.")
    ]
    said = [m for m in await line.history(conversation) if m["text"] == "I have paid."]
    assert said[0]["segments"]


async def test_a_reply_whose_link_stayed_down_is_completed(
    serve, flags, proxy, model, other_client, conversation, monkeypatch
):
    monkeypatch.setattr(run, "_RECONNECT_SECONDS", 0.1)
    line = await serve(**flags | {"agent_url": proxy.url.replace("http", "ws")}, tts="none")
    phone = await line.connect()
    model.script("One.", go_on := asyncio.Event(), " Two.")
    await phone.send("text", content="Count", conversation=conversation)
    await phone.until("response_chunk")
    proxy.go_offline()
    await phone.until("turn_complete", status="interrupted")
    go_on.set()
    await in_transcript(other_client, f"agent:main:{conversation}", "Two.")
    proxy.go_online()
    await phone.until("server_message", text="Two.", reason="follow_up")
    assert await fence(line, other_client, model, conversation) == ["Count", "One.", "Two."]


async def test_it_arrives_once_through_two_servers(
    spawn, redis, tmp_path, flags, model, other_client, conversation
):
    shared = as_flags(flags | {"store": redis.url})
    server = await spawn(*shared)
    async with ServerProcess(tmp_path / "second", *shared) as second:
        work.research(model, REPORT)
        await (await server.connect()).ask("Do it", conversation=conversation)
        await texts_through(second, conversation, REPORT)
        texts = await fence(second, other_client, model, conversation)
    assert sorted(texts) == ["Do it", "I have started.", REPORT]


async def test_a_reports_picture_comes_with_it(serve, flags, model, workspace, conversation):
    (picture := workspace / "otters.png").write_bytes(PNG)
    line = await serve(**flags, tts="none")
    work.research(model, f"{REPORT}\nMEDIA:{picture}")
    await (await line.connect()).ask("Do it", conversation=conversation)
    await texts_through(line, conversation, REPORT)
    [report] = [m for m in await line.history(conversation) if m["text"] == REPORT]
    assert (await line.request("GET", report["attachments"][0]["url"])).data == PNG
