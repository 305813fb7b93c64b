"""How a command reaches the store, and the running server."""

import shlex
import ssl
import string
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any
from urllib.parse import quote, urlsplit

from msgspec import json

from stayline.access import Access, Device, Grant
from stayline.client import Api, Timings, Unreachable
from stayline.client.api import TRY_LATER
from stayline.errors import Refusal, SetupError
from stayline.settings.fields import Settings
from stayline.store import open_store
from stayline.store.base import Store
from stayline.store.model import ADDRESS, TRUST
from stayline.support.ids import derived_id

_TOKEN_SECONDS = 24 * 3600
_PATIENT = Timings(answer_within=30, give_up=60)


@asynccontextmanager
async def local_store(settings: Settings) -> AsyncIterator[Store]:
    store = await open_store(settings, time.time, serving=False)
    try:
        yield store
    finally:
        await store.close()


@asynccontextmanager
async def credentials(
    settings: Settings, device_id: str | None = None
) -> AsyncIterator[tuple[str, str, ssl.SSLContext | None]]:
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
            device, token = await access.add_device(
                "Command", Grant(), device_id=device_id, lifetime=_TOKEN_SECONDS
            )
            if device_id:
                stack.push_async_callback(_drop_token, store, device)
            else:
                stack.push_async_callback(access.revoke, device.device_id)
        yield url, token, context


async def _drop_token(store: Store, device: Device) -> None:
    """Revoking would also end the token of a command that runs as the same device just now."""
    for record in await store.records("device"):
        if json.decode(record.value, type=Device) == device:
            await store.take("device", record.key)


def _trusting(anchor: bytes) -> ssl.SSLContext:
    """Only this server has that certificate, whatever name it is reached by."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(cadata=anchor)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.check_hostname = False
    return context


async def ask_server(settings: Settings, method: str, path: str, body: object = None) -> Any:
    """Asks once. A change gets more time than a question, since giving up does not undo it."""
    timings = None if method == "GET" else _PATIENT
    async with (
        credentials(settings) as (url, token, tls),
        Api(url, token, timings=timings, ssl=tls) as api,
    ):
        try:
            return await api.call(method, path, body)
        except Unreachable as error:
            if method == "GET" or not error.may_have_arrived:
                raise
            raise Unreachable(f"{error} It may have carried this out all the same.") from None


async def post_once(settings: Settings, path: str, body: object, key: str) -> Any:
    """Asks until it is answered, unless no server is there. The key makes that safe."""
    # The server keeps each device's keys apart, so the same key must come from the same device.
    async with (
        credentials(settings, derived_id("command", key)) as (url, token, tls),
        Api(url, token, timings=_PATIENT, ssl=tls) as api,
    ):
        # A header carries only ASCII.
        header = quote(key, safe=string.punctuation + " ", errors="surrogateescape")
        try:
            return await api.call("POST", path, body, idempotency_key=header)
        except Unreachable as error:
            if not error.may_have_arrived:
                raise
        except Refusal as refusal:
            if refusal.status not in TRY_LATER:
                raise
        try:
            return await api.call("POST", path, body, idempotency_key=header, retry=True)
        except Unreachable as error:
            cure = f"To be sure of it once, run this again with --key {shlex.quote(key)}"
            raise Unreachable(f"{error} The message may have arrived. {cure}") from None
