from functools import cache
from itertools import accumulate

import numpy as np
import pytest

from stayline.errors import Refusal
from stayline.speech.hearing.decoding import OpusStream, decode, join
from tests.support.audio import RATE, encode, noise, opus_packets, say
from tests.support.hearing import shared_hearing
from tests.support.line import Line
from tests.support.scoring import words

REQUEST = "Please turn on the kitchen lights."
BROKEN = b"\0\2\3\0"  # Says that it holds no frames.


@cache
def packets():
    return opus_packets(join([noise(3, -65), say(REQUEST), noise(2.5, -65)]))


def decoded(data, max_seconds=60):
    return decode(data, "opus", RATE, max_seconds)


def test_how_the_stream_is_cut_changes_nothing():
    data, stream = b"".join(packets()), OpusStream()
    parts = [stream.decode(data[start : start + 7]) for start in range(0, len(data), 7)]
    assert np.array_equal(join([*parts, stream.flush()]), decoded(data))
    assert len(decoded(data)) == len(packets()) * RATE // 50
    assert stream.position(RATE + 319) == len(b"".join(packets()[:50]))


@pytest.mark.parametrize("bad", [BROKEN, b"\0\0"])
def test_a_few_broken_packets_are_passed_over_and_many_are_refused(bad):
    head, tail = b"".join(packets()[:9]), b"".join(packets()[9:20])
    assert len(decoded(head + 3 * bad + tail + tail[:5])) == len(decoded(head + tail))
    for data in (head + 4 * bad + tail, bad, head + b"\xff\xff" + bytes(9000)):
        with pytest.raises(Refusal, match="damaged"):
            decoded(data)


def test_damage_anywhere_gives_samples_or_a_refusal():
    chance = np.random.default_rng(0)
    for _ in range(100):
        data = np.frombuffer(b"".join(packets()[150:170]), np.uint8).copy()
        data[chance.integers(len(data), size=20)] = chance.integers(256, size=20)
        try:
            assert np.isfinite(decoded(data.tobytes())).all()
        except Refusal as refusal:
            assert refusal.code == "bad_audio"


def test_a_file_labelled_opus_is_read_as_a_file():
    assert len(decoded(encode(noise(1), "ogg", 48000))) == pytest.approx(RATE, abs=400)


async def test_the_limit_counts_seconds_however_few_the_bytes(tmp_path):
    minutes = b"\0\1\x18" * 10_000
    with pytest.raises(Refusal, match="longer than 5 seconds"):
        decoded(minutes, 5)
    settings = {"data_dir": tmp_path, "tts": "none", "max_audio": 5}
    async with Line(shared_hearing(), settings) as line:
        phone = await line.connect()
        await phone.upload(minutes, "opus")
        while (frame := await phone.next())["type"] not in ("error", "turn_complete"):
            pass
        assert "longer than 5 seconds" in str(frame)


@pytest.mark.parametrize("resume_at", ["the dropped silence", "the speech"])
async def test_hands_free_resumes_in_the_middle_of_a_packet(tmp_path, resume_at):
    data, ends = b"".join(packets()), list(accumulate(map(len, packets())))
    start = {"format": "opus", "auto_end": True, "client_msg_id": "free"}
    async with Line(shared_hearing(), {"data_dir": tmp_path, "tts": "none"}) as line:
        phone = await line.connect()
        await phone.send("audio_start", **start)
        await phone.stream(data[: ends[195]], 333)
        assert words((await phone.until("partial_transcript"))["text"])[0] == "please"
        await phone.stream(data[ends[195] : ends[196] + 9])
        await phone.sync()
        [link] = line.services.hub.links
        await link.settle()
        upload, _ = await line.services.store.load_upload(phone.session_id)
        assert upload.kept_from in ends[100:150]

        back = await line.resume(phone)
        offset = ends[190 if resume_at == "the speech" else 20] + 1
        await back.send("audio_start", offset=offset, **start)
        await back.stream(data[offset:], 333)
        await back.until("speech_ended")
        assert words((await back.until("final_transcript"))["text"]) == words(REQUEST)
