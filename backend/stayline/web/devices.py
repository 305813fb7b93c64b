"""Routes for signing in."""

from aiohttp import web
from msgspec import Struct

from stayline.errors import Refusal
from stayline.protocol import Name
from stayline.routing import own_conversation
from stayline.web.auth import GATE
from stayline.web.call import Call, Routes, Who, answer

routes = Routes()


class Pairing(Struct):
    code: Name | None = None
    token: str | None = None
    name: Name = "Browser"


class Paired(Struct):
    device_id: str
    token: str
    identity: str
    role: str


class Me(Struct, kw_only=True):
    device_id: str
    identity: str
    role: str
    conversation: str
    agent: str
    voice: bool


@routes.add("POST", "/api/pair", Who.ANYONE)
async def pair(call: Call) -> web.Response:
    gate = call.request.app[GATE]
    gate.check_origin(call.request)
    body = await call.body(Pairing)
    if body.token is not None:
        device, token = await gate.device_for(call.request, body.token), body.token
    elif body.code is None:
        raise Refusal("bad_request", "Send a pairing `code` or a `token`.")
    elif paired := await call.services.access.redeem(body.code, body.name):
        device, token = paired
    else:
        gate.count_failure(call.request)
        raise Refusal("bad_code", "That link has expired. Start the server for a new one.", 401)
    response = answer(Paired(device.device_id, token, device.identity, device.role), 201)
    gate.remember(call.request, response, token)
    return response


@routes.add("GET", "/api/me", Who.USER)
async def me(call: Call) -> web.Response:
    device, services = call.device, call.services
    response = answer(
        Me(
            device_id=device.device_id,
            identity=device.identity,
            role=device.role,
            conversation=own_conversation(device.identity),
            agent=services.agent.name,
            voice=services.speaker.available,
        )
    )
    call.request.app[GATE].renew(call.request, response)
    return response
