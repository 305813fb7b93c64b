"""Steps on the sessions' queues."""

from collections.abc import Sequence

from msgspec import json

from stayline.protocol import Event
from stayline.store.model import OWNER, PAGE_BYTES, Queued, QueuePage
from stayline.store.sqlite.database import Transaction

# (session_id, through, message_id)
Ack = tuple[str, int, str | None]


def enqueue(tx: Transaction, events: Sequence[Event]) -> None:
    for event in events:
        body = json.encode(event)
        # Expired sessions too, until swept: a corrected clock or a longer TTL can revive one.
        sessions = tx.execute(
            """UPDATE sessions SET last_seq = last_seq + 1
               WHERE identity IN (
                       SELECT ? UNION SELECT identity FROM members WHERE conversation = ?)
               RETURNING id, session_id, last_seq""",
            (OWNER, event.conversation),
        ).fetchall()
        for row_id, _, seq in sessions:
            tx.execute(
                "INSERT INTO queue VALUES (?, ?, ?, ?, ?)",
                (row_id, seq, event.message_id, tx.now, body),
            )
            if seq > tx.retention.queue_events:
                _drop_as_missed(tx, row_id, seq - tx.retention.queue_events)
        tx.notices.append(Queued(body, [(session_id, seq) for _, session_id, seq in sessions]))


def _drop_as_missed(tx: Transaction, row_id: int, through: int) -> None:
    dropped = tx.execute(
        "DELETE FROM queue WHERE session = ? AND seq <= ?", (row_id, through)
    ).rowcount
    if dropped:
        tx.execute(
            "UPDATE sessions SET missed = missed + ?, missed_through = ? WHERE id = ?",
            (dropped, through, row_id),
        )


def drop_aged(tx: Transaction, row_id: int | None = None) -> None:
    """For one session, or for all."""
    scope = "" if row_id is None else "AND session = :session"
    aged = tx.execute(
        f"SELECT session, max(seq) FROM queue WHERE queued_at <= :oldest {scope} GROUP BY session",
        {"oldest": tx.now - tx.retention.queue_ttl, "session": row_id},
    ).fetchall()
    for session, through in aged:
        _drop_as_missed(tx, session, through)


def ack(tx: Transaction, acks: list[Ack]) -> list[None]:
    for session_id, through, message_id in acks:
        row_id = tx.value("SELECT id FROM sessions WHERE session_id = ?", session_id)
        if through:
            ack_through(tx, row_id, through)
        if message_id is not None:
            # Acks mostly come in order, so the search ends at the queue's first event.
            tx.execute(
                """DELETE FROM queue WHERE rowid = (
                       SELECT rowid FROM queue WHERE session = ? AND message_id = ?
                       ORDER BY seq LIMIT 1)""",
                (row_id, message_id),
            )
    return [None] * len(acks)


def ack_through(tx: Transaction, row_id: int, through: int) -> None:
    tx.execute("DELETE FROM queue WHERE session = ? AND seq <= ?", (row_id, through))
    tx.execute(
        """UPDATE sessions SET missed = min(missed, max(0, missed_through - ?))
           WHERE id = ? AND missed""",
        (through, row_id),
    )


def read(tx: Transaction, session_id: str, after: int, limit: int) -> QueuePage | None:
    session = tx.execute(
        """SELECT id, last_seq, iif(missed, missed_through, 0) FROM sessions
           WHERE session_id = ? AND active_at > ?""",
        (session_id, tx.now - tx.retention.session_ttl),
    ).fetchone()
    if session is None:
        return None
    row_id, last_seq, missed_through = session
    page = QueuePage(last_seq, missed_through, [], False)
    size = 0
    rows = tx.execute(
        "SELECT seq, event FROM queue WHERE session = ? AND seq > ? ORDER BY seq", (row_id, after)
    )
    for row in rows:
        size += len(row[1])
        if len(page.events) == limit or (page.events and size > PAGE_BYTES):
            page.has_more = True
            break
        page.events.append(row)
    rows.close()
    return page
