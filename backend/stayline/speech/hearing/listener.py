"""Follows one utterance while it is uploaded: partial transcripts, and where it ends."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from stayline.errors import Refusal
from stayline.speech.hearing.activity import FRAME, ActivityDetector, frames_in
from stayline.speech.hearing.containers import SNIFF_BYTES, sniff
from stayline.speech.hearing.decoding import RATE, Samples, Stream, too_long
from stayline.speech.hearing.endpointing import (
    FINISHED_PAUSE_SECONDS,
    USUAL_PAUSE_SECONDS,
    closing_pause_seconds,
    early_pause_seconds,
)
from stayline.speech.hearing.transcription import Transcription

log = logging.getLogger(__name__)

_PARTIAL_EVERY = frames_in(0.6)
# Audio that arrives faster than it is examined may turn out to be silence, which is free.
# It still takes memory, so only this much beyond the limit may wait.
_BACKLOG_SECONDS = 600


class _Owner(NamedTuple):
    on_partial: Callable[[str], None]
    on_speech_end: Callable[[], None]


class Listener:
    """Pauses are measured in the audio's time, not the clock's, so a stalled link ends nothing."""

    def __init__(
        self,
        stream: Stream,
        transcription: Transcription,
        transcribe_file: Callable[[bytes], Awaitable[str]],
        *,
        auto_end: bool,
        offset: int,
        max_seconds: float,
        on_partial: Callable[[str], None],
        on_speech_end: Callable[[], None],
    ) -> None:
        self.keep_from = offset
        self.ended_at: int | None = None
        self._stream = stream
        self._transcription = transcription
        self._utterance = transcription.utterance
        self._transcribe_file = transcribe_file
        self._auto_end = auto_end
        self._max_seconds = max_seconds
        # None once no more audio is taken. Its owner is then freed without the garbage collector.
        self._owner: _Owner | None = _Owner(on_partial, on_speech_end)
        self._detector = ActivityDetector()
        self._backlog = bytearray()
        self._fed_to = offset
        # Whether the bytes are a container that was mislabelled; None until enough have come.
        self._is_file: bool | None = None if offset == 0 else False
        self._failure: Exception | None = None
        self._following: asyncio.Task[None] | None = None
        self._drafting: asyncio.Task[None] | None = None
        self._drafted_to = 0
        self._shown = ""

    def feed(self, data: bytes) -> None:
        if self._failure:
            raise self._failure
        if not self._owner or self.ended_at is not None:
            return
        most_seconds = self._max_seconds + (_BACKLOG_SECONDS if self._auto_end else 0)
        kept_bytes = self._fed_to + len(data) - self.keep_from
        if kept_bytes > most_seconds * self._stream.most_bytes_per_second:
            self._failure = too_long(self._max_seconds)
            raise self._failure
        self._backlog += data
        self._fed_to += len(data)
        if self._is_file is None and len(self._backlog) >= self._stream.sniff_bytes:
            self._is_file = sniff(bytes(self._backlog[:SNIFF_BYTES])) is not None
        if self._is_file is False and self._following is None:
            self._following = asyncio.create_task(self._follow())

    async def caught_up(self) -> None:
        """Returns when what was fed has been examined: back pressure for a fast sender."""
        if self._following:
            await asyncio.wait([self._following])

    async def transcript(self) -> str:
        self._stop_accepting()
        await self.caught_up()
        if self._failure:
            raise self._failure
        if self._is_file is not False:
            return await self._transcribe_file(bytes(self._backlog))
        if self.ended_at is None:
            for frame in await asyncio.to_thread(self._detector.finish, self._stream.flush()):
                self._utterance.add(*frame)
        return await self._transcription.final()

    def close(self) -> None:
        self._stop_accepting()
        if self._following:
            self._following.cancel()
        self._backlog.clear()
        self._transcription.close()

    def _stop_accepting(self) -> None:
        if self._drafting:
            self._drafting.cancel()
        self._owner = self._drafting = None

    async def _follow(self) -> None:
        try:
            while self._backlog:
                block = bytes(self._backlog[: self._stream.block_bytes])
                del self._backlog[: len(block)]
                for frame in await asyncio.to_thread(self._examine, block):
                    self._utterance.add(*frame)
                    if self._auto_end and await self._has_ended():
                        self._end()
                        return
                if not self._auto_end and self._utterance.end * FRAME > self._max_seconds * RATE:
                    raise too_long(self._max_seconds)
                # Audio that has come meanwhile goes first: the speaker may have gone on.
                if not self._backlog and await self._sounds_finished() and not self._backlog:
                    self._end()
                    return
            self._transcription.work_ahead()
            self._start_draft()
        except Exception as error:  # Nobody awaits this task: the next call reports it.
            self._failure = error
        finally:
            self._following = None

    def _examine(self, block: bytes) -> list[tuple[Samples, float]]:
        return self._detector.push(self._stream.decode(block))

    async def _has_ended(self) -> bool:
        utterance = self._utterance
        if not utterance.has_speech:
            utterance.drop_leading_silence()
            self.keep_from = max(self.keep_from, self._stream.position(utterance.start * FRAME))
            return False
        if (utterance.end - utterance.start - utterance.pause) * FRAME > self._max_seconds * RATE:
            raise too_long(self._max_seconds)
        if utterance.may_be_speaking or utterance.pause < frames_in(USUAL_PAUSE_SECONDS):
            return False
        text = await self._transcription.final()
        if not text:
            utterance.forget_speech()
            self._show("")
            return False
        self._show(text)
        needed = closing_pause_seconds(text, self._transcription.language)
        return utterance.pause >= frames_in(needed)

    async def _sounds_finished(self) -> bool:
        utterance = self._utterance
        paused = utterance.pause >= frames_in(FINISHED_PAUSE_SECONDS)
        if not (self._auto_end and paused) or utterance.may_be_speaking:
            return False
        heard = await self._transcription.final_if_quick()
        needed = heard and early_pause_seconds(heard, self._transcription.language)
        return needed is not None and utterance.pause >= frames_in(needed)

    def _end(self) -> None:
        self.ended_at = self._stream.position(self._utterance.end * FRAME)
        self._backlog.clear()
        if owner := self._owner:
            self._stop_accepting()
            owner.on_speech_end()

    def _start_draft(self) -> None:
        pieces = self._utterance.pieces()
        if not pieces or not self._owner or (self._drafting and not self._drafting.done()):
            return
        fresh = pieces[-1].end - max(self._drafted_to, pieces[0].start)
        pause, tail = self._utterance.pause, self._utterance.tail
        # A draft begun as a pause begins would hold up the final pass that is about to start.
        # It is worth that only when far behind, as after a burst of audio.
        enough = _PARTIAL_EVERY if pause == 0 else 2 * _PARTIAL_EVERY if pause < tail else 1
        if fresh >= enough:
            self._drafted_to = pieces[-1].end
            self._drafting = asyncio.create_task(self._draft())

    async def _draft(self) -> None:
        try:
            text = await self._transcription.draft()
            if text and self._utterance.has_speech:
                self._show(text)
        except Refusal:
            pass  # The server is busy, and partials are the first thing to go.
        except Exception:
            log.exception("A partial transcript failed")
        self._drafting = None
        if self._following is None:
            self._start_draft()

    def _show(self, text: str) -> None:
        if self._owner and text != self._shown:
            self._shown = text
            self._owner.on_partial(str(text))
