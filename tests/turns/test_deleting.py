"""What is deleted leaves no trace in the data folder, in Redis's keys or in a later backup."""

import asyncio
import random
import sqlite3
from contextlib import closing

import pytest
from redis import Redis

from stayline import store as stores
from stayline.agents.outlet import File
from stayline.turns.erasure import delete_old_messages
from tests.support.audio import pcm16, say
from tests.support.phone import PATIENCE
from tests.support.stores import said
from tests.support.working_agent import approval, asking, question
from tests.turns.test_prompts import answer, next_prompt


def everything_stored(line):
    files = [path for path in line.settings.data_dir.rglob("*") if path.is_file()]
    data = b""
    for path in files:
        try:
            data += path.read_bytes()
        except FileNotFoundError:
            continue
    if line.settings.store:
        with closing(Redis.from_url(line.settings.store, protocol=2)) as client:
            client.config_set("rdbcompression", "no")
            data += b"".join(client.dump(key) or b"" for key in client.scan_iter())
    return data


async def goes(line, *traces):
    """The running server gets rid of these by itself."""
    async with asyncio.timeout(PATIENCE):
        while any(trace in everything_stored(line) for trace in traces):
            await asyncio.sleep(0.1)


@pytest.fixture(autouse=True)
def sqlite_as_most_systems_build_it(monkeypatch):
    connect = sqlite3.connect

    def without_secure_delete(*arguments, **options):
        (connection := connect(*arguments, **options)).execute("PRAGMA secure_delete = OFF")
        return connection

    monkeypatch.setattr(sqlite3, "connect", without_secure_delete)


async def test_a_conversation_goes_with_all_that_it_had(either_store, serve, agent, tmp_path):
    line = await serve(agent_object=agent, store=either_store)
    phone, away, here = await line.connect(), await line.connect(), {"conversation": "trip"}
    away.cut()
    await line.call("POST", "/api/conversations", {"key": "trip", "title": "quince title"})
    await phone.ask("Keep the kumquat")
    recording = pcm16(say("The walrus is sleeping."))
    await phone.upload(recording, **here)
    await phone.until("turn_complete", **here)
    agent.script("The quince is ripe.", File("quince.txt", "", b"quince from it"))
    upload = await line.attach(b"quince to it", "quince.txt")
    await phone.ask("A quince", attachments=[upload], client_msg_id="c", **here)
    speech = (await line.request("GET", phone.all("response_complete")[-1]["audio_url"])).data
    await agent.ask(asking(question("Which quince?"), **here))
    await answer(line, await next_prompt(phone), text="That quince")
    await agent.ask(approval("rm quince", **here))
    await line.post("A later quince", deliver_at=line.clock() + 999, **here)
    unfinished = random.Random(0).randbytes(6400)
    uploader = await line.connect()
    await uploader.send("audio_start", format="wav", **here)
    await uploader.stream(unfinished)
    await uploader.socket.close()
    await line.resume(uploader)
    traces = [
        b"quince",
        phone.texts("final_transcript")[0].encode(),
        speech[1000:1100],
        unfinished[100:200],
    ]
    assert [trace for trace in traces if trace not in everything_stored(line)] == []

    await line.call("DELETE", "/api/conversations/trip")
    if not either_store:
        await asyncio.to_thread(stores.back_up, line.settings, tmp_path / "backup.db")
        assert b"quince" not in (tmp_path / "backup.db").read_bytes()
    await goes(line, *traces, recording[16000:16100])
    assert b"kumquat" in everything_stored(line) and agent.forgotten == ["trip"]
    assert "quince" not in str((await line.resume(away)).hello)
    await phone.send("text", content="A quince", client_msg_id="c", **here)
    await phone.until("accepted", client_msg_id="c")
    assert "trip" not in await line.conversations()


async def test_no_copy_stays_in_a_page_that_was_split(line):
    store, chance = line.services.store, random.Random(1)
    posts = [
        said(f"secret{number % 5}" + "x" * chance.randrange(600), f"c{number % 5}")
        for number in range(3000)
    ]
    for post in posts:
        await store.publish([post])
    for post in chance.sample(posts, 2000):
        post.message.error = "A later change makes the row grow."
        await store.publish([], revised=post.message)
    for number in range(4):
        await line.call("DELETE", f"/api/conversations/c{number}")
    await goes(line, *(b"secret%d" % number for number in range(4)))


async def test_a_message_goes_from_the_context_too_even_during_a_turn(either_store, serve, model):
    line = await serve(store=either_store, agent="openai", agent_url=model.url, tts="none")
    phone = await line.connect()
    for words, reply in (("My quince", "Noted."), ("My kumquat", "Good.<!--MORE-->A quince.")):
        model.script(reply)
        await phone.ask(words, attachments=[await line.attach(words.encode())])
    model.script(go_on := asyncio.Event(), "Done.")
    await phone.send("text", content="Work")
    await model.wait_for_requests(3)
    ids = [m["message_id"] for m in await line.history() if "quince" in m["text"]]
    for message_id in ids:
        await line.call("DELETE", f"/api/conversations/main/messages/{message_id}")
        await phone.until("message_deleted", deletes=[message_id])
    go_on.set()
    await phone.until("turn_complete")
    await phone.ask("Again")
    assert "quince" not in str(model.requests[-1]) and "Good." in str(model.requests[-1])
    await goes(line, b"quince")
    assert [m["text"] for m in await line.history()][:3] == ["Noted.", "My kumquat", "Good."]


async def test_who_may_delete_which_message(working, agent):
    token = await working.guest("ada")
    await (await working.connect(token)).ask("Hello")
    await agent.ask(approval())
    [prompt], [theirs, reply] = await working.history(), await working.history("guest_ada")

    async def delete(key, message, token=...):
        path = f"/api/conversations/{key}/messages/{message['message_id']}"
        return (await working.request("DELETE", path, token)).status

    assert [await delete("guest_ada", each, token) for each in (prompt, reply, theirs, theirs)] == [
        *(404, 403, 204, 404)
    ]
    assert [await delete("main", prompt), await delete("guest_ada", reply)] == [409, 204]


async def test_old_messages_go_by_themselves(either_store, serve, model):
    line = await serve(store=either_store, agent="openai", agent_url=model.url, tts="none")
    phone = await line.connect()
    await phone.ask("An old quince")
    await line.services.store.publish([said("quince") for _ in range(600)])
    line.clock.skipped += 1000
    await phone.ask("A new kumquat")
    await line.restart(keep_history=900)
    await goes(line, b"quince")
    assert [m["text"] for m in await line.history()] == ["A new kumquat", "You said: A new kumquat"]


async def test_a_running_turn_is_not_too_old(working, agent):
    agent.script(asyncio.Event())
    phone = await working.connect()
    await phone.send("text", content="Work")
    await phone.until("user_message")
    working.clock.skipped += 10
    await delete_old_messages(working.services.turns, 5)
    assert len(await working.history()) == 1


async def test_a_server_that_was_down_clears_its_speech_when_it_starts(serve, redis, tmp_path):
    one = await serve(store=redis.url, data_dir=tmp_path / "one")
    two = await serve(store=redis.url, data_dir=tmp_path / "two", tts="none")
    await one.post("The quince is ripe.", conversation="trip")
    await one.request("GET", (await one.history("trip"))[0]["audio_url"])
    await one.stop()
    assert list(tmp_path.glob("one/audio/*.mp3"))
    await two.call("DELETE", "/api/conversations/trip")
    await one.start()
    assert not list(tmp_path.glob("one/audio/*.mp3"))
