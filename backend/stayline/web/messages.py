"""Routes through which the server speaks first."""

from contextlib import suppress
from urllib.parse import unquote

from aiohttp import web
from msgspec import Struct

from stayline.agents.base import AgentError
from stayline.agents.openclaw.gateway import GatewayAgent
from stayline.delivery.announcer import Announcement
from stayline.errors import Refusal
from stayline.protocol import Id, Name, TurnFrame
from stayline.routing.keys import MAIN, is_private, resets_in
from stayline.speech.text.splitter import split_reply
from stayline.support.ids import derived_id
from stayline.support.parsing import check_text
from stayline.turns.memory import Memory
from stayline.web.request_context import RequestContext, Routes, Who, answer

routes = Routes()


class AgentHook(Struct, rename={"session_key": "sessionKey"}):
    message: str
    session_key: Name | None = None
    # The turn in which the work began, when the caller knows that and not its conversation.
    turn_id: Id | None = None
    deliver: bool = True


class CronDelivery(Struct):
    mode: str | None = None


class CronJob(Struct, rename="camel"):
    name: str | None = None
    agent_id: str | None = None
    session_key: str | None = None
    session_target: str = ""
    delivery: CronDelivery | None = None


class CronRun(Struct, rename="camel"):
    job_id: str
    run_at_ms: float | None = None
    action: str = "finished"
    status: str = "ok"
    summary: str | None = None
    error: str | None = None
    job: CronJob | None = None


@routes.add("POST", "/api/messages", Who.POSTER)
async def post_message(context: RequestContext) -> web.Response:
    announcement = await context.body(Announcement)
    check_text(announcement.text, context.services.limits.text_bytes)
    if announcement.conversation is not None:
        announcement.conversation = await _named(context, announcement.conversation)
    # Two scripts may well count their keys from the same number.
    device_id, key = context.device.device_id, context.idempotency_key
    key = key and derived_id("post", device_id, key)
    receipt, is_new = await context.services.turns.announcer.announce(announcement, key, device_id)
    return answer(receipt, 201 if is_new else 200)


@routes.add("GET", "/api/scheduled", Who.OWNER)
async def scheduled(context: RequestContext) -> web.Response:
    return answer({"scheduled": await context.services.turns.announcer.scheduled()})


@routes.add("DELETE", "/api/scheduled/{message_id:[0-9a-f]+}", Who.OWNER)
async def unschedule(context: RequestContext) -> web.Response:
    if not await context.services.turns.announcer.unschedule(
        context.request.match_info["message_id"]
    ):
        raise Refusal("not_found", "No such message is waiting. It may have been sent.", 404)
    return web.Response(status=204)


@routes.add("POST", "/hooks/agent", Who.OWNER)
async def agent_hook(context: RequestContext) -> web.Response:
    hook = await context.body(AgentHook)
    services, key = context.services, context.idempotency_key
    named = hook.session_key and await _named(context, hook.session_key)
    conversation = await services.turns.announcer.destination(named, hook.turn_id)
    turn = services.turns.intake.new_turn("hook", context.device, conversation, TurnFrame())
    turn.deliver = hook.deliver
    if key:
        name = derived_id("hook", context.device.device_id, key)
        turn.client_msg_id = await services.turns.intake.next_attempt(turn.identity, name)
    turn = await services.turns.intake.accept_text(turn, hook.message, context.check_turn)
    return answer({"turn_id": turn.turn_id, "conversation": turn.conversation}, 202)


@routes.add("POST", "/hooks/openclaw-cron", Who.POSTER)
async def cron_hook(context: RequestContext) -> web.Response:
    run = await context.body(CronRun)
    job = run.job or CronJob()
    text = run.summary or ""
    if run.status == "error":
        text = f"The scheduled job {job.name or run.job_id} failed: {run.error or 'no cause given'}"
    elif await _is_in_a_transcript(context, run, job):
        text = ""
    if text.strip():
        check_text(text, context.services.limits.text_bytes)
    named = context.request.query.get("conversation")
    conversation = await (_named(context, named) if named else _origin(context, job))
    message_ids = []
    for index, message in enumerate(split_reply(text) if run.action == "finished" else []):
        name = ("cron", context.device.device_id, run.job_id, f"{run.run_at_ms} {index}")
        key = None if run.run_at_ms is None else derived_id(*name)
        announcement = Announcement(text=message, conversation=conversation)
        receipt, _ = await context.services.turns.announcer.announce(announcement, key)
        message_ids.append(receipt.message_id)
        conversation = receipt.conversation
    return answer({"message_ids": message_ids, "conversation": conversation})


async def _is_in_a_transcript(context: RequestContext, run: CronRun, job: CronJob) -> bool:
    """Whether the job's result is in a session that is followed, and so comes that way, whole."""
    agent, own = context.services.turns.agent, f"agent:{job.agent_id or 'main'}:"
    if not isinstance(agent, GatewayAgent):
        return False
    kind, _, key = job.session_target.lower().partition(":")
    if kind == "session":
        return await agent.has_said(key if key.startswith("agent:") else own + key)
    if kind == "current" and job.delivery and job.delivery.mode == "announce":
        return await agent.has_said(job.session_key or "")
    if kind == "main" and run.run_at_ms:
        # The summary is then the job's own text, which is needed only if the agent kept silent.
        with suppress(AgentError):
            return await agent.has_said(job.session_key or f"{own}main", run.run_at_ms)
    return False


async def _named(context: RequestContext, name: str) -> str:
    """An agent's session key names the conversation as it was. If that has been deleted, other
    people may have one of the same key."""
    key, resets, store = context.key(name), resets_in(name), context.services.store
    if resets is None or is_private(key):
        return key
    is_current = resets >= (await Memory.load(store, key)).first_reset
    return key if is_current and await store.history(key, None, 1) else MAIN


async def _origin(context: RequestContext, job: CronJob) -> str | None:
    """The conversation in which the job was set up, or `main` if that is none of ours."""
    if not job.session_key:
        return None
    with suppress(Refusal):
        key = await _named(context, unquote(job.session_key))
        if await context.services.store.history(key, None, 1):
            return key
    return MAIN
