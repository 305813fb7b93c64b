"""Routes for conversations, their history, and rooms."""

from itertools import count
from typing import Annotated, Literal

from aiohttp import web
from msgspec import Meta, Struct, json

from stayline.delivery.announcer import last_active
from stayline.errors import Refusal
from stayline.protocol import OWNER, ConversationChanged, HistoryPage, Name
from stayline.routing import MAIN, key_from_title, kind_of, normalize_key, normalize_name, room_key
from stayline.store.model import Live
from stayline.turns.departures import leave_room
from stayline.turns.memory import Memory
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
    elif await _exists(call, key := normalize_key(body.key)):
        raise Refusal("exists", "There is a conversation with that key. Choose another.", 409)
    return answer(await _save(call, key, body.title), 201)


@routes.add("PATCH", "/api/conversations/{key}", Who.OWNER)
async def rename(call: Call) -> web.Response:
    body = await call.body(Renaming)
    return answer(await _save(call, await _existing(call), body.title))


@routes.add("DELETE", "/api/conversations/{key}", Who.OWNER)
async def delete(call: Call) -> web.Response:
    services, store = call.services, call.services.store
    key = await _existing(call)
    guests = await store.members(key)
    while not await store.delete_conversation(key):
        for turn in await services.intake.cancel(lambda turn: turn.conversation == key):
            await services.intake.ended(turn.turn_id)
    # The count of resets stays, so that an agent which keeps the old context is not sent to it.
    await store.put(Memory(resets=(await Memory.load(store, key)).resets + 1).record(key))
    for guest in guests if kind_of(key) == "guest" else ():
        await store.set_member(key, guest, True)
    for message in await services.announcer.scheduled(key):
        await services.announcer.unschedule(message.message_id)
    await services.policy.override(key, None)
    await services.agent.forget(key)
    if await services.announcer.active_conversation() == key:
        await store.put(last_active(MAIN))
    await _tell(call, [OWNER, *guests], key, "deleted")
    return web.Response(status=204)


@routes.add("POST", "/api/conversations/active", Who.USER)
async def switch(call: Call) -> web.Response:
    body = await call.body(Switch)
    key = await call.services.access.conversation_for(call.device, body.conversation)
    if call.device.identity == OWNER:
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
    await _tell(call, [OWNER], key, "saved")
    await _tell(call, [identity], key, "saved" if joining else "deleted")
    if not joining:
        await leave_room(call.services, key, identity)
    return web.Response(status=204)


async def _exists(call: Call, key: str) -> bool:
    return key == MAIN or await call.services.store.conversation(key) is not None


async def _existing(call: Call) -> str:
    """The key in the path."""
    if not await _exists(call, key := await call.conversation()):
        raise Refusal("not_found", "There is no such conversation.", 404)
    return key


async def _save(call: Call, key: str, title: str | None) -> Overview:
    store = call.services.store
    await store.save_conversation(key, title and title.strip())
    await _tell(call, [OWNER, *await store.members(key)], key, "saved")
    return await overview(store, key)


async def _mark_read(call: Call, key: str) -> None:
    await call.services.store.mark_read(call.device.identity, key)
    await _tell(call, [call.device.identity], key, "read")


async def _tell(
    call: Call, identities: list[str], key: str, change: Literal["saved", "read", "deleted"]
) -> None:
    frame = json.encode(ConversationChanged(key, change))
    await call.services.store.announce(Live(identities, [frame]))
