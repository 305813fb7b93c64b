"""Routes for a browser's push subscription."""

from typing import Annotated

from aiohttp import web
from msgspec import Meta, Struct

from stayline.delivery.push.sender import browser_keys
from stayline.delivery.push.subscriptions import Subscription, key_of
from stayline.protocol import Name
from stayline.web.request_context import RequestContext, Routes, Who, answer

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
async def server_key(context: RequestContext) -> web.Response:
    return answer({"key": context.services.turns.pusher.sender.public_key})


@routes.add("PUT", "/api/push", Who.USER)
async def subscribe(context: RequestContext) -> web.Response:
    body, services = await context.body(Subscribing), context.services
    p256dh, auth = browser_keys(body.keys.p256dh, body.keys.auth)
    await services.turns.pusher.sender.rule.check(body.endpoint)
    await services.turns.pusher.subscriptions.save(
        Subscription(
            endpoint=body.endpoint,
            p256dh=p256dh,
            auth=auth,
            hide_text=body.hide_text,
            origin=context.page_url,
            device=context.device,
            saved_at=services.clock(),
        )
    )
    return web.Response(status=204)


@routes.add("DELETE", "/api/push", Who.USER)
async def unsubscribe(context: RequestContext) -> web.Response:
    key, subscriptions = (
        key_of((await context.body(Endpoint)).endpoint),
        context.services.turns.pusher.subscriptions,
    )
    subscription = (await subscriptions.all()).get(key)
    if subscription and subscription.device.identity == context.device.identity:
        await subscriptions.remove(subscription)
    return web.Response(status=204)
