"""The store's structs as the Lua steps take and return them."""

from collections.abc import Sequence
from typing import Any

from msgspec import json

from stayline.protocol import HistoryMessage
from stayline.store.model import (
    Conversation,
    Post,
    Progress,
    QueuePage,
    Record,
    Turn,
    TurnState,
    Unfinished,
    Upload,
)
from stayline.store.redis.script import Argument

decode_turn = json.Decoder(Turn).decode
decode_progress = json.Decoder(Progress).decode


def maybe(value: str | bytes | None) -> list[Argument]:
    """For a value that can be empty as well as absent."""
    return [] if value is None else [value]


def record_argument(record: Record) -> Argument:
    return record.kind, record.key, record.value, record.expires_at, record.due_at


def records_argument(records: Sequence[Record]) -> Argument:
    return [record_argument(record) for record in records]


def posts_argument(posts: Sequence[Post]) -> Argument:
    return [_post(post) for post in posts]


def _post(post: Post) -> Argument:
    event, message = post.event, post.message
    return (
        post.conversation,
        (event.message_id, json.encode(event)) if event else (None, None),
        (message.message_id, json.encode(message)) if message else (None, None),
        message is not None and message.role == "assistant",
    )


def revision(message: HistoryMessage | None) -> Argument:
    return [message.message_id, json.encode(message)] if message else []


def turn_name(identity: str, client_msg_id: str) -> bytes:
    return json.encode((identity, client_msg_id))


def turn_argument(
    turn: Turn, progress: Progress, text: str | None, audio: bytes | None
) -> Argument:
    return (
        *(turn.turn_id, turn.conversation, turn.identity),
        *(turn_name(turn.identity, turn.client_msg_id), json.encode(turn), json.encode(progress)),
        *(maybe(text), maybe(audio), turn.early and not progress.in_line),
    )


def upload_argument(upload: Upload | None, tail: bytes) -> Argument:
    if upload is None:
        return None
    start = upload.size - len(tail)
    return json.encode(upload), upload.client_msg_id, upload.kept_from, start, tail


def text_of(value: bytes | None) -> str | None:
    return None if value is None else value.decode()


def records_of(kind: str, rows: list[Any]) -> list[Record]:
    return [
        Record(kind, key.decode(), value, *(None if at is None else float(at) for at in times))
        for key, value, *times in rows
    ]


def conversation_of(reply: list[Any]) -> Conversation:
    key, title, created_at, updated_at, unread = reply
    return Conversation(
        key=key.decode(),
        title=text_of(title),
        created_at=float(created_at),
        updated_at=float(updated_at),
        unread=unread,
    )


def page_of(reply: list[Any]) -> QueuePage:
    last_seq, missed_through, events, has_more = reply
    return QueuePage(last_seq, missed_through, [tuple(event) for event in events], bool(has_more))


def state_of(reply: list[Any]) -> TurnState:
    turn, text, progress, cancelled = reply
    return TurnState(decode_turn(turn), text_of(text), decode_progress(progress), bool(cancelled))


def unfinished_of(rows: list[Any]) -> list[Unfinished]:
    return [Unfinished(decode_turn(turn), decode_progress(saved).draft) for turn, saved in rows]
