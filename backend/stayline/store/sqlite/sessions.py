"""Steps on sessions and their uploads."""

from collections.abc import Sequence

from msgspec import json

from stayline.protocol import OWNER
from stayline.store.base import ATTACHED_SECONDS
from stayline.store.model import (
    GUEST_UPLOADS,
    AheadOfStore,
    Attached,
    TakenOver,
    TooManySessions,
    Upload,
)
from stayline.store.sqlite import queues, turns
from stayline.store.sqlite.database import Transaction


def open_session(tx: Transaction, session_id: str, identity: str, conversation: str) -> Attached:
    limit = tx.retention.sessions
    elders = tx.value("SELECT count(*) FROM sessions WHERE identity = ?", identity)
    if elders >= limit:
        idlest = tx.value(
            """SELECT session_id FROM sessions
               WHERE identity = ? AND (NOT attached OR active_at <= ?)
               ORDER BY active_at LIMIT 1""",
            identity,
            tx.now - ATTACHED_SECONDS,
        )
        if idlest is None:
            raise TooManySessions(limit)
        drop(tx, idlest)
    tx.execute(
        "INSERT INTO sessions (session_id, identity, conversation, active_at) VALUES (?, ?, ?, ?)",
        (session_id, identity, conversation, tx.now),
    )
    return Attached.new(conversation, turns.unfinished(tx, identity), elders > 0)


def resume(
    tx: Transaction, session_id: str, identity: str, last_seq: int | None, limit: int
) -> Attached | None:
    session = tx.execute(
        "SELECT id, last_seq FROM sessions WHERE session_id = ? AND identity = ? AND active_at > ?",
        (session_id, identity, tx.now - tx.retention.session_ttl),
    ).fetchone()
    if session is None:
        return None
    row_id, stored_seq = session
    if last_seq:
        if last_seq > stored_seq:
            raise AheadOfStore
        queues.ack_through(tx, [(session_id, last_seq)])
    queues.drop_aged(tx, row_id)
    [(generation, conversation, missed, upload)] = tx.execute(
        """UPDATE sessions SET generation = generation + 1, active_at = ?, attached = 1
           WHERE id = ? RETURNING generation, conversation, missed, upload""",
        (tx.now, row_id),
    )
    tx.notices.append(TakenOver(session_id, generation))
    page = queues.read(tx, session_id, 0, limit)
    assert page is not None
    return Attached(
        generation=generation,
        conversation=conversation,
        missed=missed,
        page=page,
        upload=json.decode(upload, type=Upload) if upload else None,
        turns=turns.unfinished(tx, identity),
    )


def conversation_of(tx: Transaction, session_id: str) -> str:
    return tx.value("SELECT conversation FROM sessions WHERE session_id = ?", session_id) or ""


def touch(tx: Transaction, sessions: Sequence[tuple[str, int]], attached: bool) -> dict[str, int]:
    rows = tx.execute(
        """UPDATE sessions SET active_at = ?, attached = ? FROM json_each(?) AS touched
           WHERE session_id = json_extract(touched.value, '$[0]')
             AND generation = json_extract(touched.value, '$[1]') AND active_at > ?
           RETURNING session_id, last_seq""",
        (tx.now, attached, json.encode(sessions).decode(), tx.now - tx.retention.session_ttl),
    )
    return dict(rows)


def drop(tx: Transaction, session_id: str) -> None:
    tx.execute("DELETE FROM sessions WHERE session_id = ?", (session_id,))


def detach_all(tx: Transaction) -> None:
    tx.execute("UPDATE sessions SET attached = 0 WHERE attached")


def sweep(tx: Transaction) -> None:
    tx.execute("DELETE FROM sessions WHERE active_at <= ?", (tx.now - tx.retention.session_ttl,))
    queues.drop_aged(tx)


def save_upload(
    tx: Transaction, session_id: str, generation: int, upload: Upload | None, tail: bytes
) -> None:
    session = tx.execute(
        "SELECT id, identity, upload FROM sessions WHERE session_id = ? AND generation = ?",
        (session_id, generation),
    ).fetchone()
    if session is None:
        return
    row_id, identity, stored = session
    earlier = json.decode(stored, type=Upload) if stored else None
    goes_on = upload and earlier and earlier.client_msg_id == upload.client_msg_id
    if upload and not goes_on and identity != OWNER:
        others = tx.value(
            "SELECT count(upload) FROM sessions WHERE identity = ? AND id != ?", identity, row_id
        )
        if others >= GUEST_UPLOADS or upload.size - len(tail) > upload.kept_from:
            upload = None
    tx.execute(
        "UPDATE sessions SET upload = ? WHERE id = ?", (upload and json.encode(upload), row_id)
    )
    if not goes_on:
        tx.execute("DELETE FROM upload_chunks WHERE session = ?", (row_id,))
    if upload is None:
        return
    start = upload.size - len(tail)
    tx.execute("DELETE FROM upload_chunks WHERE session = ? AND start >= ?", (row_id, start))
    tx.execute(
        """DELETE FROM upload_chunks
           WHERE session = ?1 AND start < ?2 AND start + length(data) <= ?2""",
        (row_id, upload.kept_from),
    )
    if tail:
        tx.execute("INSERT INTO upload_chunks VALUES (?, ?, ?)", (row_id, start, tail))


def load_upload(tx: Transaction, session_id: str) -> tuple[Upload, bytes] | None:
    session = tx.execute(
        "SELECT id, upload FROM sessions WHERE session_id = ? AND upload IS NOT NULL", (session_id,)
    ).fetchone()
    if session is None:
        return None
    upload = json.decode(session[1], type=Upload)
    data = bytearray()
    # A chunk may overlap the next one, where the client went back to an earlier byte.
    for start, chunk in tx.execute(
        "SELECT start, data FROM upload_chunks WHERE session = ? ORDER BY start", (session[0],)
    ):
        position = start - upload.kept_from
        data[max(position, 0) :] = chunk[max(-position, 0) :]
    return upload, bytes(data[: upload.size - upload.kept_from])
