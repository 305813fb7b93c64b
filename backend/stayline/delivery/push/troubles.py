"""Why each subscription's last push failed. It is stored, since `doctor` is another process."""

import logging
from contextlib import suppress
from datetime import datetime
from urllib.parse import urlsplit

from msgspec import Struct, json

from stayline.delivery.push.answers import THROTTLED, UNSIGNED, Answer
from stayline.delivery.push.subscriptions import SUBSCRIPTION, Subscription, key_of
from stayline.store.base import Store
from stayline.store.model import Record, StoreUnavailable

log = logging.getLogger(__name__)

_TROUBLE = "push_trouble"
_KEPT_SECONDS = 7 * 24 * 3600


class _Trouble(Struct):
    at: float
    text: str


async def note_answer(store: Store, subscription: Subscription, answer: Answer, now: float) -> None:
    key = key_of(subscription.endpoint)
    with suppress(StoreUnavailable):
        if not answer.delivered:
            log.warning("%s", text := _in_words(subscription, answer))
            value = json.encode(_Trouble(now, text))
            await store.put(Record(_TROUBLE, key, value, now + _KEPT_SECONDS))
        elif await store.get(_TROUBLE, key):
            await store.take(_TROUBLE, key)


async def troubles(store: Store) -> list[str]:
    """Of the subscriptions that still exist. Each is told once, with its latest time."""
    living = {record.key for record in await store.records(SUBSCRIPTION)}
    records = (record for record in await store.records(_TROUBLE) if record.key in living)
    found = sorted((json.decode(each.value, type=_Trouble) for each in records), key=lambda t: t.at)
    latest = {trouble.text: datetime.fromtimestamp(trouble.at) for trouble in found}
    return [f"{at:%Y-%m-%d %H:%M}: {text}" for text, at in latest.items()]


def _in_words(subscription: Subscription, answer: Answer) -> str:
    cause = f"HTTP {answer.status} {answer.reason}".strip() if answer.status else answer.reason
    cure = ""
    if answer.other_key:
        cure = " It subscribed with another key. Open the app on that device."
    elif answer.status in UNSIGNED:
        cure = " Check this machine's clock, and give --push-contact a real address."
    elif answer.status in THROTTLED:
        cure = " The service is throttling, so pushes come late."
    # The rest of an endpoint is a secret.
    return f"A push through {urlsplit(subscription.endpoint).hostname} failed: {cause}.{cure}"
