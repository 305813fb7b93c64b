"""A turn's stage times, and the head start that its voice gets."""

import asyncio
from collections.abc import Callable
from typing import Literal

from stayline.speech.voices.synthesizer import Speaker
from stayline.support import metrics

Stage = Literal["heard", "asked", "first_text", "first_sentence", "first_audio", "ended"]

# Later sentences are made as the player approaches them.
_PREFETCHED_SENTENCES = 4


class Stopwatch:
    def __init__(self, accepted_at: float, clock: Callable[[], float]) -> None:
        self.milliseconds: dict[str, int] = {}
        self._accepted_at = accepted_at
        self._clock = clock

    def reach(self, stage: Stage) -> None:
        """Only the first time counts."""
        if stage not in self.milliseconds:
            seconds = max(0, self._clock() - self._accepted_at)
            self.milliseconds[stage] = round(seconds * 1000)
            metrics.STAGES.labels(stage).observe(seconds)


class HeadStart:
    """Has a reply's first sentences spoken before any client asks for them."""

    def __init__(self, speaker: Speaker, voice: str | None, stopwatch: Stopwatch) -> None:
        self._speaker = speaker
        self._voice = voice
        self._stopwatch = stopwatch
        self._withdrawals: list[Callable[[], object]] = []

    def add(self, sentence: str) -> None:
        if not self._speaker.available or len(self._withdrawals) >= _PREFETCHED_SENTENCES:
            return
        if self._withdrawals:
            self._withdrawals.append(self._speaker.prefetch(sentence, voice=self._voice))
            return
        # Claimed at once, so that it is ahead of the next sentence in the voice's queue.
        release = self._speaker.prefetch(sentence, voice=self._voice, urgent=True)
        first = asyncio.create_task(self._speaker.audio(sentence, voice=self._voice))
        first.add_done_callback(self._on_first)
        first.add_done_callback(lambda _: release())
        self._withdrawals.append(first.cancel)

    def withdraw(self) -> None:
        for withdraw in self._withdrawals:
            withdraw()

    def _on_first(self, first: asyncio.Task[bytes]) -> None:
        if not first.cancelled() and first.exception() is None:
            self._stopwatch.reach("first_audio")
