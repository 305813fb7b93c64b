"""Speech in and speech out, with real Whisper and Piper."""

import aiohttp
import numpy as np
import pytest

from tests.support.audio import encode, pcm16, say, silence
from tests.support.scoring import word_errors, words

QUESTION = "What is on my calendar today?"


def form(data):
    body = aiohttp.FormData()
    body.add_field("file", data, filename="speech")
    return body


async def hear(line, audio_url):
    audio = await line.request("GET", audio_url, token=None)
    assert (audio.status, audio.content_type) == (200, "audio/mpeg")
    return (await line.call("POST", "/voice/transcribe", data=form(audio.data)))["text"]


@pytest.mark.usefixtures("steady_voice")
async def test_a_spoken_question_gets_two_messages_whose_audio_says_their_words(serve, model):
    line = await serve(agent="openai", agent_url=model.url)
    model.script(
        "You have a meeting this morning. After that ",
        "you are free.<!-- MO",
        "RE -->Shall I book a table for lunch?",
    )
    phone = await line.connect()
    await phone.upload(pcm16(say(QUESTION)), client_msg_id="one")

    assert (await phone.until("turn_complete"))["status"] == "done"
    assert words(model.prompts[0]) == words(QUESTION)
    heard, first, second, _ = queued = [frame for frame in phone.seen if "seq" in frame]
    assert [frame["seq"] for frame in queued] == [1, 2, 3, 4]
    assert (heard["type"], heard["client_msg_id"]) == ("final_transcript", "one")
    assert (first["type"], first["more_coming"]) == ("response_complete", True)
    assert (second["reason"], second["more_coming"]) == ("continuation", False)
    for message in (first, second, *first["segments"]):
        assert word_errors(message["text"], await hear(line, message["audio_url"])) <= 1


async def test_partial_transcripts_come_while_the_user_speaks(line, model):
    phone = await line.connect()
    await phone.send("audio_start", format="pcm16")
    await phone.stream(pcm16(say("Please tell me about the weather in London")))

    while "weather" not in (await phone.until("partial_transcript"))["text"]:
        pass
    assert model.requests == []


@pytest.mark.parametrize("format", ["wav", "webm", "mp4", "ogg", "flac", "mp3"])
async def test_every_format_is_heard_whatever_it_is_called(line, format):
    phone = await line.connect()
    await phone.upload(encode(say(QUESTION), format), "webm")
    assert words((await phone.until("final_transcript"))["text"]) == words(QUESTION)


@pytest.mark.parametrize("seconds", [0, 2])
async def test_noise_never_reaches_the_agent(line, model, seconds):
    hiss = np.random.default_rng(1).normal(0, 0.02, 16000 * seconds).astype(np.float32)
    phone = await line.connect()
    await phone.upload(pcm16(hiss))

    assert (await phone.until("turn_complete"))["status"] == "no_speech"
    assert model.requests == await line.history() == []


async def test_what_is_not_audio_is_refused_before_it_is_accepted(line):
    phone = await line.connect()
    await phone.upload(b"This is a letter, not a recording." * 10, "webm", client_msg_id="x")

    error = await phone.next()
    assert (error["code"], error["client_msg_id"]) == ("bad_audio", "x")
    assert (await phone.ask("Still there?"))["status"] == "done"


async def test_auto_end_finds_the_end_and_ignores_what_follows(line, model):
    phone = await line.connect()
    await phone.send("audio_start", format="pcm16", auto_end=True, client_msg_id="free")
    await phone.stream(pcm16(np.concatenate([silence(1), say(QUESTION), silence(3), say("Stop")])))
    await phone.send("audio_end")

    await phone.until("speech_ended", client_msg_id="free")
    await phone.until("turn_complete", status="done")
    assert [words(prompt) for prompt in model.prompts] == [words(QUESTION)]


@pytest.mark.usefixtures("steady_voice")
async def test_the_http_routes_transcribe_speak_and_chat(serve):
    line = await serve()
    spoken = await line.call("POST", "/voice/speak", {"text": "**Good** morning, my friend."})
    assert words(await hear(line, spoken["audio_url"])) == words("Good morning my friend")

    typed = await line.call("POST", "/voice/chat/text", {"text": "help"})
    assert typed["user_text"] == "help"
    assert typed["text"] == "\n\n".join(m["text"] for m in (await line.history())[1:])
    assert len(await line.history()) == 3

    question = form(encode(say("What time is it?"), "wav"))
    said = await line.call("POST", "/voice/chat/audio", data=question)
    assert words(said["user_text"]) == words("What time is it")
    assert (await line.request("GET", said["audio_url"])).status == 200
