"""Messages that the server sends outside a reply."""

import hashlib
from collections.abc import Callable

from msgspec import Struct, json

from stayline.delivery.audio_urls import AudioUrls
from stayline.delivery.posts import agent_post
from stayline.ids import new_id
from stayline.protocol import Id, Name, Reason
from stayline.routing import MAIN, normalize_key
from stayline.speech.splitter import spoken_segments
from stayline.store.base import Store
from stayline.store.model import OWNER, REMEMBER_SECONDS, Record


class Announcement(Struct, kw_only=True):
    text: str
    conversation: Name | None = None
    turn_id: Id | None = None
    reason: Reason | None = None
    speak: bool = True


class Receipt(Struct, omit_defaults=True):
    message_id: str
    conversation: str


def last_active(conversation: str) -> Record:
    return Record("active", OWNER, conversation.encode())


class Announcer:
    def __init__(self, store: Store, urls: AudioUrls, clock: Callable[[], float]) -> None:
        self._store = store
        self._urls = urls
        self._clock = clock

    async def active_conversation(self) -> str:
        key = await self._store.get("active", OWNER)
        return key.decode() if key else MAIN

    async def destination(self, conversation: str | None, turn_id: str | None = None) -> str:
        if conversation is not None:
            return normalize_key(conversation)
        if turn_id is not None and (state := await self._store.turn(turn_id)):
            return state.turn.conversation
        return await self.active_conversation()

    async def announce(
        self, announcement: Announcement, idempotency_key: str | None = None
    ) -> tuple[Receipt, bool]:
        """Return the receipt, and whether this call is the one that published it."""
        conversation = await self.destination(announcement.conversation, announcement.turn_id)
        receipt = Receipt(new_id(), conversation)
        now = self._clock()
        sentences = spoken_segments(announcement.text) if announcement.speak else []
        post = agent_post(
            message_id=receipt.message_id,
            conversation=conversation,
            ts=now,
            turn_id=announcement.turn_id,
            text=announcement.text,
            audio=self._urls.of(receipt.message_id, sentences),
            reason=announcement.reason or ("follow_up" if announcement.turn_id else "proactive"),
        )
        if idempotency_key is None:
            return receipt, await self._store.publish([post])
        name = "receipt", hashlib.sha256(idempotency_key.encode(errors="replace")).hexdigest()
        record = Record(*name, json.encode(receipt), now + REMEMBER_SECONDS)
        while not await self._store.publish([post], records=[record], unless=name):
            if earlier := await self._store.get(*name):
                return json.decode(earlier, type=Receipt), False
        return receipt, True
