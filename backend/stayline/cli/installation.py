"""How a command reaches the store, and the running server."""

import ssl
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

from stayline.access import Access, Grant
from stayline.client import Api
from stayline.errors import SetupError
from stayline.settings import Settings
from stayline.store import open_store
from stayline.store.base import Store
from stayline.store.model import ADDRESS, TRUST

_TOKEN_SECONDS = 24 * 3600


@asynccontextmanager
async def local_store(settings: Settings) -> AsyncIterator[Store]:
    store = await open_store(settings, time.time, serving=False)
    try:
        yield store
    finally:
        await store.close()


@asynccontextmanager
async def credentials(settings: Settings) -> AsyncIterator[tuple[str, str, ssl.SSLContext | None]]:
    """The server's URL, an owner's token, and how to know the server's certificate.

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
        context = None
        if store and (anchor := await store.get(TRUST, str(urlsplit(url).port))):
            url, context = url.replace("http:", "https:", 1), _trusting(anchor)
        token = settings.token
        if token is None:
            assert store
            access = Access(store, time.time)
            device, token = await access.add_device("Command", Grant(), lifetime=_TOKEN_SECONDS)
            stack.push_async_callback(access.revoke, device.device_id)
        yield url, token, context


def _trusting(anchor: bytes) -> ssl.SSLContext:
    """Only this server has that certificate, whatever name it is reached by."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(cadata=anchor)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.check_hostname = False
    return context


async def ask_server(settings: Settings, method: str, path: str, body: object = None) -> Any:
    async with credentials(settings) as (url, token, tls), Api(url, token, ssl=tls) as api:
        return await api.call(method, path, body)
