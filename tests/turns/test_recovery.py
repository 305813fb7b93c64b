"""Turns outlive their sockets and the server. The servers here are real processes."""

import asyncio
import resource
import signal

import pytest

from tests.support.audio import pcm16, say
from tests.support.process import stayline
from tests.support.scoring import words


@pytest.fixture
async def server(spawn, model):
    return await spawn("--agent", "openai", "--agent-url", model.url)


async def test_a_turn_ends_with_nobody_connected(line, model):
    model.script("The answer", go_on := asyncio.Event(), " is yes.")
    phone = await line.connect()
    await phone.send("text", content="Well?")
    turn_id = (await phone.until("response_chunk"))["turn_id"]
    phone = await line.resume(phone, last_seq=1)
    assert (phone.hello["state"], phone.hello["partial_response"]) == ("processing", "The answer")
    phone.cut()
    go_on.set()
    await line.services.turns.intake.ended(turn_id)

    hello = (await line.resume(phone)).hello
    reply, end = hello["pending_messages"]
    assert (hello["state"], reply["text"], end["status"]) == ("idle", "The answer is yes.", "done")


async def test_after_kill_9_an_asked_turn_is_interrupted_and_waiting_ones_run(server, model):
    model.script("First.<!-- MORE -->I have paid. The rest", asyncio.Event())
    phone = await server.connect()
    await phone.send("text", content="Pay")
    await phone.until("speech_segment", text="I have paid.")
    await phone.send("text", content="Typed")
    await phone.upload(pcm16(say("And what about tomorrow?")), client_msg_id="spoken")
    last = await phone.until("accepted", client_msg_id="spoken")
    await server.kill()
    await server.start()

    back = await server.resume(phone)
    back.seen += back.hello["pending_messages"]
    while len(back.all("turn_complete")) < 3:
        await back.next()
    ends = back.all("turn_complete")
    assert [end["status"] for end in ends] == ["interrupted", "done", "done"]
    assert ends[2]["turn_id"] == last["turn_id"]
    assert back.replies[:3] == ["First.", "I have paid. The rest", "You said: Typed"]
    assert words(" ".join(model.prompts)) == words("Pay Typed And what about tomorrow")
    assert (await server.history())[0]["status"] == "interrupted"


async def test_sigterm_lets_a_turn_finish_and_tells_clients_to_come_back(server, model):
    model.script("Almost", go_on := asyncio.Event(), " done.")
    phone = await server.connect()
    await phone.send("text", content="Go")
    await phone.until("response_chunk")
    server.process.terminate()
    while (await server.request("GET", "/health")).status == 200:
        pass
    go_on.set()

    await phone.until("turn_complete", status="done")
    assert await phone.closed() == 1012
    assert await server.kill(signal.SIGCONT) == 0


async def test_a_turn_that_outlasts_the_shutdown_deadline_keeps_its_partial(line, model):
    model.script("So far", asyncio.Event())
    phone = await line.connect()
    await phone.send("text", content="Go")
    await phone.until("response_chunk")
    await line.restart()

    await line.services.turns.intake.ended(phone.all("accepted")[0]["turn_id"])
    _, partial, end = (await line.resume(phone)).hello["pending_messages"]
    assert (partial["text"], end["status"]) == ("So far", "interrupted")
    assert model.prompts == ["Go"]


async def test_a_second_server_on_the_same_folder_is_refused(line):
    code, _, errors = await stayline("serve", "--data-dir", line.settings.data_dir, "--port", 0)
    assert code == 1
    assert errors.startswith("stayline: Another Stayline server")
    assert (await (await line.connect()).ask("Hello"))["status"] == "done"


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
async def test_on_a_full_disk_nothing_is_accepted_and_all_goes_on_once_there_is_room(server, model):
    def allow_file_size(size):
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    model.script(go_on := asyncio.Event(), "Not lost.")
    phone = await server.connect()
    await phone.send("text", content="Before")
    await model.wait_for_requests(1)
    allow_file_size(0)
    go_on.set()
    await phone.send("text", content="During", client_msg_id="d")
    error = await phone.until("error", code="store_unavailable", client_msg_id="d", retry=True)
    assert "room" in error["message"]
    assert (await server.request("POST", "/api/messages", json={"text": "x"})).status == 503
    assert (await server.request("GET", "/health")).status == 503
    await phone.sync()
    assert phone.replies == []

    allow_file_size(resource.RLIM_INFINITY)
    await phone.ask("During", client_msg_id="d")
    assert phone.replies == ["Not lost.", "You said: During"]
    assert (await server.request("GET", "/health")).status == 200
