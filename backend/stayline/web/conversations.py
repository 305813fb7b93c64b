"""Routes for conversations, their history, and rooms."""

from itertools import count
from typing import Annotated

from aiohttp import web
from msgspec import Meta, Struct

from stayline.delivery.announcer import last_active
from stayline.errors import Refusal
from stayline.protocol import OWNER, HistoryPage, Name
from stayline.routing.keys import (
    MAIN,
    is_private,
    key_from_title,
    normalize_name,
    room_key,
)
from stayline.turns.departures import leave_room
from stayline.turns.erasure import delete_conversation, delete_message, tell
from stayline.turns.overview import Overview, overview, overviews
from stayline.web.call import Call, Routes, Who, answer

routes = Routes()

_USUAL_PAGE = 50
_LARGEST_PAGE = 500

Title = Annotated[str, Meta(max_length=200, pattern=r"\S")]


class NewConversation(Struct):
    key: Name | None = None
    title: Title | None = None


class Renaming(Struct):
    title: Title


class Switch(Struct):
    conversation: Name


@routes.add("GET", "/api/conversations", Who.USER)
async def listing(call: Call) -> web.Response:
    services, identity = call.services, call.device.identity
    body: dict[str, object] = {"conversations": await overviews(services.store, identity)}
    if identity == OWNER:
        body["active"] = await services.announcer.active_conversation()
    return answer(body)


@routes.add("POST", "/api/conversations", Who.OWNER)
async def create(call: Call) -> web.Response:
    body = await call.body(NewConversation)
    if body.key is None:
        key = stem = key_from_title(body.title or "")
        numbers = count(2)
        while await _exists(call, key):
            key = f"{stem}-{next(numbers)}"
    elif await _exists(call, key := call.key(body.key)):
        raise Refusal("exists", "There is a conversation with that key. Choose another.", 409)
    return answer(await _save(call, key, body.title), 201)


@routes.add("PATCH", "/api/conversations/{key}", Who.OWNER)
async def rename(call: Call) -> web.Response:
    body = await call.body(Renaming)
    return answer(await _save(call, await _existing(call), body.title))


@routes.add("DELETE", "/api/conversations/{key}", Who.OWNER)
async def delete(call: Call) -> web.Response:
    await delete_conversation(call.services, await _existing(call))
    return web.Response(status=204)


@routes.add("DELETE", "/api/conversations/{key}/messages/{message_id:[0-9a-f]+}", Who.USER)
async def delete_one(call: Call) -> web.Response:
    key, identity = await call.conversation(), call.device.identity
    message = await call.services.store.message(call.request.match_info["message_id"])
    if message is None or message.conversation != key:
        raise Refusal("not_found", "This conversation has no such message.", 404)
    if identity not in (OWNER, message.identity):
        raise Refusal("forbidden", "A guest may delete only their own messages.", 403)
    await delete_message(call.services, message)
    return web.Response(status=204)


@routes.add("POST", "/api/conversations/active", Who.USER)
async def switch(call: Call) -> web.Response:
    body = await call.body(Switch)
    key = await call.services.access.conversation_for(call.device, body.conversation)
    if call.device.identity == OWNER and is_private(key):
        await call.services.store.put(last_active(key))
    await _mark_read(call, key)
    return answer({"conversation": key})


@routes.add("POST", "/api/conversations/{key}/read", Who.USER)
async def read(call: Call) -> web.Response:
    await _mark_read(call, await call.conversation())
    return web.Response(status=204)


@routes.add("GET", "/api/conversations/{key}/messages", Who.USER)
async def history(call: Call) -> web.Response:
    key = await call.conversation()
    limit = min(call.number("limit", 1, 10**9) or _USUAL_PAGE, _LARGEST_PAGE)
    before = call.request.query.get("before", "").encode(errors="replace").decode() or None
    messages = await call.services.store.history(key, before, limit + 1)
    if messages is None:
        raise Refusal("not_found", "`before` names no message of this conversation.", 404)
    return answer(HistoryPage(messages[-limit:], len(messages) > limit))


@routes.add("PUT", "/api/rooms/{room}/members/{identity}", Who.OWNER)
@routes.add("DELETE", "/api/rooms/{room}/members/{identity}", Who.OWNER)
async def set_member(call: Call) -> web.Response:
    path, joining = call.request.match_info, call.request.method == "PUT"
    key, identity = room_key(path["room"]), normalize_name(path["identity"], "An identity")
    devices = await call.services.access.devices()
    if joining and not any(d.role == "guest" and d.identity == identity for d in devices):
        raise Refusal("not_found", "No guest has that identity. Invite them first.", 404)
    await call.services.store.set_member(key, identity, joining)
    await tell(call.services, [OWNER], key, "saved")
    await tell(call.services, [identity], key, "saved" if joining else "deleted")
    if not joining:
        await leave_room(call.services, key, identity)
    return web.Response(status=204)


async def _exists(call: Call, key: str) -> bool:
    return (
        key in (MAIN, call.services.settings.main_key)
        or await call.services.store.conversation(key) is not None
    )


async def _existing(call: Call) -> str:
    """The key in the path."""
    if not await _exists(call, key := await call.conversation()):
        raise Refusal("not_found", "There is no such conversation.", 404)
    return key


async def _save(call: Call, key: str, title: str | None) -> Overview:
    store = call.services.store
    await store.save_conversation(key, title and title.strip())
    await tell(call.services, await store.audience(key), key, "saved")
    return await overview(store, key)


async def _mark_read(call: Call, key: str) -> None:
    await call.services.store.mark_read(call.device.identity, key)
    await tell(call.services, [call.device.identity], key, "read")
