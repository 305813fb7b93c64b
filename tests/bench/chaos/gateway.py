"""The stand-in for OpenClaw's gateway, behind a proxy. It notes what it says and asks by itself."""

import asyncio
import itertools

from msgspec import json

from tests.bench.chaos.agent import LATE, WITH_FILE
from tests.bench.chaos.checker import Asked, Late
from tests.bench.chaos.faults import Relay
from tests.support.gateway_server import GATEWAY_TOKEN, GatewayServer
from tests.support.gateway_tools import without_media
from tests.support.ports import free_port

_POLL_SECONDS = 0.02
_FILE_EVERY = 10


class _Link(Relay):
    """It keeps its port, and while it is offline connections are refused."""

    async def __aenter__(self):
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        await self.listen()
        return self

    async def listen(self):
        self.go_online()
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self._port)

    def close(self):
        self._server.close()
        self.go_offline()


class Gateway(GatewayServer):
    # The model reads only the last words of the user.
    context_rows = 8

    @staticmethod
    def dumps(frame):
        return json.encode(frame).decode()

    def __init__(self, agent):
        super().__init__(agent)
        self.late = []
        self.prompts = {}
        self.link = _Link(self.port)
        self.guarded.add("agent:main:main")
        # A session is Stayline's from its first turn. What is said there earlier is backlog.
        self._in_use = {}
        self._open = {}
        self._numbers = itertools.count()
        self._crashed = False

    @property
    def flags(self):
        url = self.link.url.replace("http", "ws")
        return ("--agent-url", url, "--agent-token", GATEWAY_TOKEN, "--guest-agent", "guest")

    async def say_late(self, chance):
        """In any session: a run that no client started, or a cron job's row."""
        while not self._in_use:
            await asyncio.sleep(_POLL_SECONDS)
        key, number = chance.choice(list(self._in_use)), next(self._numbers)
        text = f"{LATE} {number}{'' if number % _FILE_EVERY else WITH_FILE}"
        kind = chance.choice(("cron", "heartbeat", "report"))
        if kind == "cron" or self._crashed:
            await self._cron(key, text.removesuffix(WITH_FILE))
        else:
            self.wake(key, text, f"announce:v1:{number}" if kind == "report" else None)

    async def say_last(self, text):
        """Once every run has ended. Return the conversations in which it was said."""
        while self._tasks:
            await asyncio.wait(self._tasks)
        for key in self._in_use:
            await self._cron(key, f"{LATE} {text}")
        return [_conversation(key) for key in self._in_use]

    async def stop(self):
        """Out of reach, while its runs go on."""
        self.link.close()

    async def crash(self):
        self.link.close()
        self._crashed = True
        await self.restart()
        self._crashed = False

    async def start(self):
        await self.link.listen()

    async def _serve(self, request):
        try:
            return await super()._serve(request)
        except ConnectionError:
            # As for any client that has gone, so that aiohttp logs nothing.
            raise asyncio.CancelledError from None

    def _connect(self, challenge, **params):
        if self._crashed:
            raise ConnectionResetError
        return super()._connect(challenge, **params)

    async def _cron(self, key, text):
        await self.append(key, text, model="automation-result", stopReason="stop")

    async def append(self, key, text, run_id=None, role="assistant", **fields):
        self._in_use[key] = None
        if role == "assistant" and text.startswith(LATE):
            self.late.append(Late(_conversation(key), without_media(text)))
        return await super().append(key, text, run_id, role, **fields)

    async def _ask(self, kind, **fields):
        text = _subject(fields)
        key = fields.get("request", fields)["sessionKey"]
        asked = self.prompts[text] = Asked(_conversation(key), text)
        try:
            return await super()._ask(kind, **fields)
        finally:
            asked.dropped = not asked.received

    def _pending(self, wanted):
        # So that a list does not take longer with every prompt there has been.
        return [record for kind, record in self._open.values() if kind == wanted]

    async def _broadcast(self, event, payload):
        kind, _, what = event.rpartition(".")
        if what == "requested":
            self._open[payload["id"]] = kind, payload
        elif what == "resolved":
            del self._open[payload["id"]]
        await super()._broadcast(event, payload)

    def _resolve(self, id, **fields):
        answer = fields.get("decision") or fields["answers"]["answers"]["which"][0]
        self.prompts[_subject(self._find(id))].received.append(answer)
        return super()._resolve(id, **fields)


def _conversation(key):
    return key.split(":")[2]


def _subject(record):
    if "request" in record:
        return record["request"]["command"]
    return record["questions"][0]["question"]
