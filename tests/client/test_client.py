import asyncio
import subprocess
import sys

import pytest
from aiohttp import web
from msgspec import json, structs

from stayline.access import Grant
from stayline.client import (
    Api,
    Client,
    ClientClosed,
    Missed,
    SignedOut,
    TakenOver,
    Timings,
    Unreachable,
)
from stayline.errors import Refusal
from stayline.protocol import (
    AudioStart,
    Error,
    FinalTranscript,
    Ready,
    ResponseChunk,
    ResponseComplete,
    ServerMessage,
    SessionExpired,
    SessionRestored,
    SpeechEnded,
    TurnComplete,
)
from stayline.settings.fields import Settings
from tests.support.audio import pcm16, say, silence
from tests.support.phone import PATIENCE, TOKEN
from tests.support.proxy import Proxy

QUICK = Timings(first_retry=0.01, longest_retry=0.05)
WATCHFUL = structs.replace(QUICK, ping_every=0.05, answer_within=0.4)


class Trace(list):
    def __init__(self):
        self._grown = asyncio.Event()

    def __call__(self, frame):
        self.append(frame)
        self._grown.set()

    def of(self, kind):
        return [frame for frame in self if isinstance(frame, kind)]

    async def has(self, kind, count=1):
        async with asyncio.timeout(PATIENCE):
            while len(self.of(kind)) < count:
                self._grown.clear()
                await self._grown.wait()


def connect(server, token=TOKEN, **options):
    return Client(server.url, token, **{"timings": QUICK, "live": False, **options})


async def until(client, kind):
    """Everything up to and with the next item of this kind."""
    taken = []
    async with asyncio.timeout(PATIENCE):
        while not taken or not isinstance(taken[-1], kind):
            taken.append(await anext(client))
    return taken


def kinds(items):
    return [type(item).__name__ for item in items]


@pytest.fixture
async def proxy(line):
    async with Proxy(line.port) as proxy:
        yield proxy


def test_it_imports_nothing_of_the_server():
    code = "import sys, stayline.client; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    ours = {name.split(".")[1] for name in modules if name.startswith("stayline.")}
    assert ours == {"client", "errors", "protocol"}
    assert "numpy" not in modules


@pytest.mark.parametrize("live", [False, [ResponseChunk], True])
async def test_live_frames_are_chosen(line, model, live):
    model.script("Hello there. ", go_on := asyncio.Event(), "Goodbye.")
    async with connect(line, live=live) as client:
        watcher = await line.connect()
        await client.send_text("hi")
        await watcher.until("response_chunk")
        go_on.set()
        taken = set(kinds(await until(client, TurnComplete)))
    assert {"UserMessage", "ResponseComplete"} < taken
    assert ("ResponseChunk" in taken, "Ready" in taken) == (bool(live), live is True)


@pytest.mark.parametrize("direction", ["up", "down"])
async def test_a_stall_is_found_and_the_input_runs_once(line, model, proxy, direction):
    async with connect(proxy, timings=WATCHFUL) as client:
        proxy.stall([direction])
        client.send_text("one")
        await client.send_text("two")
        taken = await until(client, TurnComplete) + await until(client, TurnComplete)
    assert [event.seq for event in taken] == [1, 2, 3, 4, 5, 6]
    assert model.prompts == ["one", "two"]


async def test_only_what_was_taken_is_acked(line, proxy):
    async with connect(proxy, trace=(trace := Trace())) as client:
        for text in "abc":
            await line.post(text)
        await trace.has(ServerMessage, 3)
        assert (await anext(client)).text == "a"
        proxy.cut()
        await trace.has(SessionRestored)
        assert (await anext(client)).text == "b"
    async with connect(line, session_id=client.session_id) as successor:
        await line.post("d")
        assert [(await anext(successor)).text for _ in "cd"] == ["c", "d"]


async def test_an_input_refused_for_now_is_not_overtaken(serve, model):
    line = await serve(agent="openai", agent_url=model.url, tts="none", max_waiting_turns=1)
    model.script(go_on := asyncio.Event(), "Done.")
    async with connect(line, trace=(trace := Trace())) as client:
        sent = [client.send_text(text) for text in "abcd"]
        await trace.has(Error, 2)
        go_on.set()
        await asyncio.gather(*sent)
        await model.wait_for_requests(4)
    assert model.prompts == list("abcd")


async def test_refused_input_does_not_block_the_rest(line):
    async with connect(line) as client:
        for text in (" ", "x" * 70_000, "x" * 2**21):
            with pytest.raises(Refusal):
                await client.send_text(text)
        with pytest.raises(Refusal, match="client_msg_id"):
            client.send_text("hi", client_msg_id="x" * 129)
        with pytest.raises(Refusal):
            await client.send_audio(b"no audio" * 100, "webm")

        async def broken_microphone():
            yield bytes(3200)
            raise OSError("unplugged")

        with pytest.raises(OSError, match="unplugged"):
            await client.send_audio(broken_microphone())
        await client.send_text("fine")
        assert (await anext(client)).text == "fine"


