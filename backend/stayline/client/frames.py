"""Decoding the server's frames, which may be newer than this client."""

from collections.abc import Collection
from typing import get_args

from msgspec import Raw, Struct, ValidationError, json

from stayline.protocol import (
    Frame,
    LiveFrame,
    PartialTranscript,
    ProcessingStatus,
    QueuedEvent,
    Ready,
    ResponseChunk,
    SessionRestored,
    SpeechEnded,
    SpeechSegment,
)

# The client has no use for these itself, so they need not be decoded.
_PROGRESS = (PartialTranscript, ResponseChunk, SpeechSegment, ProcessingStatus)
LIVE = (*_PROGRESS, SpeechEnded, Ready, SessionRestored)


class Envelope(Struct):
    type: str
    seq: int | None = None


class Damaged(Struct):
    """An event of a known type that could not be read."""


_envelopes = json.Decoder(Envelope)
_frames: json.Decoder[QueuedEvent | LiveFrame] = json.Decoder(QueuedEvent | LiveFrame)


class Decoder:
    def __init__(self, live: Collection[type[Frame]]) -> None:
        self._tags = {
            kind.__struct_config__.tag
            for kind in get_args(QueuedEvent | LiveFrame)
            if kind in live or kind not in _PROGRESS
        }

    def decode(
        self, data: str | Raw
    ) -> tuple[QueuedEvent | LiveFrame | Damaged | None, int | None]:
        """The frame, or None if it is unknown or unwanted; and its seq if it is queued."""
        envelope = _envelopes.decode(data)
        if envelope.type not in self._tags:
            return None, envelope.seq
        try:
            return _frames.decode(data), envelope.seq
        except ValidationError:
            if envelope.seq is None:
                raise
            return Damaged(), envelope.seq
