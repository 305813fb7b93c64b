"""Prompts, progress, commands and files. Each of these also passes against the real gateway."""

import asyncio
import base64
from contextlib import suppress

import pytest

from stayline.agents.openclaw.link import Refused
from tests.openclaw.conftest import INSTALLATION
from tests.openclaw.work import WHERE, eventually, fence, say_elsewhere
from tests.support.gateway_model import run_command, use_tool
from tests.support.pictures import PNG
from tests.turns.test_prompts import answer, cards, next_prompt, settled


@pytest.fixture
async def line(serve, flags, proxy):
    return await serve(**flags | {"agent_url": proxy.url.replace("http", "ws")}, tts="none")


@pytest.fixture
async def guarded(other_client, conversation):
    await other_client(
        "sessions.create", key=f"agent:main:{conversation}", permissionMode="guarded"
    )


async def begin(line, model, conversation, step):
    phone = await line.connect()
    model.script(step)
    model.script("That is done.")
    await phone.send("text", content="Go", conversation=conversation, client_msg_id="go")
    return phone, await next_prompt(phone)


def tool_result(model):
    return model.requests[1]["messages"][-1]["content"]


@pytest.mark.parametrize("option", ["allow-once", "deny"])
async def test_an_approval_outlives_a_restart(line, guarded, model, conversation, option):
    phone, prompt = await begin(line, model, conversation, run_command("echo the-output"))
    assert (prompt["kind"], prompt["command"]) == ("approval", "echo the-output")
    await line.restart()
    phone = await line.resume(phone)
    assert [await answer(line, prompt, option=option) for _ in range(2)] == [204, 409]
    await phone.until("turn_complete", status="done")
    assert phone.replies[-1] == "That is done." and len(await cards(line, conversation)) == 1
    assert ("denied" in tool_result(model).lower()) == (option == "deny")
    assert tool_result(model).startswith("the-output") == (option == "allow-once")


@pytest.mark.parametrize("link_is_down", [False, True])
async def test_an_approval_answered_elsewhere_shows_so(
    line, guarded, proxy, model, other_client, conversation, link_is_down
):
    phone, _ = await begin(line, model, conversation, run_command("echo hello"))
    if link_is_down:
        proxy.go_offline()
    [pending] = await other_client("exec.approval.list")
    await other_client("exec.approval.resolve", id=pending["id"], decision="deny")
    proxy.go_online()
    assert (await settled(phone))["answer"] == "Deny"


async def test_a_stopped_run_takes_its_approval_with_it(line, guarded, model, conversation):
    phone, _ = await begin(line, model, conversation, run_command("echo hello"))
    await phone.ask("/stop", conversation=conversation)
    assert phone.replies.count("Stopped.") == 1

    async def is_closed():
        return (await cards(line, conversation))[0]["state"] != "open"

    await eventually(is_closed)
    assert (await line.history(conversation))[0]["status"] == "cancelled"


async def test_a_question_gets_the_answers_alone(line, model, conversation):
    why = WHERE | {"id": "why", "question": "Why?"}
    phone, prompt = await begin(
        line, model, conversation, use_tool("ask_user", questions=[WHERE, why])
    )
    assert [option["label"] for option in prompt["options"]] == ["Staging", "Production"]
    assert await answer(line, prompt, option=prompt["options"][1]["id"]) == 204
    await next_prompt(phone)
    await phone.send("text", content="It is Friday", conversation=conversation)
    await phone.until("turn_complete", client_msg_id="go", status="done")
    assert "Production" in tool_result(model) and "It is Friday" in tool_result(model)
    assert "Stayline" not in tool_result(model) and len(model.requests) == 2


async def test_words_steer_a_run_whose_tool_is_named(
    line, guarded, model, other_client, conversation
):
    phone, prompt = await begin(line, model, conversation, run_command("echo hello"))
    if not any(frame.get("tool") == "exec" for frame in phone.all("processing_status")):
        await phone.until("processing_status", tool="exec")
    await phone.send("text", content="Use clang", conversation=conversation, steer=True)

    async def is_queued():
        key = f"agent:main:{conversation}"
        history = await other_client("chat.history", sessionKey=key, limit=1, maxChars=99)
        return history["pendingInputs"]["items"]

    await eventually(is_queued)
    await answer(line, prompt, option="allow-once")
    assert [(await phone.until("turn_complete"))["status"] for _ in range(2)] == ["done"] * 2
    assert "Use clang" in model.prompts[1] and len(model.requests) == 2
    assert (await fence(line, other_client, model, conversation)).count("That is done.") == 1


