"""Stayline's end of the outlet through which an agent speaks and asks outside a reply."""

import re
from typing import Literal

from stayline.agents.outlet import Asking, Context, Remark
from stayline.delivery.announcer import Message
from stayline.delivery.posts import owner_elsewhere
from stayline.protocol import OWNER, TurnStatus
from stayline.routing.keys import MAIN, is_private, kind_of
from stayline.speech.text.markers import printable
from stayline.speech.text.splitter import split_reply
from stayline.support.ids import derived_id, new_id
from stayline.turns.memory import BREAK, Memory
from stayline.turns.runtime import TurnRuntime

_WHOLE_SENTENCES = re.compile(r".*(?:[.!?]\s|[。！？\n])", re.DOTALL)


class AgentOutlet:
    def __init__(self, runtime: TurnRuntime) -> None:
        self._runtime = runtime
        self._store = runtime.store

    async def say(self, remark: Remark) -> None:
        runtime, key = self._runtime, derived_id("remark", remark.key)
        limit = runtime.settings.max_reply_chars
        text = remark.text[:limit]
        if remark.elsewhere == "user":
            if text := printable(text).strip():
                post = owner_elsewhere(remark.conversation, text, runtime.clock())
                await runtime.announcer.publish_once(key, [post], [])
            return
        text = BREAK.join(split_reply(text))
        if remark.completes:
            text = _rest(text, await self._delivered(remark.completes))
        files, left_out = runtime.attachments.fitting(remark.files)
        if len(remark.text) > limit:
            text += f"\n\nThis was cut off at {limit} characters."
        if text or remark.files:
            message = Message(
                message_id=new_id(),
                conversation=remark.conversation,
                text=(text + left_out).strip(),
                reason="follow_up" if remark.completes else "proactive",
                turn_id=remark.completes,
                speak=remark.elsewhere is None,
                elsewhere=remark.elsewhere is not None,
            )
            await runtime.announcer.publish_once(
                key, *await runtime.announcer.compose(message, files)
            )

    async def ask(self, asking: Asking) -> None:
        await self._runtime.prompts.ask(asking)

    async def settle(self, key: str, answer: str | None) -> None:
        await self._runtime.prompts.settle(key, answer)

    async def unsettled(self) -> list[str]:
        return await self._runtime.prompts.unsettled()

    async def turn_status(self, turn_id: str) -> TurnStatus | Literal["running"] | None:
        state = await self._store.turn(turn_id)
        return (state.progress.status or "running") if state else None

    async def contexts(self) -> list[Context]:
        keys = {MAIN, *(each.key for each in await self._store.conversations(OWNER))}
        # Which agent serves a peer is known only from its next message.
        return [
            Context(key, (await Memory.load(self._store, key)).resets, not is_private(key))
            for key in keys
            if kind_of(key) != "peer"
        ]

    async def _delivered(self, turn_id: str) -> str:
        state = await self._store.turn(turn_id)
        ids = state.progress.published if state else []
        messages = [await self._store.message(message_id) for message_id in ids]
        return BREAK.join(message.text for message in messages if message)


def _rest(whole: str, delivered: str) -> str:
    """From the start of the first sentence that was not delivered whole."""
    if delivered.startswith(whole):
        return ""
    same = next((at for at, sign in enumerate(delivered) if sign != whole[at]), len(delivered))
    # One more, for the space that ends the last sentence.
    kept = _WHOLE_SENTENCES.match(whole, 0, same + (same == len(delivered)))
    return BREAK.join(split_reply(whole[kept.end() if kept else 0 :]))
