"""Messages from other channels, handed over by a bridge that holds the owner's token."""

from aiohttp import web
from msgspec import Struct

from stayline.protocol import OWNER, TurnFrame
from stayline.routing.channels import Envelope, PeerId, resolve_route
from stayline.routing.keys import kind_of
from stayline.speech.text.markers import printable
from stayline.support.ids import derived_id
from stayline.turns.erasure import tell
from stayline.turns.memory import Memory
from stayline.web.request_context import RequestContext, Routes, Who, answer
from stayline.web.voice import whole_reply

routes = Routes()

_LONGEST_LABEL = 200


class Inbound(Envelope, kw_only=True):
    text: str
    # The channel's own id for the message. Sent again, it gets the same answer.
    message_id: PeerId | None = None
    # What the channel calls a group. They give its conversation a title.
    display_name: str | None = None
    subject: str | None = None
    room: str | None = None
    space: str | None = None

    @property
    def label(self) -> str:
        name = self.display_name or " / ".join(
            filter(None, (self.space, self.room or self.subject))
        )
        return " ".join(printable(name).split())[:_LONGEST_LABEL]


class Payload(Struct, omit_defaults=True):
    text: str
    audio_url: str | None = None


class Outbound(Struct):
    session_key: str
    session_id: str
    outbound_payloads: list[Payload]


@routes.add("POST", "/v1/chat/inbound", Who.OWNER)
async def inbound(context: RequestContext) -> web.Response:
    body = await context.body(Inbound)
    services, settings = context.services, context.services.settings
    route = resolve_route(body, settings.bindings, collapse_direct=settings.direct_chats == "main")
    name = context.idempotency_key if body.message_id is None else str(body.message_id)
    sender = map(str, (body.channel, body.account_id, body.peer_id))
    turn = services.turns.intake.new_turn(
        "channel", context.device, route.conversation, TurnFrame()
    )
    if name:
        name = derived_id(*sender, name)
        turn.client_msg_id = await services.turns.intake.next_attempt(route.identity, name)
    turn.identity, turn.guest, turn.agent_id = route.identity, route.guest, route.agent_id
    turn = await services.turns.intake.accept_text(turn, body.text, context.check_turn)
    known = await services.store.conversation(turn.conversation) if body.label else None
    # A title that the owner has given stays.
    if known and known.title is None and kind_of(known.key) == "peer":
        await services.store.save_conversation(known.key, body.label)
        await tell(services.turns, [OWNER], known.key, "saved")
    state, messages = await whole_reply(services, turn)
    payloads = [Payload(m.text, m.audio_url) for m in messages if not state.progress.withheld]
    memory = await Memory.load(services.store, turn.conversation)
    return answer(Outbound(turn.conversation, memory.session_id, payloads))
