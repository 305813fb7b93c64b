"""The stand-in for OpenClaw's gateway, behind a proxy. It notes what it says and asks by itself."""

import asyncio
import itertools
from contextlib import asynccontextmanager

from stayline.agents.openclaw.link import SCOPES
from tests.bench.chaos.agent import LATE, WITH_FILE
from tests.bench.chaos.checker import Asked, Late
from tests.support.gateway_server import GATEWAY_TOKEN, GatewayServer
from tests.support.gateway_tools import without_media
from tests.support.proxy import Proxy

_DOWN_SECONDS = 0.5
_POLL_SECONDS = 0.02
_FILE_EVERY = 10


class _Link(Proxy):
    """While it is down a new connection waits, as when packets are dropped. One that is refused
    would fail its turn at once, with nothing sent."""

    def __init__(self, port):
        super().__init__(port)
        self.up = asyncio.Event()
        self.up.set()

    async def _relay(self, from_client, client):
        await self.up.wait()
        await super()._relay(from_client, client)

    def sockets(self):
        return sum(link.is_socket and not link.client.is_closing() for link in self._links)


class Gateway(GatewayServer):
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

    async def cut(self):
        async with self._link_down():
            await asyncio.sleep(_DOWN_SECONDS)

    async def crash(self):
        async with self._link_down():
            self._crashed = True
            await self.restart()
            self._crashed = False
            await asyncio.sleep(_DOWN_SECONDS)

    @asynccontextmanager
    async def _link_down(self):
        self.link.up.clear()
        # A cut in the handshake is a refusal too. A paused server may never finish its own.
        for _ in range(int(_DOWN_SECONDS / _POLL_SECONDS)):
            await asyncio.sleep(_POLL_SECONDS)
            if self.link.sockets() <= len(self._sockets):
                break
        self.link.cut()
        yield
        self.link.up.set()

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

    async def _run(self, sent, session, message):
        # A late run may get in first. The stand-in would then list this one nowhere.
        if sent.id not in session.queued:
            session.queued.append(sent.id)
        await super()._run(sent, session, message)

    async def _answer(self, sent, run, session, hidden=None):
        # The stand-in leaves the pictures of a message that had to wait under that message's id.
        if pictures := self._pictures.pop(sent.id, None):
            self._pictures[run.id] = pictures
        await super()._answer(sent, run, session, hidden)

    async def _use_tool(self, run, name, arguments):
        # The stand-in gives none to the run of a message that had to wait.
        run.scopes = SCOPES
        return await super()._use_tool(run, name, arguments)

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
