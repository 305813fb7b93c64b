"""Routes that say how the server is."""

from importlib.metadata import version

from aiohttp import web

from stayline.agents.base import AgentError
from stayline.errors import Refusal
from stayline.protocol import OWNER
from stayline.web.call import Call, Routes, Who, answer

routes = Routes()


@routes.add("GET", "/health", Who.ANYONE)
async def health(call: Call) -> web.Response:
    try:
        if call.services.stopping:
            raise Refusal("stopping", "The server is stopping.", 503)
        await call.services.store.check()
    except Refusal as refusal:
        error = {"code": refusal.code, "message": refusal.message}
        return answer({"status": "unavailable", "error": error}, refusal.status)
    return answer({"status": "ok"})


@routes.add("GET", "/api/status", Who.OWNER)
async def status(call: Call) -> web.Response:
    services = call.services
    try:
        agent = {"ok": True, "detail": await services.agent.check()}
    except AgentError as error:
        agent = {"ok": False, "detail": error.message}
    return answer(
        {
            "version": version("stayline"),
            "url": services.url,
            "agent": {"name": services.agent.name, **agent},
            "hearing": services.hearing.description,
            "voice": services.speaker.description,
            "store": services.store.description,
            "sockets": len(services.hub.links),
            "turns": len(await services.store.unfinished_turns(OWNER)),
            "scheduled": len(await services.announcer.scheduled()),
        }
    )
