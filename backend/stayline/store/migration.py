"""Copies a SQLite installation into an empty Redis. The SQLite file is left as it is."""

import asyncio
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

from redis.exceptions import RedisError

from stayline.errors import SetupError
from stayline.store.model import StoreUnavailable
from stayline.store.redis import RedisStore, encoding
from stayline.store.redis.connecting import FORMAT, META
from stayline.store.redis.script import Argument
from stayline.store.sqlite import SqliteStore

_AT_ONCE = 1000
# What it is, the Lua step that takes it, and that step's arguments.
_PLAIN = (
    ("records", "put", "SELECT kind, key, value, expires_at, due_at, 1 FROM records"),
    (
        *("conversations", "load_conversation"),
        "SELECT key, created_at, updated_at, replies FROM conversations",
    ),
    ("titles", "save_conversation", "SELECT key, 1, title FROM conversations WHERE title NOT NULL"),
    ("members", "set_member", "SELECT conversation, identity, 1 FROM members"),
    ("read marks", "load_read", "SELECT conversation, identity, replies FROM reads"),
    (
        *("messages", "load_message"),
        "SELECT conversation, message_id, body FROM messages ORDER BY position",
    ),
    (
        *("sessions", "load_session"),
        """SELECT session_id, identity, conversation, active_at, generation, last_seq, missed,
           missed_through FROM sessions""",
    ),
    (
        *("queued events", "load_event"),
        """SELECT session_id, seq, message_id, queued_at, event
           FROM queue JOIN sessions ON session = id ORDER BY session, seq""",
    ),
)


async def copy_into_redis(source: SqliteStore, target: RedisStore) -> Counter[str]:
    """Return how many of each thing were copied. No server starts on a copy that is unfinished."""
    try:
        return await _copy(source, target)
    except (StoreUnavailable, RedisError, OSError) as error:
        raise SetupError(
            f"The copy into {target.description} broke off ({error.__cause__ or error}). "
            "Run migrate again: it starts over."
        ) from None


async def _copy(source: SqliteStore, target: RedisStore) -> Counter[str]:
    await _claim(target)
    copied: Counter[str] = Counter()
    with closing(sqlite3.connect(source.path)) as database:
        steps = [(name, step, database.execute(sql)) for name, step, sql in _PLAIN]
        for name, step, rows in [*steps, ("turns", "load_turn", _turns(database))]:
            while some := list(islice(rows, _AT_ONCE)):
                await asyncio.gather(*(target.write(step, row) for row in some))
                copied[name] += len(some)
        for session_id, generation in database.execute(
            "SELECT session_id, generation FROM sessions"
        ):
            if upload := await source.load_upload(session_id):
                await target.save_upload(session_id, generation, *upload)
                copied["uploads"] += 1
    await target.client.hdel(META, "migrating")
    return copied


async def _claim(target: RedisStore) -> None:
    client = target.client
    starting_over = await client.hget(META, "migrating")
    async for key in client.scan_iter("stayline:*", count=1000):
        if key == META.encode():
            continue
        if not starting_over:
            raise SetupError(
                f"{target.description} holds Stayline's data already. "
                "Migrate into an empty database, such as redis://HOST/1."
            )
        await client.unlink(key)
    await client.hset(META, mapping={"format": FORMAT, "migrating": 1, "queued": 0})


def _turns(database: sqlite3.Connection) -> Iterator[Argument]:
    for turn, saved, text, audio, ended_at, cancelled in database.execute(
        """SELECT turn, progress, text, data, ended_at, cancelled
           FROM turns LEFT JOIN turn_audio USING (turn_id) ORDER BY position"""
    ):
        progress = encoding.decode_progress(saved)
        described = encoding.turn_argument(encoding.decode_turn(turn), progress, text, audio)
        yield described, ended_at, cancelled, progress.draft.message_id if progress.draft else None
