"""Routes that say how the server is."""

import asyncio
from contextlib import suppress
from importlib.metadata import version

from aiohttp import web
from prometheus_client import generate_latest

from stayline.agents.base import AgentError
from stayline.errors import Refusal
from stayline.store.model import StoreUnavailable
from stayline.support import metrics
from stayline.web.request_context import RequestContext, Routes, Who, answer
from stayline.web.schema import protocol_schema

routes = Routes()


@routes.add("GET", "/health", Who.ANYONE)
async def health(context: RequestContext) -> web.Response:
    try:
        if context.services.stopping:
            raise Refusal("stopping", "The server is stopping.", 503)
        await context.services.store.check()
    except Refusal as refusal:
        error = {"code": refusal.code, "message": refusal.message}
        return answer({"status": "unavailable", "error": error}, refusal.status)
    return answer({"status": "ok"})


@routes.add("GET", "/api/status", Who.OWNER)
async def status(context: RequestContext) -> web.Response:
    services = context.services
    try:
        agent = {"ok": True, "detail": await services.turns.agent.check()}
    except AgentError as error:
        agent = {"ok": False, "detail": error.message}
    return answer(
        {
            "version": version("stayline"),
            "url": services.url,
            "agent": {"name": services.turns.agent.name, **agent},
            "hearing": services.hearing.description,
            "voice": services.turns.synthesizer.description,
            "store": services.store.description,
            "sockets": len(services.hub.links),
            "turns": (await services.store.counts()).unfinished_turns,
            "scheduled": len(await services.turns.announcer.scheduled()),
        }
    )


@routes.add("GET", "/metrics", Who.OWNER)
async def prometheus(context: RequestContext) -> web.Response:
    services = context.services
    metrics.SOCKETS.set(len(services.hub.links))
    metrics.TASKS.set(len(asyncio.all_tasks()))
    metrics.AUDIO_CACHE.set(services.turns.synthesizer.cached_bytes)
    metrics.STORE_UP.set(0)
    with suppress(StoreUnavailable):
        counts = await services.store.counts()
        metrics.SESSIONS.set(counts.sessions)
        metrics.QUEUED_EVENTS.set(counts.queued_events)
        metrics.UNFINISHED_TURNS.set(counts.unfinished_turns)
        await services.store.check()
        metrics.STORE_UP.set(1)
    headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    return web.Response(body=generate_latest(metrics.REGISTRY), headers=headers)


@routes.add("GET", "/api/schema", Who.USER)
async def schema(_: RequestContext) -> web.Response:
    return answer(protocol_schema())
