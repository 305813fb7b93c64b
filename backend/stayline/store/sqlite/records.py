"""Steps on records."""

from collections.abc import Sequence

from stayline.store.model import Record
from stayline.store.sqlite.database import Transaction

_COLUMNS = "kind, key, value, expires_at, due_at"
_UNEXPIRED = "(expires_at IS NULL OR expires_at > ?)"


def put_all(tx: Transaction, records: Sequence[Record]) -> None:
    for record in records:
        tx.execute(
            f"INSERT OR REPLACE INTO records ({_COLUMNS}) VALUES (?, ?, ?, ?, ?)",
            (record.kind, record.key, record.value, record.expires_at, record.due_at),
        )


def put(tx: Transaction, record: Record, replace: bool) -> bytes:
    if not replace and (earlier := get(tx, record.kind, record.key)) is not None:
        return earlier
    put_all(tx, [record])
    return record.value


def get(tx: Transaction, kind: str, key: str) -> bytes | None:
    value: bytes | None = tx.value(
        f"SELECT value FROM records WHERE kind = ? AND key = ? AND {_UNEXPIRED}", kind, key, tx.now
    )
    return value


def take(tx: Transaction, kind: str, key: str) -> bytes | None:
    value = get(tx, kind, key)
    tx.execute("DELETE FROM records WHERE kind = ? AND key = ?", (kind, key))
    return value


def of_kind(tx: Transaction, kind: str) -> list[Record]:
    sql = f"SELECT {_COLUMNS} FROM records WHERE kind = ? AND {_UNEXPIRED} ORDER BY key"
    return [Record(*row) for row in tx.execute(sql, (kind, tx.now))]


def claim_due(tx: Transaction, kind: str, hold: float, limit: int) -> list[Record]:
    rows = tx.execute(
        f"""SELECT {_COLUMNS} FROM records WHERE kind = ? AND due_at <= ? AND {_UNEXPIRED}
            ORDER BY due_at, key LIMIT ?""",
        (kind, tx.now, tx.now, limit),
    )
    due = [Record(*row) for row in rows]
    for record in due:
        tx.execute(
            "UPDATE records SET due_at = ? WHERE kind = ? AND key = ?",
            (tx.now + hold, kind, record.key),
        )
    return due


def sweep(tx: Transaction) -> None:
    tx.execute("DELETE FROM records WHERE expires_at <= ?", (tx.now,))
