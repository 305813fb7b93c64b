"""The head start that a turn's voice gets."""

import asyncio
from collections.abc import Callable

from stayline.speech.voices.synthesizer import Synthesizer
from stayline.turns.stopwatch import Stopwatch

# Later sentences are made as the player approaches them.
_PREFETCHED_SENTENCES = 4


class HeadStart:
    """Has a reply's first sentences spoken before any client asks for them."""

    def __init__(self, synthesizer: Synthesizer, voice: str | None, stopwatch: Stopwatch) -> None:
        self._synthesizer = synthesizer
        self._voice = voice
        self._stopwatch = stopwatch
        self._withdrawals: list[Callable[[], object]] = []

    def add(self, sentence: str) -> None:
        if not self._synthesizer.available or len(self._withdrawals) >= _PREFETCHED_SENTENCES:
            return
        if self._withdrawals:
            self._withdrawals.append(self._synthesizer.prefetch(sentence, voice=self._voice))
            return
        # Claimed at once, so that it is ahead of the next sentence in the voice's queue.
        release = self._synthesizer.prefetch(sentence, voice=self._voice, urgent=True)
        first = asyncio.create_task(self._synthesizer.audio(sentence, voice=self._voice))
        first.add_done_callback(self._on_first)
        first.add_done_callback(lambda _: release())
        self._withdrawals.append(first.cancel)

    def withdraw(self) -> None:
        for withdraw in self._withdrawals:
            withdraw()

    def _on_first(self, first: asyncio.Task[bytes]) -> None:
        if not first.cancelled() and first.exception() is None:
            self._stopwatch.reach("first_audio")
