"""Steps on the sessions' queues."""

from collections.abc import Sequence

from msgspec import json

from stayline.protocol import OWNER, Event, MessageDeleted
from stayline.store.model import PAGE_BYTES, Queued, QueuePage
from stayline.store.sqlite.database import Transaction

# (session_id, through, message_id)
Ack = tuple[str, int, str | None]
_SESSION = "(SELECT id FROM sessions WHERE session_id = ?)"


def enqueue(tx: Transaction, events: Sequence[Event]) -> None:
    if not events:
        return
    # Expired sessions too, until swept: a corrected clock or a longer TTL can revive one.
    columns = "SELECT id, session_id, last_seq FROM sessions"
    owners = tx.execute(f"{columns} WHERE identity = ?", (OWNER,)).fetchall()
    of_members = f"{columns} JOIN members USING (identity) WHERE members.conversation = ?"
    audiences = {
        key: owners + tx.execute(of_members, (key,)).fetchall()
        for key in {event.conversation for event in events}
    }
    last_seqs: dict[int, int] = {}
    rows = []
    for event in events:
        notice = Queued(json.encode(event), [])
        for row_id, session_id, stored_seq in audiences[event.conversation]:
            seq = last_seqs[row_id] = last_seqs.get(row_id, stored_seq) + 1
            rows.append((row_id, seq, event.message_id, tx.now, notice.event))
            notice.targets.append((session_id, seq))
        tx.notices.append(notice)
    tx.execute_many("INSERT INTO queue VALUES (?, ?, ?, ?, ?)", rows)
    tx.execute_many(
        "UPDATE sessions SET last_seq = ? WHERE id = ?",
        [(seq, id) for id, seq in last_seqs.items()],
    )
    for row_id, seq in last_seqs.items():
        if seq > tx.retention.queue_events:
            _drop_as_missed(tx, row_id, seq - tx.retention.queue_events)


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
    ack_through(tx, [(session_id, through) for session_id, through, _ in acks if through])
    # Acks mostly come in order, so the search ends at the queue's first event.
    tx.execute_many(
        f"""DELETE FROM queue WHERE rowid = (
                SELECT rowid FROM queue WHERE session = {_SESSION} AND message_id = ?
                ORDER BY seq LIMIT 1)""",
        [(session_id, message_id) for session_id, _, message_id in acks if message_id is not None],
    )
    return [None] * len(acks)


def ack_through(tx: Transaction, acks: list[tuple[str, int]]) -> None:
    tx.execute_many(f"DELETE FROM queue WHERE session = {_SESSION} AND seq <= ?", acks)
    tx.execute_many(
        """UPDATE sessions SET missed = min(missed, max(0, missed_through - ?))
           WHERE session_id = ? AND missed""",
        [(through, session_id) for session_id, through in acks],
    )


def carry_acks(tx: Transaction, source: str, target: str) -> None:
    # An identity's sessions get the same events, so their seqs differ by a constant.
    for row in tx.execute(
        """SELECT target.id, target.last_seq - source.last_seq, source.missed_through, source.id
           FROM sessions AS source JOIN sessions AS target USING (identity)
           WHERE source.session_id = ? AND target.session_id = ?""",
        (source, target),
    ).fetchall():
        tx.execute(
            """DELETE FROM queue WHERE session = ?1 AND seq - ?2 > ?3
               AND seq - ?2 NOT IN (SELECT seq FROM queue WHERE session = ?4)""",
            row,
        )


def blank_messages(tx: Transaction, conversation: str, message_ids: Sequence[str]) -> None:
    """Each keeps its seq, so that no client sees a hole."""
    rows = tx.execute(
        """SELECT rowid, message_id, queued_at FROM queue
           WHERE message_id IN (SELECT value FROM json_each(?))""",
        (json.encode(message_ids).decode(),),
    ).fetchall()
    for row_id, message_id, queued_at in rows:
        blank = MessageDeleted(message_id=message_id, conversation=conversation, ts=queued_at)
        tx.execute("UPDATE queue SET event = ? WHERE rowid = ?", (json.encode(blank), row_id))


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
