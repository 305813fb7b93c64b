"""A stand-in for a model that speaks OpenAI's protocol: a word every 20 ms."""

import asyncio
import time
from contextlib import suppress

from aiohttp import web

from tests.support.model_server import ModelServer, delta

_WORD_SECONDS = 0.02
# People who talk at once get different replies, so that they share no synthesis.
REPLIES = [
    f"You have a dentist appointment at {hour} thirty, and then lunch with the {team} team at "
    f"noon. After that your {rest} is free."
    for hour, team, rest in (
        ("nine", "design", "afternoon"),
        ("ten", "sales", "evening"),
        ("eight", "support", "weekend"),
        ("seven", "research", "calendar"),
    )
]


class PacedAgent(ModelServer):
    def __init__(self):
        super().__init__()
        self.called_at = []

    async def _chat(self, request):
        await request.read()
        started = time.monotonic()
        first, *rest = REPLIES[len(self.called_at) % len(REPLIES)].split()
        self.called_at.append(started)
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        with suppress(ConnectionError):
            await response.prepare(request)
            for count, word in enumerate([first, *(f" {word}" for word in rest)], 1):
                await asyncio.sleep(started + count * _WORD_SECONDS - time.monotonic())
                await response.write(delta(content=word))
            await response.write(delta("stop") + b"data: [DONE]\n\n")
        return response
