"""What one server promises holds when the next step lands on another."""

import asyncio
import re
from pathlib import Path

import stayline
from stayline.protocol import CLOSE_REVOKED, CLOSE_TAKEN_OVER
from stayline.store.redis import handover
from tests.support.audio import pcm16, say
from tests.support.phone import PATIENCE
from tests.support.push_server import PushServer
from tests.support.scoring import words

SENTENCE = "Please tell me about the weather in London"


async def test_a_session_is_taken_over_and_resumes_on_another_server(pair, model):
    one, other = pair
    phone = await one.connect()
    await phone.ask("Hello", client_msg_id="hello")
    back = await other.resume(phone, last_seq=1)
    assert await phone.closed() == CLOSE_TAKEN_OVER
    assert [event["seq"] for event in back.hello["pending_messages"]] == [2, 3]

    await back.send("text", content="Hello", client_msg_id="hello")
    assert await back.until("accepted") == phone.all("accepted")[0]
    await one.post("Posted there")
    await back.until("server_message", text="Posted there", seq=4)
    assert model.prompts == ["Hello"]


async def test_acks_that_another_server_still_holds_are_not_replayed(pair, monkeypatch):
    one, other = pair
    phone = await one.connect()
    for text in ("Acked", "Not acked"):
        await one.post(text)
    await phone.until("server_message", seq=2)
    writer, handlers = one.services.store._writer, one.services.store._wakeups.handlers
    run, on_wanted, asked = writer._run, handlers["AcksWanted"], asyncio.Event()

    async def slowly(arguments):
        if "ack" in arguments:
            await asked.wait()
        return await run(arguments)

    monkeypatch.setattr(writer, "_run", slowly)
    monkeypatch.setattr(handover, "_ANSWER_SECONDS", PATIENCE)
    handlers["AcksWanted"] = lambda *fields: (on_wanted(*fields), asked.set())
    await phone.send("ack", seq=1)
    await phone.sync()
    back = await other.resume(phone)
    asked.set()
    assert [event["text"] for event in back.hello["pending_messages"]] == ["Not acked"]


async def test_an_upload_resumes_on_another_server_and_is_recognised_once(join, monkeypatch):
    one, other, _ = [await join() for _ in range(3)]
    data = pcm16(say(SENTENCE))
    half = len(data) // 2 | 1
    phone = await one.connect()
    await phone.send("audio_start", format="pcm16", client_msg_id="long")
    await phone.stream(data[:half])
    await phone.sync()
    await one.stop()
    await one.start()

    back = await other.resume(phone)
    assert back.hello["upload"] == {"client_msg_id": "long", "bytes": half}
    # The server that has followed the speech never needs to read it back.
    read_back = []
    store = type(one.services.store)
    monkeypatch.setattr(store, "turn_audio", lambda _, turn_id: read_back.append(turn_id))
    await back.upload(data[half:], client_msg_id="long", offset=half)
    assert (await back.until("turn_complete"))["status"] == "done"
    assert words(back.texts("final_transcript")[0]) == words(SENTENCE)
    assert read_back == []


async def test_any_server_speaks_any_url_even_of_an_unfinished_message(join, model):
    servers = await join(tts="piper"), await join(tts="piper")
    model.script("It is raining. Take ", go_on := asyncio.Event(), "a coat.")
    phone = await servers[0].connect()

    async def is_spoken_everywhere(url):
        answers = [await server.request("GET", url, token=None) for server in servers]
        return all(answer.status == 200 and len(answer.data) > 2000 for answer in answers)

    await phone.send("text", content="Weather?")
    assert await is_spoken_everywhere((await phone.until("speech_segment"))["audio_url"])
    go_on.set()
    assert await is_spoken_everywhere((await phone.until("response_complete"))["audio_url"])


async def test_partial_replies_and_cancel_cross_to_the_server_that_runs_the_turn(join, model):
    runner = await join()
    model.script("So far ", go_on := asyncio.Event(), "so good ", asyncio.Event())
    phone = await runner.connect()
    await phone.send("text", content="Go")
    turn_id = (await phone.until("response_chunk"))["turn_id"]

    back = await (await join()).resume(phone)
    assert back.hello["partial_response"].strip() == "So far"
    go_on.set()
    assert "so good" in (await back.until("response_chunk"))["accumulated"]
    await back.send("cancel")
    await back.until("turn_complete", turn_id=turn_id, status="cancelled")
    await model.abandoned.wait()


async def test_revocation_reaches_another_server(pair):
    one, other = pair
    device = await one.call("POST", "/api/devices", {"name": "Lost", "role": "owner"})
    phone = await other.connect(token=device["token"])
    await one.call("DELETE", f"/api/devices/{device['device_id']}")
    assert await phone.closed() == CLOSE_REVOKED
    assert (await other.request("GET", "/api/me", token=device["token"])).status == 401


async def test_send_off_holds_on_every_server(pair):
    phones = [await server.connect() for server in pair]

    for switch in ("on", "off", "inherit"):
        ended = await phones[0].ask(f"/send {switch}")
        await phones[1].until("turn_complete", turn_id=ended["turn_id"])
        for server in pair:
            await server.post(f"Sent while {switch}")
    for _ in pair:
        await phones[1].until("server_message", text="Sent while inherit")
    assert phones[1].texts("server_message") == ["Sent while on"] * 2 + ["Sent while inherit"] * 2


async def test_schedules_and_pushes_fire_once(join):
    servers = [await join(push_any_endpoint=True, push_delay=60) for _ in range(3)]

    async def everywhere(seconds, job):
        for server in servers:
            server.clock.skipped += seconds
        await asyncio.gather(*(job(server.services) for server in servers))

    async with PushServer() as service:
        mailbox = await service.subscribe(servers[0])
        await servers[1].post("Wake up", delay_seconds=600)
        for _ in range(2):
            await everywhere(600, lambda services: services.turns.announcer.publish_due())
            await everywhere(60, lambda services: services.turns.pusher.send_due())
            await everywhere(0, lambda services: services.turns.pusher.settle())
        await mailbox.first_payload()
        assert mailbox.bodies == ["Wake up"]
    assert [message["text"] for message in await servers[2].history()] == ["Wake up"]


async def test_connections_to_redis_do_not_grow_with_sessions(join, redis):
    server = await join()
    phones = await asyncio.gather(*(server.connect() for _ in range(150)))
    await server.post("To all")
    await asyncio.gather(*(phone.until("server_message") for phone in phones))
    await asyncio.gather(*map(server.resume, phones))
    # Writes, reads and notices, the look for the primary, and the one that asks.
    assert redis.command("INFO", "clients")["connected_clients"] <= 5


def test_nothing_outside_the_store_knows_which_is_in_use():
    package = Path(stayline.__file__).parent
    particular = re.compile(
        r"^\s*(from|import) (stayline\.store\.(sqlite|redis|migration)|redis|aiosqlite|sqlite3)\b"
        r"|^\s*from stayline\.store import .*\b(sqlite|redis|\w+Store)\b",
        re.MULTILINE,
    )
    knowing = [path for path in package.rglob("*.py") if particular.search(path.read_text())]
    assert {path.relative_to(package).parts[0] for path in knowing} == {"store"}
