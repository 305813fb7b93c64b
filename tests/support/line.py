"""The real server, inside the test's process, on a clock that the test can move."""

import time

from stayline.app.wiring import running_server
from stayline.settings.fields import Settings
from tests.support.phone import TOKEN, Remote
from tests.support.ports import free_port


class Clock:
    """Real time, plus what the test has skipped."""

    def __init__(self):
        self.skipped = 0

    def __call__(self):
        return time.time() + self.skipped


class Line(Remote):
    def __init__(self, hearing, settings):
        self.clock = Clock()
        self.port = free_port()
        self._hearing = hearing
        self._agent = settings.pop("agent_object", None)
        self._settings = {"token": TOKEN, "tts": "piper", "shutdown_timeout": 0.01, **settings}
        self._running = None

    async def __aenter__(self):
        await self.start()
        self.open_client()
        return self

    async def __aexit__(self, *_):
        await self.http.close()
        await self.stop()

    async def start(self, **changed):
        self._settings |= changed
        self.settings = Settings(**{"port": self.port, **self._settings})
        running = running_server(
            self.settings, clock=self.clock, hearing=self._hearing, agent=self._agent
        )
        self.server = await running.__aenter__()
        self._running = running
        self.services = self.server.services
        self.port = self.server.port

    async def stop(self):
        running, self._running = self._running, None
        if running:
            await running.__aexit__(None, None, None)

    async def restart(self, **changed):
        await self.stop()
        await self.start(**changed)

    async def link(self):
        return f"/#pair={await self.services.access.make_link_code()}"

    async def advance(self, seconds):
        """Let time pass. Sockets that are open stay active meanwhile."""
        step = self.settings.session_ttl / 2
        while seconds > 0:
            self.clock.skipped += min(step, seconds)
            seconds -= step
            await self.server.tidy()
