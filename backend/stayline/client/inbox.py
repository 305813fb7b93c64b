"""What has arrived and is not yet taken, and so what may be acked."""

import asyncio
from collections import deque

from msgspec import Struct

from stayline.protocol import LiveFrame, QueuedEvent

# With this much waiting for the consumer, live frames are out of date before it reads them.
_LIVE_BACKLOG = 1000


class Missed(Struct):
    """This many events were lost to the session at this point. The history has their messages."""

    count: int


Received = QueuedEvent | LiveFrame | Missed


class Inbox:
    def __init__(self, session_id: str | None, last_seq: int) -> None:
        self.session_id = session_id
        self.received = self.taken = last_seq
        self.ack_due = asyncio.Event()
        # Each with the seq that taking it acks. None stands for an event of an unknown type.
        self._waiting: deque[tuple[Received | None, str | None, int]] = deque()
        self._changed = asyncio.Event()
        self._ended = False

    def start_session(self, session_id: str | None) -> None:
        self.session_id = session_id
        self.received = self.taken = 0

    def add(self, item: Received | None, seq: int = 0) -> None:
        self.received = max(self.received, seq)
        self._waiting.append((item, self.session_id, seq))
        self._changed.set()

    def add_live(self, frame: LiveFrame) -> None:
        if len(self._waiting) < _LIVE_BACKLOG:
            self.add(frame)

    def end(self) -> None:
        self._ended = True
        self._changed.set()

    async def take(self) -> Received | None:
        """None once the inbox has ended and is empty."""
        while self._waiting or not self._ended:
            if not self._waiting:
                self._changed.clear()
                await self._changed.wait()
                continue
            item, session_id, seq = self._waiting.popleft()
            if seq and session_id == self.session_id:
                self.taken = seq
                self.ack_due.set()
            if item is not None:
                return item
        return None
