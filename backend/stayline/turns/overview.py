"""Conversations as listings show them."""

from msgspec import Struct

from stayline.protocol import OWNER
from stayline.routing.keys import kind_of, resolve_conversation
from stayline.store.base import Store
from stayline.store.model import Conversation
from stayline.turns.memory import Standing, standings


class Overview(Struct, kw_only=True):
    key: str
    kind: str
    title: str | None
    unread: int
    created_at: float
    updated_at: float
    # A room's guests.
    members: list[str]
    session_id: str | None
    input_tokens: int
    output_tokens: int
    total_tokens: int
    context_tokens: int


async def overviews(store: Store, identity: str) -> list[Overview]:
    """Latest first. The identity's own is there even before its first message."""
    conversations = await store.conversations(identity)
    own = resolve_conversation(identity)
    if all(conversation.key != own for conversation in conversations):
        conversations.append(_unused(own))
    # The owner sees them all, and one read of them all is quicker.
    keys = None if identity == OWNER else [conversation.key for conversation in conversations]
    known = await standings(store, keys)
    return [await _describe(store, each, known) for each in conversations]


async def overview(store: Store, key: str) -> Overview:
    """As the owner sees it."""
    conversation = await store.conversation(key) or _unused(key)
    return await _describe(store, conversation, await standings(store, [key]))


def _unused(key: str) -> Conversation:
    return Conversation(key=key, title=None, created_at=0, updated_at=0, unread=0)


async def _describe(
    store: Store, conversation: Conversation, known: dict[str, Standing]
) -> Overview:
    key = conversation.key
    standing = known.get(key) or Standing(session_id="")
    return Overview(
        key=key,
        kind=kind_of(key),
        title=conversation.title,
        unread=conversation.unread,
        created_at=conversation.created_at,
        updated_at=conversation.updated_at,
        members=await store.members(key) if kind_of(key) == "room" else [],
        session_id=standing.session_id or None,
        input_tokens=standing.input_tokens,
        output_tokens=standing.output_tokens,
        total_tokens=standing.input_tokens + standing.output_tokens,
        context_tokens=standing.context_tokens,
    )
