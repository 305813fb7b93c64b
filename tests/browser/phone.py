"""The app in Chromium, in the words that the tests use."""

import asyncio
import json
import time
from contextlib import asynccontextmanager

import numpy as np
from playwright.async_api import expect

from tests.support.audio import say, silence

expect.set_options(timeout=30_000)


def audio_of(*messages):
    """The URL of every sentence of these history messages, in order."""
    return [segment["audio_url"] for message in messages for segment in message["segments"]]


class Tab:
    def __init__(self, page):
        self.page = page
        self.sent = []
        self.received = []
        self.audio_seconds = 0
        self._unparsed = b""
        self._news = asyncio.Event()
        page.on("websocket", self._watch)

    def _watch(self, socket):
        socket.on("framesent", lambda frame: self._note(self.sent, frame))
        socket.on("framereceived", lambda frame: self._note(self.received, frame))

    def _note(self, frames, frame):
        if isinstance(frame, bytes):
            self._note_audio(frame)
        else:
            frames.append(json.loads(frame))
        self._news.set()

    def _note_audio(self, frame):
        if self.frames("audio_start")[-1]["format"] == "pcm16":
            self.audio_seconds += len(frame) / 32_000
            return
        data = self._unparsed + frame
        while len(data) >= (end := 2 + int.from_bytes(data[:2])):
            self.audio_seconds += 0.02
            data = data[end:]
        self._unparsed = data

    def frames(self, type):
        return [frame for frame in self.sent + self.received if frame["type"] == type]

    async def until(self, condition):
        """Wait until the frames so far satisfy `condition`."""
        async with asyncio.timeout(30):
            while not condition():
                self._news.clear()
                await self._news.wait()

    async def frame(self, type, count=1):
        await self.until(lambda: len(self.frames(type)) >= count)
        return self.frames(type)[count - 1]

    async def shows(self, selector, text):
        """Wait for an element's text, or with a list, for exactly those elements' texts."""
        await expect(self.page.locator(selector)).to_have_text(text)

    async def connection(self, state):
        await self.shows("#connection", state)

    async def said(self, *texts):
        await self.shows(".user[data-state=sent] .text", list(texts))

    async def replies(self, *texts):
        await self.shows(".assistant .text", list(texts))

    async def notice(self, words):
        await expect(self.page.locator("#notices")).to_contain_text(words)

    async def idle(self):
        await self.shows("#hint", "Hold or tap to talk")

    async def type(self, text):
        await self.page.fill("#text", text)
        await self.page.press("#text", "Enter")

    async def press(self, name):
        await self.page.get_by_role("button", name=name, exact=True).last.click()

    async def switch_to(self, title):
        await self.press("Conversations")
        await self.page.locator("#conversations .name", has_text=title).click()
        await self.shows("#title", title)

    async def answer(self, verb, text=None):
        """Agree to the question in the dialog."""
        if text:
            await self.page.fill("#answer", text)
        await self.page.locator("#ask").get_by_role("button", name=verb).click()

    async def create(self, title):
        await self.press("Conversations")
        await self.press("New conversation")
        await self.answer("Create", title)
        await self.shows("#title", title)

    async def set(self, **settings):
        await self.press("Settings")
        for name, value in settings.items():
            control = self.page.locator(f"#{name}")
            await (control.set_checked if isinstance(value, bool) else control.select_option)(value)
        await self.press("Close")

    async def hold_talk(self):
        await self.page.hover("#talk")
        await self.page.mouse.down()

    async def release_talk(self):
        await self.page.mouse.up()

    async def say_at_once(self, words, pause=3):
        """Speech and a pause after it, all in one moment."""
        samples = np.concatenate([say(words), silence(pause)])
        await self.page.evaluate(
            "t => feed(JSON.parse(t))", str((samples * 32767).astype(int).tolist())
        )

    async def set_hidden(self, hidden):
        await self.page.evaluate("setHidden", hidden)

    async def played(self, type="ended"):
        return [url for kind, url in await self.page.evaluate("played") if kind == type]

    async def wait_for(self, function, arg=None):
        await self.page.wait_for_function(function, arg=arg, polling=20)

    async def hears(self, urls):
        """Wait for the last of these, and check that exactly they were played to their end."""
        await self.wait_for("url => played.some(p => p[0] == 'ended' && p[1] == url)", urls[-1])
        assert await self.played() == urls

    async def stored(self, store):
        """Everything that has been committed to one of the app's IndexedDB stores."""
        return await self.page.evaluate(
            """async (name) => {
              const { result, transact } = await import("/js/storage.js");
              return transact((stores) => result(stores[name].getAllKeys()));
            }""",
            store,
        )

    @asynccontextmanager
    async def stopped_clock(self):
        """The page's timers run only as far as the test says. Needs `clock=True`."""
        await self.page.clock.pause_at(time.time() + 1)
        yield self.page.clock
        await self.page.clock.resume()

    async def force_quit(self):
        """End the page's process, so that none of its handlers run."""
        devtools = await self.page.context.new_cdp_session(self.page)
        async with self.page.expect_event("crash"):
            crash = asyncio.create_task(devtools.send("Page.crash"))
        await self.page.close()
        crash.cancel()
        await asyncio.gather(crash, return_exceptions=True)


class Phone(Tab):
    """A browser profile's first tab, with the server and the network between them."""

    def __init__(self, page, line, network):
        super().__init__(page)
        self.line = line
        self.network = network

    async def open_tab(self):
        tab = Tab(await self.page.context.new_page())
        await tab.page.goto(self.network.url)
        await tab.connection("Connected")
        return tab

    async def duplicate_tab(self):
        """Like the browser's own command, `open` copies the tab's sessionStorage."""
        async with self.page.expect_popup() as popup:
            await self.page.evaluate("void open('about:blank')")
        tab = Tab(await popup.value)
        await tab.page.goto(self.network.url)
        await tab.connection("Connected")
        return tab

    async def go_offline(self):
        self.network.go_offline()
        await self.connection("Offline")

    async def come_back(self):
        self.network.go_online()
        await self.set_hidden(False)
        await self.connection("Connected")

    async def history(self, role):
        return [message for message in await self.line.history() if message["role"] == role]
