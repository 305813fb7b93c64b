"""Damaged and extreme input never crashes the server, and never costs the session."""

import asyncio
import json
import logging
import struct

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

# Twenty milliseconds of silence.
WAV = struct.pack(
    "<4sI8sIHHIIHH4sI", *(b"RIFF", 676, b"WAVEfmt ", 16), *(1, 1, 16000, 32000, 2, 16), b"data", 640
) + bytes(640)
PART_HEADERS = [
    b"",
    b"Content-Length: 1\r\n",
    b"Content-Length: -1\r\n",
    b"Content-Transfer-Encoding: base64\r\n",
    b"Content-Type: multipart/mixed\r\n",
    b"Content-Type: multipart/mixed; boundary=B\r\n",
]
FRAMES = [
    {"type": "text", "content": "Hello", "client_msg_id": "a", "conversation": "notes"},
    {"type": "audio_start", "format": "pcm16", "sample_rate": 16000, "offset": 0},
    {"type": "audio_end", "bytes": 0},
    {"type": "cancel", "turn_id": "t"},
    {"type": "ack", "seq": 0},
    {"type": "ping"},
]
BODIES = {
    "/api/messages": {"text": "Hi", "conversation": "main", "turn_id": "t", "reason": "follow_up"},
    "/api/pair": {"code": "c", "token": None, "name": "Phone"},
    "/voice/speak": {"text": "Hi", "voice": None},
    "/voice/chat/text": {"text": "Hi", "client_msg_id": None, "timezone": "UTC"},
}

names = st.sampled_from(
    ["a", "b", "main", "UTC", " ", "\x00", "../..", "İ" * 128, "😀" * 128, "%s{0}'\"\n", "agent:a:"]
) | st.text(min_size=1, max_size=8)
counts = st.sampled_from([0, 1, 2, 3, 3200, 2**31, 2**53 - 1])
oddities = names | st.sampled_from(
    [None, True, -1, 0.5, 2**64, 1e308, float("nan"), "", "\ud800", "x" * 70_000, [], {"type": []}]
)


def frame_of(kind, required=None, **optional):
    return st.fixed_dictionaries({"type": st.just(kind), **(required or {})}, optional=optional)


of_a_turn = dict.fromkeys(["client_msg_id", "conversation", "timezone", "voice"], names)
valid_frames = st.one_of(
    frame_of("text", {"content": names | st.just("what time is it")}, **of_a_turn),
    frame_of(
        "audio_start",
        {"format": st.sampled_from(["pcm16", "pcm16", "wav", "webm", "mp4", "ogg", "flac", "mp3"])},
        sample_rate=st.sampled_from([8000, 8001, 47999, 48000]),
        offset=counts,
        auto_end=st.booleans(),
        language=names,
        **of_a_turn,
    ),
    frame_of("audio_start", {"format": st.just("pcm16"), "client_msg_id": st.just("u")}),
    frame_of("audio_end", bytes=counts),
    frame_of("cancel", turn_id=names, upload_only=st.booleans()),
    frame_of("ack", seq=counts, message_id=names),
    frame_of("reconnect", {"session_id": st.none()}, last_seq=st.just(0)),
).map(json.dumps)


@st.composite
def damaged(draw, data):
    """With a piece cut out, repeated or replaced."""
    start = draw(st.integers(0, len(data)))
    end = start + draw(st.sampled_from([0, 1, 2, 10, len(data)]))
    noise = [b"", b"\r\n", b"\x00", b"\xff", b'"', b"\\", b"[" * 5000, b"9" * 5000, data[start:]]
    return data[:start] + draw(st.sampled_from(noise) | st.binary(max_size=4)) + data[end:]


def with_odd_field(document):
    changes = st.dictionaries(st.sampled_from(list(document)), oddities, min_size=1, max_size=2)
    return changes.map(lambda change: json.dumps(document | change).encode())


def spoiled(document):
    return damaged(json.dumps(document).encode()) | with_odd_field(document)


@st.composite
def malformed_frames(draw):
    """Wrong by construction, so that the server's own parser is not the judge."""
    frame = draw(st.sampled_from(FRAMES))
    text = json.dumps(frame)
    return draw(
        st.sampled_from(
            [
                text[: draw(st.integers(0, len(text) - 1))],
                text + draw(st.sampled_from(["}", ",", "\x00", text])),
                json.dumps(frame | {draw(st.sampled_from(list(frame))): [draw(oddities)]}),
                json.dumps(frame | {"type": "?" + draw(names)}),
                json.dumps(draw(oddities)),
                text[:-1] + ', "deep": ' + "[" * 5000 + "]" * 5000 + "}",
            ]
        )
    )


