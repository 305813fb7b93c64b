"""Routes for a browser's push subscription."""

from typing import Annotated

from aiohttp import web
from msgspec import Meta, Struct

from stayline.delivery.push.sender import browser_keys
from stayline.delivery.push.subscriptions import Subscription, key_of
from stayline.protocol import Name
from stayline.web.call import Call, Routes, Who, answer

routes = Routes()


class Keys(Struct):
    p256dh: Name
    auth: Name


class Endpoint(Struct):
    endpoint: Annotated[str, Meta(max_length=4096)]


class Subscribing(Endpoint):
    keys: Keys
    hide_text: bool = False


@routes.add("GET", "/api/push", Who.USER)
async def server_key(call: Call) -> web.Response:
    return answer({"key": call.services.pusher.sender.public_key})


@routes.add("PUT", "/api/push", Who.USER)
async def subscribe(call: Call) -> web.Response:
    body, services = await call.body(Subscribing), call.services
    p256dh, auth = browser_keys(body.keys.p256dh, body.keys.auth)
    await services.pusher.sender.rule.check(body.endpoint)
    await services.pusher.subscriptions.save(
        Subscription(
            endpoint=body.endpoint,
            p256dh=p256dh,
            auth=auth,
            hide_text=body.hide_text,
            origin=call.page_url,
            device=call.device,
            saved_at=services.clock(),
        )
    )
    return web.Response(status=204)


@routes.add("DELETE", "/api/push", Who.USER)
async def unsubscribe(call: Call) -> web.Response:
    key, subscriptions = (
        key_of((await call.body(Endpoint)).endpoint),
        call.services.pusher.subscriptions,
    )
    subscription = (await subscriptions.all()).get(key)
    if subscription and subscription.device.identity == call.device.identity:
        await subscriptions.remove(subscription)
    return web.Response(status=204)
