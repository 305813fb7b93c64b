"""A page that Chromium has really frozen.

Playwright keeps its pages in view, and those never freeze, so this speaks DevTools' protocol.
"""

import asyncio
import itertools

import pytest

from tests.browser.phone import eventually
from tests.support.phone import PATIENCE
from tests.support.proxy import Proxy


class Page:
    def __init__(self, socket):
        self._socket = socket
        self._ids = itertools.count()
        self._session = {}

    async def call(self, method, **params):
        request = {"id": next(self._ids), "method": method, "params": params, **self._session}
        await self._socket.send_json(request)
        while (answer := await self._socket.receive_json(timeout=PATIENCE)).get("id") != request[
            "id"
        ]:
            pass
        # A page that is still navigating has nowhere to evaluate; the next look finds one.
        assert "result" in answer or method == "Runtime.evaluate", answer
        return answer.get("result", {"result": {}})

    async def open(self, url):
        profile = await self.call("Target.createBrowserContext", disposeOnDetach=True)
        target = await self.call("Target.createTarget", url="about:blank", **profile)
        self._session = await self.call("Target.attachToTarget", flatten=True, **target)
        await self.call("Emulation.setFocusEmulationEnabled", enabled=True)
        await self.call("Page.navigate", url=url)

    async def value(self, expression):
        ran = await self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        return ran["result"].get("value")

    async def texts(self, selector):
        return await self.value(
            f"[...document.querySelectorAll('{selector}')].map(n => n.textContent)"
        )

    async def shows(self, selector, *texts):
        await eventually(lambda: self.texts(selector), lambda shown: shown == list(texts))

    async def freeze(self):
        await self.value("document.onfreeze = () => (window.froze = true)")
        await self.call("Emulation.setFocusEmulationEnabled", enabled=False)
        await self.call("Page.setWebLifecycleState", state="frozen")
        await eventually(lambda: self.value("window.froze"))

    async def thaw(self):
        await self.call("Page.setWebLifecycleState", state="active")
        await self.call("Emulation.setFocusEmulationEnabled", enabled=True)


@pytest.mark.parametrize("socket", ["alive", "dead"])
async def test_a_page_frozen_in_mid_reply_shows_the_whole_of_it(devtools_url, line, model, socket):
    model.script("First of all.", rest := asyncio.Event(), " Then the end.")
    async with Proxy(line.port) as network, line.http.ws_connect(devtools_url) as devtools:
        page = Page(devtools)
        await page.open(network.url + await line.link())
        await page.shows("#connection", "Connected")
        await page.value("text.value = 'Go'; document.forms.composer.requestSubmit()")
        await page.shows("[data-state=streaming] .text", "First of all.")

        await page.freeze()
        if socket == "dead":
            network.stall()
        rest.set()
        await eventually(line.history, lambda messages: "status" in messages[0])
        assert await page.texts(".assistant .text") == ["First of all."]
        await page.thaw()

        await page.shows(".message .text", "Go", "First of all. Then the end.")
        await page.shows("#hint", "Hold or tap to talk")
        assert model.prompts == ["Go"]
