"""Routes that say how the server is."""

from aiohttp import web

from stayline.errors import Refusal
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
