import os
import shutil
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np
import pytest
from playwright.async_api import async_playwright

from tests.browser.phone import Phone
from tests.support.audio import encode, say, silence
from tests.support.proxy import Proxy

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--use-fake-device-for-media-stream",
]


@pytest.fixture(scope="session")
def chromium():
    names = [os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"]
    if path := next(filter(None, map(shutil.which, filter(None, names))), None):
        return path
    stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return stop("Chromium was not found: install it, or set CHROMIUM to its path")


@pytest.fixture
async def open_phone(chromium, serve, tmp_path):
    """Opens the app behind a proxy, signed in unless given a `path`. Page errors fail the test."""
    errors = []

    async def open_phone(line=None, *, speech=None, script="", clock=False, path=None, flags=()):
        line = line or await serve()
        args = [*FLAGS, *flags]
        if speech:
            microphone = tmp_path / "microphone.wav"
            samples = np.concatenate([silence(0.3), say(speech), silence(1)])
            microphone.write_bytes(encode(samples, "wav", 48000))
            args += [
                "--use-fake-ui-for-media-stream",
                f"--use-file-for-fake-audio-capture={microphone}%noloop",
            ]
        network = await stack.enter_async_context(Proxy(line.port))
        browser = await playwright.chromium.launch(executable_path=chromium, args=args)
        stack.push_async_callback(browser.close)
        context = await browser.new_context(viewport={"width": 360, "height": 720})
        context.on("weberror", lambda error: errors.append(error.error))
        await context.add_init_script(path=Path(__file__).with_name("observe.js"))
        if script:
            await context.add_init_script(script)
        if clock:
            await context.clock.install()
        phone = Phone(await context.new_page(), line, network)
        await phone.page.goto(network.url + (path or await line.link()))
        if not path:
            await phone.page.wait_for_selector("#empty")
        return phone

    async with async_playwright() as playwright, AsyncExitStack() as stack:
        yield open_phone
    assert not errors


@pytest.fixture
async def phone(open_phone, line):
    """The app on a server without a voice, which starts sooner."""
    return await open_phone(line)


@pytest.fixture
async def scripted(serve, model):
    """A server whose agent is the scriptable `model`."""
    return await serve(agent="openai", agent_url=model.url)
