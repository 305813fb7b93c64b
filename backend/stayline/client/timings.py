"""How long the client waits."""

import random
from collections.abc import Iterator

from msgspec import Struct


class Timings(Struct, frozen=True, kw_only=True):
    """All in seconds."""

    ping_every: float = 30
    # For a pong, the server's greeting, or the next bytes of an HTTP response.
    answer_within: float = 10
    first_retry: float = 0.25
    longest_retry: float = 15
    # For the first connection and for each HTTP request; None never gives up.
    give_up: float | None = 30

    def backoff(self) -> Iterator[float]:
        """Doubling waits, with jitter so that clients do not all return at once."""
        ceiling = self.first_retry
        while True:
            yield random.uniform(ceiling / 2, ceiling)
            ceiling = min(ceiling * 2, self.longest_retry)
