import io
import socket
from functools import cache
from itertools import pairwise

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stayline.errors import Refusal
from stayline.speech.hearing.containers import sniff
from stayline.speech.hearing.decoding import PcmStream, decode, join
from tests.support.audio import RATE, encode, noise, pcm16, silence

FORMATS = ["wav", "webm", "mp4", "ogg", "flac", "mp3"]
TONE = (0.3 * np.sin(np.arange(RATE) * 2 * np.pi * 440 / RATE)).astype(np.float32)


@cache
def tone_file(format):
    return encode(TONE, format)


def refusal(data, format=None, rate=RATE, max_seconds=10):
    with pytest.raises(Refusal) as caught:
        decode(data, format, rate, max_seconds)
    return caught.value.code, caught.value.status


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("label", [None, "pcm16", "webm"])
def test_containers_are_known_by_their_bytes(format, label):
    samples = decode(tone_file(format), label, RATE, 10)
    assert samples.dtype == np.float32
    assert len(samples) == pytest.approx(RATE, abs=1200)
    assert np.abs(np.fft.rfft(samples, RATE)).argmax() == 440


def test_mp3_needs_no_tag():
    assert sniff(encode(TONE, "mp3", 44100, options={"id3v2_version": "0"})) == "mp3"


def test_raw_samples_never_pass_for_a_container():
    hiss = pcm16(noise(0.2, -60))
    for value in range(2**16):
        sample = value.to_bytes(2, "little")
        assert sniff(sample + hiss) is None
        assert sniff(sample * 1500) is None


@pytest.mark.parametrize("format", [None, "pcm16", "webm"])
def test_zero_bytes_are_no_samples(format):
    assert len(decode(b"", format, RATE, 10)) == 0


@pytest.mark.parametrize("data", [b"hello", b"<html>" * 99, b"RIFF\0\0\0\0WAVE", b"OggS\0" * 99])
def test_what_is_not_audio_is_refused(data):
    assert refusal(data, "wav") == ("bad_audio", 415)


def test_a_film_without_sound_is_refused():
    film = io.BytesIO()
    with av.open(film, "w", format="mp4") as container:
        stream = container.add_stream("mpeg4", width=16, height=16)
        container.mux(stream.encode(av.VideoFrame(16, 16, "yuv420p")) + stream.encode(None))
    assert refusal(film.getvalue()) == ("bad_audio", 415)


@pytest.mark.parametrize("disguise", [b"", b"ID3\4\0\0\0\0\0\0"])
def test_a_playlist_opens_nothing(tmp_path, monkeypatch, disguise):
    (tmp_path / "other.wav").write_bytes(tone_file("wav"))
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/other.mp3"
        for playlist in (
            "ffconcat version 1.0\nfile other.wav\n",
            f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n",
        ):
            assert refusal(disguise + playlist.encode(), "mp3") == ("bad_audio", 415)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("rate", [0, -1, 1, 10**12])
def test_an_impossible_rate_is_refused(rate):
    assert refusal(bytes(100), "pcm16", rate) == ("bad_audio", 415)


@pytest.mark.parametrize("format", ["pcm16", "wav"])
def test_the_limit_is_exact(format):
    data = pcm16(TONE) if format == "pcm16" else tone_file(format)
    assert len(decode(data, format, RATE, 1)) == RATE
    assert refusal(data, format, max_seconds=0.99) == ("audio_too_long", 413)


def test_a_small_file_that_is_long_is_stopped_early(monkeypatch):
    converted = []
    monkeypatch.setattr(
        "stayline.speech.hearing.decoding._Resampler.convert",
        lambda _, frame: converted.append(frame.samples),
    )
    assert refusal(encode(silence(120), "flac"), max_seconds=2) == ("audio_too_long", 413)
    assert 0 < sum(converted) <= 2 * RATE


@pytest.mark.parametrize("format", ["wav", "webm", "flac", "mp3"])
def test_a_recording_that_was_cut_off_keeps_its_start(format):
    data = encode(noise(3), format)
    assert len(decode(data[: len(data) * 2 // 3 | 1], None, RATE, 10)) > RATE


def test_float_files_cannot_bring_nan():
    data = encode(np.array([np.nan, np.inf, 9, 0.5] * 99), "wav", codec="pcm_f32le")
    assert decode(data, None, RATE, 10)[:4].tolist() == [0, 1, 1, 0.5]


@settings(max_examples=30, deadline=None)
@given(st.sampled_from([8000, 16000, 44100]), st.lists(st.integers(0, 8000)))
def test_cuts_do_not_change_a_stream(rate, cuts):
    data, stream = pcm16(TONE[:4000]), PcmStream(rate)
    edges = [0, *sorted(cuts), len(data)]
    parts = [stream.decode(data[a:b]) for a, b in pairwise(edges)]
    whole = decode(data, "pcm16", rate, 10)
    np.testing.assert_allclose(join([*parts, stream.flush()]), whole, atol=1e-4)


@settings(max_examples=300, deadline=None)
@given(
    format=st.sampled_from(FORMATS),
    edits=st.lists(
        st.tuples(st.integers(0, 120) | st.integers(-900, 9000), st.binary(min_size=1, max_size=8)),
        max_size=8,
    ),
    length=st.none() | st.integers(0, 9000),
)
def test_damaged_audio_is_decoded_or_refused(format, edits, length):
    data = bytearray(tone_file(format))
    for position, junk in edits:
        position %= len(data)
        data[position : position + len(junk)] = junk
    try:
        samples = decode(bytes(data[:length]), format, RATE, 5)
    except Refusal as error:
        assert error.code in ("bad_audio", "audio_too_long")
    else:
        assert len(samples) <= 5.1 * RATE
        assert np.all(np.abs(samples) <= 1)