async def test_missed_events_are_reported_in_their_place(serve):
    line = await serve(tts="none", max_queue_events=2)
    trace = Trace()
    async with Proxy(line.port) as proxy, connect(proxy, trace=trace) as client:
        await line.post("a")
        await trace.has(ServerMessage)
        proxy.go_offline()
        for text in "bcde":
            await line.post(text)
        proxy.go_online()
        await trace.has(SessionRestored)
        a, missed, d, e = [await anext(client) for _ in range(4)]
        assert (a.text, missed, d.text, e.text) == ("a", Missed(2), "d", "e")
        assert [message.text for message in await client.history("main")] == list("abcde")


async def test_it_goes_on_past_events_that_were_acked_by_their_ids(line):
    phone = await line.connect()
    for text in "abcd":
        await line.post(text)
        event = await phone.until("server_message")
        if text in "bd":
            await phone.send("ack", message_id=event["message_id"])
    await phone.sync()

    async with connect(line, session_id=phone.session_id) as client:
        await line.post("e")
        taken = [item for _ in range(3) for item in await until(client, ServerMessage)]
    assert kinds(taken) == ["ServerMessage"] * 3
    assert [event.text for event in taken] == ["a", "c", "e"]


async def test_the_outbox_outlives_an_expired_session(line, proxy):
    async with connect(proxy) as client:
        await client.send_text("first", conversation="research")
        await until(client, TurnComplete)
        proxy.go_offline()
        sent = client.send_text("second")
        await line.services.store.drop_session(old := client.session_id)
        proxy.go_online()
        assert (await sent).conversation == "main"
        taken = await until(client, TurnComplete)
    assert taken[0] == SessionExpired(old, "unknown")
    assert (taken[1].text, taken[1].seq) == ("second", 1)


async def test_a_cut_stream_resumes_at_its_byte_and_ends_with_the_speech(line, proxy):
    audio, trace = pcm16(say("Please open the kitchen door.")), Trace()

    async def microphone():
        yield audio[:16000]
        while not await line.services.store.load_upload(client.session_id):
            await line.request("GET", "/health")
        proxy.cut()
        await trace.has(SessionRestored)
        yield audio[16000:] + pcm16(silence(2))
        await asyncio.Future()

    async with connect(proxy, trace=trace, live=[SpeechEnded]) as client:
        await client.send_audio(microphone(), auto_end=True)
        ended, transcript = await until(client, FinalTranscript)
    assert isinstance(ended, SpeechEnded)
    assert "please open the kitchen door" in transcript.text.lower()
    offsets = [frame.offset for frame in trace.of(AudioStart)]
    assert offsets == [0, trace.of(SessionRestored)[0].upload.bytes]


async def test_what_ends_a_client(line):
    with pytest.raises(SignedOut):
        await connect(line, "not-the-owners-token").__aenter__()
    async with connect(line) as client:
        await line.connect(session_id=client.session_id)
        with pytest.raises(TakenOver):
            await anext(client)
    device, token = await line.services.access.add_device("spare", Grant())
    async with connect(line, token) as client:
        await line.services.access.revoke(device.device_id)
        with pytest.raises(SignedOut):
            await anext(client)
        with pytest.raises(SignedOut):
            client.send_text("hi")


async def test_a_server_that_cannot_be_reached(proxy):
    async with connect(proxy) as client:
        proxy.go_offline()
        sent = client.send_text("hi")
    with pytest.raises(ClientClosed):
        await sent
    impatient = structs.replace(QUICK, give_up=0.1)
    with pytest.raises(Unreachable):
        await connect(proxy, timings=impatient).__aenter__()
    async with Api(proxy.url, TOKEN, timings=impatient) as api:
        with pytest.raises(Unreachable):
            await api.post("hi")


async def test_history_pages_and_audio(serve):
    line = await serve()
    async with connect(line) as client:
        first = await client.post("Good morning.", idempotency_key="k")
        assert await client.post("Good morning.", idempotency_key="k") == first
        assert len(await client.fetch_audio((await anext(client)).audio_url)) > 1000
        await asyncio.gather(*(client.post(str(n), speak=False) for n in range(505)))
        everything = await client.history("main")
        assert len({message.message_id for message in everything}) == len(everything) == 506
        assert everything[0].message_id == first.message_id
        assert await client.history("main", limit=3) == everything[-3:]
        with pytest.raises(Refusal, match="key"):
            await client.post("hi", conversation="no such key!")


async def test_frames_of_a_newer_server(aiohttp_server):
    ready = Ready(
        session_id="s", protocol=2, limits=Settings().limits(), conversation="main", turns=[]
    )
    event = {"message_id": "m", "conversation": "main", "ts": 0}
    reply = {**event, "text": "hi", "segments": [], "more_coming": False, "mood": "new"}

    async def stream(request):
        await (socket := web.WebSocketResponse()).prepare(request)
        await socket.send_str(json.encode(ready).decode())
        await socket.send_json({"type": "new_and_live"})
        await socket.send_json({"type": "new_and_queued", "seq": 1})
        await socket.send_json({"type": "turn_complete", "seq": 2, **event, "status": "new"})
        await socket.send_json({"type": "response_complete", "seq": 3, **reply})
        async for _ in socket:
            pass
        return socket

    (app := web.Application()).router.add_get("/voice/stream", stream)
    server = await aiohttp_server(app)
    async with Client(str(server.make_url("")), TOKEN, live=False) as client:
        assert kinds(await until(client, ResponseComplete)) == ["Missed", "ResponseComplete"]
        assert client.last_seq == 3
