"""The text of a growing utterance. Each piece is recognised once, as early as possible."""

import asyncio
from contextlib import suppress
from functools import partial

from stayline.errors import Refusal
from stayline.speech.hearing.activity import FRAME
from stayline.speech.hearing.utterance import SHORT_TAIL, TAIL, Piece, Utterance
from stayline.speech.hearing.whisper import Recognized, Recognizer
from stayline.speech.hearing.worker import Job, Urgency, Worker

_WRITTEN_WITHOUT_SPACES = {"zh", "yue", "ja", "th", "lo", "my"}


class Doubtful(str):
    """A transcript of which the recogniser was unsure."""


class Transcription:
    def __init__(self, recognizer: Recognizer, worker: Worker, language: str) -> None:
        self.utterance = Utterance(SHORT_TAIL if recognizer.short_window else TAIL)
        self.language = language
        self._recognizer = recognizer
        self._worker = worker
        self._jobs: dict[Piece, Job[Recognized]] = {}

    def work_ahead(self) -> None:
        """Starts on the pieces that will be final unless the speaker goes on."""
        settled = self.utterance.pieces()
        if self.utterance.pause < self.utterance.tail:
            settled = settled[:-1]
        self._keep_only(settled)
        with suppress(Refusal):
            for piece in settled:
                self._job(piece, Urgency.AHEAD)

    async def final(self) -> str:
        pieces = self.utterance.pieces()
        self._keep_only(pieces)
        # One piece at a time, so that a long recording takes turns with other speakers.
        heard = [await _result(self._job(piece, Urgency.FINAL)) for piece in pieces]
        text = self._join([each.text for each in heard])
        return Doubtful(text) if any(each.doubtful for each in heard) else text

    async def final_if_quick(self) -> Recognized | None:
        """None for long speech and for slow models, which are not worth waiting for."""
        match self.utterance.pieces():
            case [piece] if self._recognizer.is_quick((piece.end - piece.start) * FRAME):
                return await _result(self._job(piece, Urgency.FINAL))
        return None

    async def draft(self) -> str:
        """The text so far, at the cost of one cheap pass at most. Refusal when busy."""
        pieces = self.utterance.pieces()
        texts = []
        for piece in pieces:
            if job := self._jobs.get(piece):
                texts.append((await _result(job)).text)
            elif piece == pieces[-1] and piece.start >= self.utterance.start:
                work = partial(self._recognizer.draft, self.utterance.samples(piece), self.language)
                texts.append(
                    await asyncio.wrap_future(self._worker.submit(work, Urgency.PARTIAL).result)
                )
        return self._join(texts)

    def close(self) -> None:
        self._keep_only([])

    def _job(self, piece: Piece, urgency: Urgency) -> Job[Recognized]:
        if piece not in self._jobs:
            samples, voiced = self.utterance.samples(piece), self.utterance.voiced(piece)
            work = partial(self._recognizer.final, samples, voiced, self.language)
            self._jobs[piece] = self._worker.submit(work, urgency)
        job = self._jobs[piece]
        job.urgency = min(job.urgency, urgency)
        return job

    def _keep_only(self, pieces: list[Piece]) -> None:
        for piece in self._jobs.keys() - pieces:
            self._jobs.pop(piece).result.cancel()

    def _join(self, texts: list[str]) -> str:
        return ("" if self.language in _WRITTEN_WITHOUT_SPACES else " ").join(filter(None, texts))


async def _result(job: Job[Recognized]) -> Recognized:
    # Shielded: the job outlives a draft that stops waiting for it.
    return await asyncio.shield(asyncio.wrap_future(job.result))
