"""How a command reaches the store, and the running server."""

import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from stayline.access import Access, Grant
from stayline.client import Api
from stayline.errors import SetupError
from stayline.settings import Settings
from stayline.store import open_store
from stayline.store.base import Store
from stayline.store.model import ADDRESS

_TOKEN_SECONDS = 24 * 3600


@asynccontextmanager
async def local_store(settings: Settings) -> AsyncIterator[Store]:
    store = await open_store(settings, time.time, serving=False)
    try:
        yield store
    finally:
        await store.close()


@asynccontextmanager
async def credentials(settings: Settings) -> AsyncIterator[tuple[str, str]]:
    """The server's URL and an owner's token.

    No token is kept in the clear. Whoever can open the store is the owner, and gets one for as
    long as the command runs.
    """
    defaults = Settings()
    url = settings.local_url(settings.port)
    told_where = (settings.host, settings.port) != (defaults.host, defaults.port) and settings.port
    async with AsyncExitStack() as stack:
        try:
            store = await stack.enter_async_context(local_store(settings))
        except SetupError:
            if settings.token is None:
                raise
            store = None
        if store and not told_where and (address := await store.get(*ADDRESS)):
            url = address.decode()
        token = settings.token
        if token is None:
            assert store
            access = Access(store, time.time)
            device, token = await access.add_device("Command", Grant(), lifetime=_TOKEN_SECONDS)
            stack.push_async_callback(access.revoke, device.device_id)
        yield url, token


async def ask_server(settings: Settings, method: str, path: str, body: object = None) -> Any:
    async with credentials(settings) as (url, token), Api(url, token) as api:
        return await api.call(method, path, body)
