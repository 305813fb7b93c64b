"""Turns uploaded bytes into 16 kHz mono samples. Everything here blocks."""

import io
from collections.abc import Iterable, Iterator

import av
import numpy as np
from numpy.typing import NDArray

from stayline.errors import Refusal
from stayline.speech.containers import sniff

Samples = NDArray[np.float32]

RATE = 16000
LOWEST_RATE = 4000
HIGHEST_RATE = 384_000

# A recording that was cut off ends in a broken packet. Many more mean that words are missing.
_TOLERATED_BAD_PACKETS = 3
# No protocol has this name, so a file can make FFmpeg open nothing else.
_OPEN_NOTHING = {"protocol_whitelist": "none"}


def too_long(max_seconds: float) -> Refusal:
    message = f"The recording is longer than {max_seconds:g} seconds. Send it in shorter parts."
    return Refusal("audio_too_long", message, 413)


def _bad_audio(message: str) -> Refusal:
    return Refusal("bad_audio", message, 415)


def _check_rate(rate: int) -> None:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise _bad_audio(f"The sample rate must be {LOWEST_RATE} to {HIGHEST_RATE} Hz, not {rate}.")


def join(parts: Iterable[Samples]) -> Samples:
    return np.concatenate([np.zeros(0, np.float32), *parts])


class _Resampler:
    """To 16 kHz mono, from frames whose rate or layout may change on the way."""

    def __init__(self) -> None:
        self._resampler: av.AudioResampler | None = None
        self._source: tuple[str, str, int] | None = None

    def convert(self, frame: av.AudioFrame) -> Samples:
        parts = []
        source = (frame.format.name, frame.layout.name, frame.sample_rate)
        if self._resampler is None or source != self._source:
            parts.append(self.flush())
            self._resampler, self._source = av.AudioResampler("flt", "mono", RATE), source
        frame.pts = None
        return join([*parts, self._samples(self._resampler.resample(frame))])

    def flush(self) -> Samples:
        resampler, self._resampler = self._resampler, None
        return self._samples(resampler.resample(None) if resampler else [])

    @staticmethod
    def _samples(frames: list[av.AudioFrame]) -> Samples:
        return join(np.asarray(frame.to_ndarray()[0], np.float32) for frame in frames)


class PcmStream:
    """Decodes `pcm16` as it arrives, however it is cut, and maps time back to bytes."""

    def __init__(self, sample_rate: int, offset: int = 0) -> None:
        _check_rate(sample_rate)
        self.bytes_per_second = 2 * sample_rate
        self._rate = sample_rate
        self._resampler = _Resampler()
        self._half_sample = bytes(offset % 2)
        self._origin = offset - offset % 2

    def decode(self, data: bytes) -> Samples:
        data = self._half_sample + data
        count = len(data) // 2
        self._half_sample = data[2 * count :]
        samples = np.frombuffer(data, "<i2", count).astype(np.float32) / np.float32(32768)
        if self._rate == RATE or not count:
            return samples
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), format="flt", layout="mono")
        frame.sample_rate = self._rate
        return self._resampler.convert(frame)

    def flush(self) -> Samples:
        return self._resampler.flush()

    def position(self, decoded_samples: int) -> int:
        """The stream position from which decoding can start again after that many samples."""
        return self._origin + 2 * (decoded_samples * self._rate // RATE)


def decode(data: bytes, format: str | None, sample_rate: int, max_seconds: float) -> Samples:
    if not data:
        return join([])
    if container := sniff(data):
        return _decode_container(data, container, max_seconds)
    if format != "pcm16":
        raise _bad_audio("That is not audio in a known format: WebM, MP4, Ogg, WAV, FLAC or MP3.")
    stream = PcmStream(sample_rate)
    if len(data) > max_seconds * stream.bytes_per_second:
        raise too_long(max_seconds)
    return join([stream.decode(data), stream.flush()])


def _decode_container(data: bytes, container: str, max_seconds: float) -> Samples:
    resampler = _Resampler()
    parts = []
    seconds = 0.0
    try:
        for frame in _frames(data, container):
            _check_rate(frame.sample_rate)
            seconds += frame.samples / frame.sample_rate
            if round(seconds, 6) > max_seconds:
                raise too_long(max_seconds)
            parts.append(resampler.convert(frame))
        parts.append(resampler.flush())
    except (av.FFmpegError, ValueError, OSError, OverflowError) as error:
        raise _bad_audio("The recording is damaged and cannot be read. Record it again.") from error
    # Float files can hold anything, and one NaN would spread through both models.
    return np.clip(np.nan_to_num(join(parts), copy=False), -1, 1)


def _frames(data: bytes, container: str) -> Iterator[av.AudioFrame]:
    with av.open(
        io.BytesIO(data),
        "r",
        format=container,
        container_options=_OPEN_NOTHING,
        metadata_errors="ignore",
    ) as file:
        if not file.streams.audio:
            raise _bad_audio("The file has no sound track.")
        stream = file.streams.audio[0]
        if stream.codec_context is None:
            raise _bad_audio("The file's sound track is in an unknown codec.")
        bad_packets = 0
        decoded = False
        for packet in file.demux(stream):
            try:
                frames = stream.decode(packet)
            except av.InvalidDataError:
                bad_packets += 1
                if bad_packets > _TOLERATED_BAD_PACKETS:
                    raise
                continue
            decoded = decoded or bool(frames)
            yield from frames
        if bad_packets and not decoded:
            raise ValueError("no packet could be decoded")
