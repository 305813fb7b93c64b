"""Routes for conversations and their history."""

from aiohttp import web

from stayline.errors import Refusal
from stayline.protocol import HistoryPage
from stayline.web.call import Call, Routes, Who, answer

routes = Routes()

_USUAL_PAGE = 50
_LARGEST_PAGE = 500


@routes.add("GET", "/api/conversations/{key}/messages", Who.USER)
async def history(call: Call) -> web.Response:
    key = await call.conversation()
    limit = min(call.number("limit", 1, 10**9) or _USUAL_PAGE, _LARGEST_PAGE)
    before = call.request.query.get("before", "").encode(errors="replace").decode() or None
    messages = await call.services.store.history(key, before, limit + 1)
    if messages is None:
        raise Refusal("not_found", "`before` names no message of this conversation.", 404)
    return answer(HistoryPage(messages[-limit:], len(messages) > limit))
