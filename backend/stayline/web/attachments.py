"""Routes that take pictures and files in, and serve them so that no browser runs them."""

import re
from urllib.parse import quote

from aiohttp import web
from msgspec import Struct

from stayline.delivery.attachments import PICTURES
from stayline.errors import Refusal
from stayline.web.request_context import RequestContext, Routes, Who, answer

routes = Routes()

# Types that no browser takes for a page, a script or a style.
_INERT = re.compile(r"application/pdf|text/(?:plain|csv|calendar)|(?:audio|video)/[a-z0-9.-]+")


class _NoFields(Struct):
    pass


@routes.add("POST", "/api/attachments", Who.USER)
async def upload(context: RequestContext) -> web.Response:
    services = context.services
    file, _ = await context.form(_NoFields, services.limits.attachment_bytes)
    upload_id = await services.turns.attachments.upload(
        context.device.identity, file, context.idempotency_key
    )
    return answer({"attachment_id": upload_id}, 201)


@routes.add("GET", "/api/attachments/{attachment_id:[0-9a-f.]+}", Who.USER)
async def download(context: RequestContext) -> web.Response:
    attachment_id = context.request.match_info["attachment_id"]
    file = await context.services.turns.attachments.open(context.device.identity, attachment_id)
    if file is None:
        raise Refusal("not_found", "There is no such attachment. It may be deleted.", 404)
    is_picture = file.mime_type in PICTURES
    inert = is_picture or _INERT.fullmatch(file.mime_type)
    disposition = "inline" if is_picture else "attachment"
    headers = {
        "Content-Type": file.mime_type if inert else "application/octet-stream",
        "Content-Disposition": f"{disposition}; filename*=UTF-8''{quote(file.name, safe='')}",
        "Content-Security-Policy": "sandbox; default-src 'none'",
        "X-Content-Type-Options": "nosniff",
        # A browser's copy would outlive a deletion or a revocation.
        "Cache-Control": "no-store",
    }
    return web.Response(body=file.data, headers=headers)
