"""The route that answers an approval or a question."""

from aiohttp import web
from msgspec import Struct

from stayline.agents.outlet import Answer
from stayline.errors import Refusal
from stayline.protocol import Id, Option
from stayline.support.ids import new_id
from stayline.support.parsing import check_text
from stayline.web.request_context import RequestContext, Routes, Who

routes = Routes()


class Given(Struct):
    option: Id | None = None
    options: list[Id] = []
    text: str = ""


@routes.add("POST", "/api/prompts/{prompt_id:[0-9a-f]+}", Who.USER)
async def answer_prompt(context: RequestContext) -> web.Response:
    given, services, identity = await context.body(Given), context.services, context.device.identity
    prompt_id = context.request.match_info["prompt_id"]
    message = await services.store.message(prompt_id)
    # An approval is only ever shown where the owner alone can see it.
    if not (
        message and message.prompt and await services.store.may_see(identity, message.conversation)
    ):
        raise Refusal("not_found", "There is no such prompt.", 404)
    if given.text:
        check_text(given.text, services.limits.text_bytes)
        await services.store.spend(identity, len(given.text.encode()))
    chosen = tuple(Option(id, "") for id in (given.option, *given.options) if id)
    await services.turns.prompts.answer(prompt_id, Answer(chosen, given.text), new_id())
    return web.Response(status=204)
