"""Nobody waits for an ack, so the server that has a session's socket may still hold some. Before
another resumes the session without a `last_seq`, it has that server store them."""

import asyncio
from functools import partial

from stayline.store.redis.script import Batcher
from stayline.support.ids import new_id
from stayline.support.tasks import wait_for

# That server may be dead, and then its acks are lost.
_ANSWER_SECONDS = 1
# For acks that have reached its sockets to be read.
_READING_SECONDS = 0.02


class Handover:
    def __init__(self, writer: Batcher, server: str) -> None:
        self._writer = writer
        self._server = server
        self._asked: dict[str, asyncio.Event] = {}

    async def collect_acks(self, session_id: str, identity: str) -> None:
        request = new_id()
        stored = self._asked[request] = asyncio.Event()
        try:
            if await self._writer.call("want_acks", session_id, identity, request):
                await wait_for(stored, _ANSWER_SECONDS)
        finally:
            del self._asked[request]

    def on_wanted(self, server: str, request: str) -> None:
        if server == self._server:
            # Steps keep their order, so this one follows the acks.
            answer = partial(self._writer.call_later, "acks_stored", request)
            asyncio.get_running_loop().call_later(_READING_SECONDS, answer)

    def on_stored(self, request: str) -> None:
        if stored := self._asked.get(request):
            stored.set()
