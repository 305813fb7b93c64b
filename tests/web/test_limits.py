"""Each limit is sent in `ready`, lets through what it names, and refuses more."""

import asyncio
import json
from contextlib import suppress

import aiohttp
import pytest

from tests.support.audio import encode, pcm16, silence


async def test_the_standard_limits(line):
    limits = (await line.connect()).hello["limits"]
    assert (limits["text_bytes"], limits["frame_bytes"]) == (65536, 2**20)
    assert (limits["audio_seconds"], limits["queue_events"]) == (300, 1000)


async def test_text_is_limited_in_bytes(line):
    phone = await line.connect()
    await phone.send("text", content="é" * 32769, client_msg_id="big")
    await phone.until("error", code="text_too_long", client_msg_id="big")
    assert (await phone.ask("é" * 32768))["status"] == "done"
    assert (await line.request("POST", "/api/messages", json={"text": "x" * 65537})).status == 413


async def test_a_frame_too_large_closes_the_socket_but_not_the_session(line):
    phone = await line.connect()
    await phone.socket.send_str('{"type": "ping"}'.ljust(2**20))
    await phone.until("pong")
    await phone.socket.send_bytes(bytes(2**20 + 1))
    await phone.until("error", code="frame_too_large")
    assert await phone.closed() == 1009
    assert (await line.resume(phone)).hello["type"] == "session_restored"


@pytest.mark.parametrize("format", ["pcm16", "flac"])
async def test_audio_is_limited_by_its_decoded_length(serve, format):
    line = await serve(tts="none", max_audio=5)
    phone = await line.connect()
    for seconds, answer in ((6, {"code": "audio_too_long"}), (4, {})):
        audio = pcm16(silence(seconds)) if format == "pcm16" else encode(silence(seconds), format)
        await phone.upload(audio, format, client_msg_id="m")
        await phone.until("error" if answer else "accepted", client_msg_id="m", **answer)


async def test_an_upload_is_limited_in_bytes(serve):
    phone = await (await serve(tts="none", max_upload_bytes=10_000)).connect()
    await phone.upload(bytes(20_000), "webm")
    await phone.until("error", code="audio_too_large")


async def test_an_endless_reply_is_cut_off_and_kept(serve, model):
    line = await serve(agent="openai", agent_url=model.url, tts="none", max_reply_chars=12)
    model.script(*["word "] * 5, asyncio.Event())
    phone = await line.connect()
    assert (await phone.ask("Go"))["error_code"] == "reply_too_long"
    assert phone.replies == ["word word wo"]
    await model.abandoned.wait()


async def test_json_depth_counts_brackets_outside_strings(line):
    phone = await line.connect()
    await phone.socket.send_str('{"type": "ping", "x": ' + "[" * 31 + '"\\"[[[["' + "]" * 31 + "}")
    await phone.until("pong")
    await phone.socket.send_str('{"type": "ping", "x": ' + "[" * 100_000)
    await phone.until("error", code="too_deep")


async def test_at_the_session_limit_an_idle_session_makes_way_but_no_connected_one(serve):
    line = await serve(tts="none", max_sessions=2)
    idle = await line.connect()
    await line.restart()
    connected = [await line.connect(), await line.connect()]

    refused = await line.resume(idle)
    assert refused.hello["code"] == "too_many_sessions"
    assert await refused.closed() == 1013
    for phone in connected:
        await phone.sync()


async def test_waiting_turns_are_limited(serve, model):
    line = await serve(agent="openai", agent_url=model.url, tts="none", max_waiting_turns=2)
    model.script(go_on := asyncio.Event())
    phone = await line.connect()
    for name in "abc":
        await phone.send("text", content=name, client_msg_id=name)
    await phone.until("error", code="too_many_turns", client_msg_id="c", retry=True)
    go_on.set()
    await phone.until("turn_complete")
    assert (await phone.ask("c", client_msg_id="c"))["status"] == "done"


