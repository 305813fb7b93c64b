"""A stand-in for a model that speaks OpenAI's protocol, and notes every call."""

import asyncio
import random
import zlib
from contextlib import suppress
from itertools import pairwise

from aiohttp import web

from tests.support.model_server import delta

_LONGEST_PAUSE = 0.03


def reply_to(prompt):
    """One to three messages that no other prompt gets."""
    count = 1 + zlib.crc32(prompt.encode()) % 3
    return [f"Part {part + 1} of {count} in answer to {prompt}" for part in range(count)]


class CountingAgent:
    def __init__(self):
        self.calls = []
        self.running = 0

    async def __aenter__(self):
        app = web.Application()
        app.router.add_post("/v1/chat/completions", self._chat)
        app.router.add_get("/v1/models", self._models)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}/v1"
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    async def _models(self, _request):
        return web.json_response({"data": [{"id": "stand-in"}]})

    async def _chat(self, request):
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        self.running += 1
        with suppress(ConnectionError):
            prompt = (await request.json())["messages"][-1]["content"]
            self.calls.append(prompt)
            await response.prepare(request)
            text, chance = " <!-- MORE --> ".join(reply_to(prompt)), random.Random(prompt)
            # Pieces end anywhere, in a marker too.
            cuts = [0, *sorted(chance.sample(range(1, len(text)), 2)), len(text)]
            for start, end in pairwise(cuts):
                await asyncio.sleep(chance.uniform(0, _LONGEST_PAUSE))
                await response.write(delta(content=text[start:end]))
            await response.write(delta("stop") + b"data: [DONE]\n\n")
        self.running -= 1
        return response
