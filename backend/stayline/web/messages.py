"""Routes through which the server speaks first."""

from aiohttp import web

from stayline.delivery.announcer import Announcement
from stayline.parsing import check_text
from stayline.web.call import Call, Routes, Who, answer

routes = Routes()


@routes.add("POST", "/api/messages", Who.POSTER)
async def post_message(call: Call) -> web.Response:
    announcement = await call.body(Announcement)
    check_text(announcement.text, call.services.limits.text_bytes)
    key = call.request.headers.get("Idempotency-Key") or None
    receipt, is_new = await call.services.announcer.announce(announcement, key)
    return answer(receipt, 201 if is_new else 200)