async def test_a_flood_of_frames_is_closed_but_acks_and_audio_are_no_flood(serve):
    line = await serve(tts="none", max_frames_per_second=2)
    phone = await line.connect()
    for _ in range(30):
        await phone.send("ack", message_id=(await line.post("Hi"))["message_id"])
    await phone.upload(pcm16(silence(5)))
    await phone.until("turn_complete")

    with suppress(ConnectionError):
        for _ in range(200):
            await phone.send("ping")
    await phone.until("error", code="rate_limited")
    assert await phone.closed() == 1008
    assert (await line.resume(phone)).hello["type"] == "session_restored"


async def test_failed_sign_ins_are_limited_without_locking_out_the_owner(serve):
    line = await serve(tts="none", max_failed_sign_ins=2)

    async def status(token, **headers):
        return (await line.request("GET", "/api/me", token=token, headers=headers)).status

    assert [await status("wrong") for _ in range(3)] == [401, 401, 429]
    assert await status(line.token) == 200
    assert await status("wrong", **{"X-Forwarded-For": "127.0.0.9"}) == 401
    await line.advance(61)
    assert await status("wrong") == 401


async def test_bytes_sent_grow_linearly_with_a_reply(line, model):
    async def bytes_for(sentences):
        model.script(*(["This ", "is ", "one ", "more ", "sentence. "] * sentences))
        phone = await line.connect()
        await phone.ask("Go")
        assert len(phone.all("speech_segment")) == sentences
        return len(json.dumps(phone.seen))

    assert await bytes_for(2000) < 15 * await bytes_for(200)


async def test_a_guest_who_has_stored_a_days_worth_is_refused_until_the_next(serve):
    line = await serve(max_guest_bytes=1000)
    token = await line.guest("ada")
    ada, owner = await line.connect(token=token), await line.connect()
    await ada.ask("Hello", client_msg_id="first")

    await ada.send("text", content="More")
    await ada.send("audio_start", format="pcm16")
    for _ in range(2):
        assert "retry" not in await ada.until("error", code="quota_spent")
    for route in ("/voice/chat/text", "/voice/speak"):
        refused = await line.request("POST", route, json={"text": "More"}, token=token)
        assert (refused.status, b"--max-guest-bytes" in refused.data) == (429, True)
    await ada.send("text", content="Hello", client_msg_id="first")
    await ada.until("accepted")
    assert len(await line.history("guest_ada")) == 2
    assert (await owner.ask("Hello", conversation="guest_ada"))["status"] == "done"

    line.clock.skipped += 24 * 3600
    speak = {"json": {"text": "More"}, "token": token}
    assert [(await line.request("POST", "/voice/speak", **speak)).status for _ in "ab"] == [
        200,
        429,
    ]


async def test_asking_again_for_a_reply_of_several_messages_stores_nothing(serve, model):
    line = await serve(agent="openai", agent_url=model.url)
    model.script("One. <!-- MORE --> Two.")
    body = {"text": "Go", "client_msg_id": "once", "conversation": "trip"}
    [url] = {(await line.call("POST", "/voice/chat/text", body))["audio_url"] for _ in range(2)}
    assert await line.services.turns.urls.sentences(*url.split("/")[2:4]) == ["One.", "Two."]
    await line.call("DELETE", "/api/conversations/trip")
    assert (await line.request("GET", url)).status == 404


async def test_a_forms_field_is_taken_whole_or_refused(line):
    async def chat(name):
        form = aiohttp.FormData({"client_msg_id": name, "unknown": "x" * 999})
        form.add_field("file", encode(silence(0.2), "wav"), filename="speech")
        response = await line.request("POST", "/voice/chat/audio", data=form)
        return await response.json()

    first, second = [await chat("話" * 127 + end) for end in "ab"]
    assert first["turn_id"] != second["turn_id"]
    assert (await chat("x" * 257))["error"]["code"] == "bad_request"
