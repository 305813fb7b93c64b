"""What a server knows that Redis must hold, by which lua/rollback.lua sees that it does not."""

import logging
import time

log = logging.getLogger(__name__)

# Redis forgets a silent server's last batch, though not this soon. That is no loss.
_SILENCE_SECONDS = 20 * 60


class Losses:
    def __init__(self) -> None:
        # Each loss begins a new one. None until Redis has first answered.
        self.era: int | None = None
        self.count = 0
        self._written = 0
        self._answered_at = 0.0

    @property
    def batch_written(self) -> int:
        """The number of this server's last batch that changed something, or 0."""
        return self._written if time.time() - self._answered_at < _SILENCE_SECONDS else 0

    def note(self, batch: int, era: int, wrote: bool) -> None:
        written = self.batch_written
        if self.era not in (None, era):
            log.warning("Redis has lost its last writes. Clients are told to resync.")
            self.count += 1
            written = 0
        self.era, self._written, self._answered_at = era, batch if wrote else written, time.time()
