"""Steps on what each guest has stored in a day."""

from collections.abc import Sequence

from msgspec import json

from stayline.protocol import OWNER
from stayline.store.model import Post, QuotaSpent, Record
from stayline.store.sqlite import records
from stayline.store.sqlite.database import Transaction

_KIND = "spent"
_DAY_SECONDS = 24 * 3600


def spend(tx: Transaction, identity: str, size: int) -> None:
    if identity != OWNER:
        spent, ends_at = _today(tx, identity)
        if spent >= tx.retention.guest_bytes:
            raise QuotaSpent(tx.retention.guest_bytes, ends_at - tx.now)
        _add(tx, identity, size)


def count_posts(tx: Transaction, identity: str, posts: Sequence[Post]) -> None:
    """Never refuses: a turn that was accepted runs to its end."""
    if identity != OWNER:
        _add(tx, identity, sum(len(json.encode(post.message)) for post in posts if post.message))


def _add(tx: Transaction, identity: str, size: int) -> None:
    if size:
        spent, ends_at = _today(tx, identity)
        records.put_all(tx, [Record(_KIND, identity, b"%d" % (spent + size), ends_at)])


def _today(tx: Transaction, identity: str) -> tuple[int, float]:
    spent, ends_at = tx.execute(
        "SELECT value, expires_at FROM records WHERE kind = ? AND key = ? AND expires_at > ?",
        (_KIND, identity, tx.now),
    ).fetchone() or (0, tx.now + _DAY_SECONDS)
    return int(spent), ends_at
