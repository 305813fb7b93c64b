"""The time at which a turn reaches each stage."""

from collections.abc import Callable
from typing import Literal

from stayline.support import metrics

Stage = Literal["heard", "asked", "first_text", "first_sentence", "first_audio", "ended"]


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
