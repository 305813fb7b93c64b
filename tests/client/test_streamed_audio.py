"""A long message's audio, from a voice that the test can hold back."""

import asyncio

import pytest

from stayline.cli.sound import Sound
from stayline.client import Api, Timings, Unreachable
from stayline.errors import Refusal
from stayline.web import audio
from tests.support.phone import PATIENCE

SENTENCES = [f"This is sentence number {number} of the reply." for number in range(150)]
WHOLE = "".join(SENTENCES).encode()
START = SENTENCES[0].encode()


class Voice:
    """Its audio is the text. It waits for `go_on` before the second sentence."""

    def __init__(self):
        self.go_on = asyncio.Event()
        self.spoken = []
        self.failures = 0
        self.prefix = b""

    async def audio(self, text, **_):
        if text == SENTENCES[1]:
            await self.go_on.wait()
            if self.failures:
                self.failures -= 1
                raise Refusal("no_voice", "No voice.", 503)
        self.spoken.append(text)
        return self.prefix + text.encode()


@pytest.fixture
def voice(line, monkeypatch):
    voice = Voice()
    monkeypatch.setattr(line.services.turns.synthesizer, "audio", voice.audio)
    monkeypatch.setattr(line.services.turns.urls, "_enabled", True)
    monkeypatch.setattr(audio, "_WHOLE_SECONDS", 0)
    monkeypatch.setattr(audio, "_LOOK_AGAIN_SECONDS", 0)
    return voice


@pytest.fixture
async def url(line, voice):
    await line.post(" ".join(SENTENCES), conversation="long")
    return (await line.history("long"))[0]["audio_url"]


@pytest.fixture
async def api(line):
    async with Api(line.url, line.token, timings=Timings(first_retry=0.001)) as api:
        yield api


async def test_talk_writes_the_first_sentence_before_the_second_is_made(api, voice, url):
    written, loop = [], asyncio.get_running_loop()

    class Output:
        write = written.append

        def flush(self):
            loop.call_soon_threadsafe(voice.go_on.set)

    await asyncio.wait_for(Sound(api, Output(), None).give(url), PATIENCE)
    assert (written[0], b"".join(written)) == (START, WHOLE)


async def test_ranges_still_name_the_whole_length(line, voice, url):
    voice.go_on.set()
    response = await line.request("GET", url, headers={"Range": "bytes=0-1"})
    assert (response.status, response.data) == (206, WHOLE[:2])
    assert response.headers["Content-Range"] == f"bytes 0-1/{len(WHOLE)}"
    assert (await line.request("GET", url, headers={"Range": "bytes=0-"})).data == WHOLE


async def test_speaking_stops_when_the_message_is_deleted(line, api, voice, url):
    chunks = api.stream_audio(url)
    assert await anext(chunks) == START
    await line.call("DELETE", "/api/conversations/long")
    voice.go_on.set()
    with pytest.raises(Refusal, match="may be deleted"):
        _ = [chunk async for chunk in chunks]
    assert set(voice.spoken) <= set(SENTENCES[:2])


@pytest.mark.parametrize("made_anew", [False, True])
async def test_a_stream_that_breaks_goes_on_only_with_the_same_bytes(api, voice, url, made_anew):
    chunks = api.stream_audio(url)
    assert await anext(chunks) == START
    voice.failures, voice.prefix = 1, b"!" * made_anew
    voice.go_on.set()
    if made_anew:
        with pytest.raises(Unreachable, match="made anew"):
            await anext(chunks)
    else:
        assert START + b"".join([chunk async for chunk in chunks]) == WHOLE