@pytest.fixture
async def line(serve):
    return await serve(tts="none", max_frames_per_second=10**6, max_failed_sign_ins=10**6)


@pytest.fixture
def for_all(caplog):
    """Runs `check` on this loop, for examples that hypothesis draws on another thread."""

    async def run(strategy, examples, check):
        loop = asyncio.get_running_loop()

        @settings(
            max_examples=examples,
            derandomize=True,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(strategy)
        def search(example):
            asyncio.run_coroutine_threadsafe(check(example), loop).result()

        await asyncio.to_thread(search)
        assert not [record for record in caplog.records if record.levelno >= logging.ERROR]

    return run


async def read_until(phone, **fields):
    while not fields.items() <= (frame := await phone.next()).items():
        pass
    return frame


async def check_that_the_session_lives(line, phone, name):
    await phone.send("text", content="Still there?", client_msg_id=name, conversation="main")
    await read_until(phone, type="turn_complete", client_msg_id=name, status="done")
    assert "internal_error" not in json.dumps(phone.seen)
    resumed = await line.resume(phone)
    assert resumed.hello["type"] == "session_restored"
    await resumed.socket.close()
    await phone.socket.close()
    await line.services.store.drop_session(phone.session_id)


async def test_each_malformed_frame_gets_one_error(line, for_all):
    phone = await line.connect()

    async def check(frame):
        await phone.socket.send_str(frame)
        await phone.send("ping")
        error, pong = await phone.next(), await phone.next()
        assert (error["type"], pong["type"]) == ("error", "pong")
        assert error["code"] in ("bad_json", "bad_request", "too_deep")

    await for_all(malformed_frames(), 200, check)
    await check_that_the_session_lives(line, phone, "last")


async def test_frames_in_any_order_and_state_leave_the_session_working(line, for_all):
    spoiled_frames = st.sampled_from(FRAMES).flatmap(spoiled)
    frames = st.one_of(
        valid_frames,
        valid_frames,
        spoiled_frames.map(lambda data: data.decode(errors="replace")),
        st.sampled_from([b"", b"\x00", bytes(3200)]) | damaged(WAV),
    )

    async def check(sequence):
        phone = await line.connect()
        own_session = f'"session_id": "{phone.session_id}"'
        for frame in sequence:
            if isinstance(frame, bytes):
                await phone.socket.send_bytes(frame)
            else:
                await phone.socket.send_str(frame.replace('"session_id": null', own_session))
        await check_that_the_session_lives(line, phone, phone.session_id)

    await for_all(st.lists(frames, min_size=5, max_size=25), 30, check)


async def check_answer(line, path, body, content_type):
    response = await line.request("POST", path, data=body, headers={"Content-Type": content_type})
    assert response.status != 500, response.data
    if not response.ok:
        error = (await response.json())["error"]
        assert error["message"] and error["code"] != "internal_error"


async def test_a_damaged_json_body_never_fails_the_server(line, for_all):
    requests = st.one_of(st.tuples(st.just(path), spoiled(body)) for path, body in BODIES.items())
    await for_all(requests, 200, lambda request: check_answer(line, *request, "application/json"))


def part(name, value, header=b""):
    head = b'--B\r\nContent-Disposition: form-data; name="%b"\r\n%b\r\n' % (name, header)
    return head + value + b"\r\n"


async def test_a_form_with_an_impossible_charset_is_refused(line):
    body = part(b"_charset_", b"x" * 40) + part(b"file", WAV) + b"--B--\r\n"
    await check_answer(line, "/voice/transcribe", body, "multipart/form-data; boundary=B")


@pytest.mark.filterwarnings("ignore::aiohttp.BadContentDispositionHeader")
async def test_a_damaged_form_never_fails_the_server(line, for_all):
    @st.composite
    def forms(draw):
        name = draw(st.sampled_from([b"language", b"conversation", b"client_msg_id", b"_charset_"]))
        header = draw(st.sampled_from(PART_HEADERS))
        field = part(name, draw(names.map(str.encode) | st.binary(max_size=40)))
        body = field + part(b"file", WAV, header) + b"--B--\r\n"
        return draw(st.just(body) | damaged(body))

    paths = st.sampled_from(["/voice/transcribe", "/voice/chat/audio"])
    boundaries = st.sampled_from(
        ["; boundary=B"] * 6 + ["", "; boundary=", "; boundary=" + "B" * 99]
    )
    requests = st.tuples(paths, forms(), boundaries.map("multipart/form-data{}".format))
    await for_all(requests, 150, lambda request: check_answer(line, *request))