async def test_the_owners_commands_reach_the_gateway(line, model, other_client, conversation):
    phone = await line.connect()
    for command in ("/model", "/think off", "/stop"):
        await phone.ask(command, conversation=conversation)
    assert model.requests == []
    said = (await fence(line, other_client, model, conversation))[1::2]
    assert "scripted/model" in said[0] and "hinking" in said[1]
    assert said[2:] == ["Nothing is running."]


async def test_pictures_go_both_ways(line, model, workspace, other_client, conversation):
    phone = await line.connect()
    (picture := workspace / "chart.png").write_bytes(PNG)
    model.script(f"Here it is.\nMEDIA:{picture.name if INSTALLATION else picture}")
    await phone.ask("Like this", conversation=conversation, attachments=[await line.attach(PNG)])
    assert base64.b64decode(model.pictures[0].partition(",")[2]) == PNG
    [reply] = phone.all("response_complete")
    [listed] = reply["attachments"]
    assert (reply["text"], listed["name"]) == ("Here it is.", "chart.png")
    assert (await line.request("GET", listed["url"])).data == PNG

    model.script(f"And this.\nMEDIA:{workspace / 'absent.png'}")
    await phone.ask("Another", conversation=conversation)
    assert phone.replies[-1].endswith("Not received from OpenClaw: absent.png")
    large = await line.attach(PNG + bytes(7 * 2**20), "large.png")
    end = await phone.ask("And this?", conversation=conversation, attachments=[large])
    assert (end["status"], end["error_code"]) == ("failed", "no_attachments")
    assert len(await fence(line, other_client, model, conversation)) == 5


async def test_a_guests_words_never_run_as_admin(connect, turn):
    agent = await connect(agent_admin=True)
    for guest in (False, True):
        link = await agent._run(turn(guest=guest))._connection.link()
        assert ("operator.admin" in link.scopes) != guest


async def test_words_wait_for_the_gateway(line, proxy, model, conversation):
    phone = await line.connect()
    proxy.go_offline()
    await eventually(lambda: asyncio.sleep(0, not is_linked(line)))
    model.script("Paid.")
    await phone.send("text", content="Pay", conversation=conversation)
    await phone.until("processing_status", held=True)
    proxy.go_online()
    await phone.until("turn_complete", status="done")
    assert (phone.replies, len(model.requests)) == (["Paid."], 1)


def is_linked(line):
    link = line.services.turns.agent._connection._link
    return link and link.alive


async def test_a_deleted_conversations_sessions_go_once_the_gateway_is_back(
    line, proxy, model, other_client, conversation
):
    phone = await line.connect()
    for words in ("A quince", "/new Another quince"):
        model.script("Noted.")
        await phone.ask(words, conversation=conversation)
    proxy.go_offline()
    await line.call("DELETE", f"/api/conversations/{conversation}")

    async def left():
        keys = (f"agent:main:{conversation}{resets}" for resets in ("", "~r1"))
        pages = [
            await other_client("chat.history", sessionKey=k, limit=9, maxChars=999) for k in keys
        ]
        return sum("quince" in str(page["messages"]) for page in pages)

    async def none_left():
        # The gateway refuses to read a session while it deletes it.
        with suppress(Refused):
            return await left() == 0

    assert await left() == 2
    proxy.go_online()
    await eventually(none_left)
    assert conversation not in await line.conversations()


async def test_behind_another_clients_run_a_turn_is_not_steered_and_names_its_tool(
    line, guarded, model, other_client, conversation
):
    phone, key = await line.connect(), f"agent:main:{conversation}"
    model.script(go_on := asyncio.Event(), "Theirs.")
    await say_elsewhere(other_client, key, "Their question")
    await model.wait_for_requests(1)
    model.on("Mine", run_command("echo hello"))
    model.on("hello", "Built.")
    model.on("Use clang", "With clang.")

    async def are_queued():
        history = await other_client("chat.history", sessionKey=key, limit=9, maxChars=99)
        return len(history["pendingInputs"]["items"]) == count

    for count, words in enumerate(("Mine", "Use clang"), start=1):  # noqa: B007
        await phone.send("text", content=words, conversation=conversation, steer=True)
        await eventually(are_queued)
    go_on.set()
    await phone.until("processing_status", tool="exec")
    await answer(
        line, (await eventually(lambda: cards(line, conversation)))[0], option="allow-once"
    )
    for _ in range(2):
        await phone.until("turn_complete", status="done")
    assert sorted(phone.texts("response_complete")) == ["Built.", "With clang."]
