"""Web Push for the agent's messages that no visible page has confirmed.

A job is stored in the same step as its message, one for each subscription, and falls due a little
later. `seen` removes it. It is removed after it is sent, so a crash can repeat a push but not lose
one, and the repeat replaces the first on the screen.
"""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from urllib.parse import urlencode

import aiohttp
from msgspec import Struct, json, structs

from stayline.delivery.push.answers import Answer
from stayline.delivery.push.endpoints import BadEndpoint
from stayline.delivery.push.sender import SEND_SECONDS, PushSender
from stayline.delivery.push.subscriptions import Subscription, Subscriptions
from stayline.delivery.push.troubles import note_answer
from stayline.protocol import AgentEvent
from stayline.routing.keys import resolve_conversation
from stayline.store.base import Store
from stayline.store.model import Post, Record, StoreUnavailable
from stayline.support.tasks import Tasks

JOB = "push"
_LIFE_SECONDS = 24 * 3600
# If the server that took a job dies, another takes it after this long.
_HOLD_SECONDS = 3 * SEND_SECONDS
_AT_ONCE = 100
_FIRST_RETRY_SECONDS = 5
_LONGEST_RETRY_SECONDS = 900
_SEEN_SECONDS = 0.5
# Even at six bytes a character, these keep a payload under the 3,993 bytes that fit.
_TITLE_CHARS = 60
_BODY_CHARS = 240


class _Job(Struct):
    message_id: str
    subscription: str
    expires_at: float
    failures: int = 0

    def record(self, due_at: float) -> Record:
        key = _job_key(self.message_id, self.subscription)
        return Record(JOB, key, json.encode(self), self.expires_at, due_at)


def _job_key(message_id: str, subscription: str) -> str:
    return f"{message_id} {subscription}"


class Pusher:
    def __init__(
        self,
        store: Store,
        subscriptions: Subscriptions,
        sender: PushSender,
        delay: float,
        clock: Callable[[], float],
    ) -> None:
        self.subscriptions = subscriptions
        self.sender = sender
        self._store = store
        self._delay = delay
        self._clock = clock
        self._tasks = Tasks()
        self._sending: set[asyncio.Task[None]] = set()

    async def jobs_for(self, posts: Sequence[Post]) -> list[Record]:
        """The records to store with these posts."""
        jobs: list[Record] = []
        for post in posts:
            if isinstance(post.event, AgentEvent) and (known := await self.subscriptions.all()):
                audience = set(await self._store.audience(post.conversation))
                now = self._clock()
                jobs += (
                    _Job(post.event.message_id, key, now + _LIFE_SECONDS).record(now + self._delay)
                    for key, subscription in known.items()
                    if subscription.device.identity in audience
                )
        return jobs

    async def seen(self, identity: str, message_id: str) -> None:
        # The socket's reader waits for this. At worst, giving up causes a needless push.
        with suppress(StoreUnavailable, TimeoutError):
            async with asyncio.timeout(_SEEN_SECONDS):
                await asyncio.gather(
                    *(
                        self._store.take(JOB, _job_key(message_id, key))
                        for key, subscription in (await self.subscriptions.all()).items()
                        if subscription.device.identity == identity
                    )
                )

    async def send_due(self) -> None:
        """Start what is due. A slow push service holds up no other."""
        if await self.subscriptions.all() and (room := _AT_ONCE - len(self._sending)) > 0:
            for record in await self._store.claim_due(JOB, _HOLD_SECONDS, room):
                task = self._tasks.spawn(self._run(record))
                self._sending.add(task)
                task.add_done_callback(self._sending.discard)

    async def settle(self) -> None:
        """Wait for the pushes that are under way."""
        if self._sending:
            await asyncio.wait(self._sending)

    async def close(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self.settle(), 1)
        await self._tasks.cancel()
        await self.sender.close()

    async def _run(self, record: Record) -> None:
        job = json.decode(record.value, type=_Job)
        again = []
        if (wait := await self._attempt(job)) is not None:
            again = [structs.replace(job, failures=job.failures + 1).record(self._clock() + wait)]
        # One step, so that a job that was seen meanwhile does not come back.
        await self._store.publish([], records=again, taking=(JOB, record.key))

    async def _attempt(self, job: _Job) -> float | None:
        """Seconds until the next try, if there is to be one."""
        subscription = (await self.subscriptions.all()).get(job.subscription)
        if not (subscription and (payload := await self._payload(job, subscription))):
            return None
        ttl = max(0, int(job.expires_at - self._clock()))
        try:
            answer = await self.sender.send(subscription, payload, ttl)
        except BadEndpoint as refusal:
            answer = Answer(None, refusal.message.rstrip("."))
        except (aiohttp.ClientError, OSError) as error:
            answer = Answer(None, type(error).__name__, retry=True)
        if answer.status in (404, 410):
            await self.subscriptions.remove(subscription)
        else:
            await note_answer(self._store, subscription, answer, self._clock())
        if not answer.retry:
            return None
        backoff = min(_FIRST_RETRY_SECONDS << job.failures, _LONGEST_RETRY_SECONDS)
        return min(max(backoff, answer.retry_after), _LIFE_SECONDS)

    async def _payload(self, job: _Job, subscription: Subscription) -> bytes | None:
        """None if the message has been deleted, or is no longer theirs to see."""
        identity = subscription.device.identity
        message = await self._store.message(job.message_id)
        if message is None or not await self._store.may_see(identity, key := message.conversation):
            return None
        title, body = "Stayline", "New message"
        if not subscription.hide_text:
            named = await self._store.conversation(key)
            title = (named and named.title) or (
                title if key == resolve_conversation(identity) else key
            )
            # The spoken form has no Markdown, which a notification would show raw.
            body = " ".join(segment.text for segment in message.segments) or message.text
        query = urlencode({"conversation": key, "message": message.message_id})
        notification = {
            "title": _shorten(title, _TITLE_CHARS),
            "body": _shorten(body, _BODY_CHARS),
            "tag": message.message_id,
            "navigate": f"{subscription.origin}/?{query}",
        }
        # The declarative format: Safari shows it unaided, and elsewhere the service worker does.
        return json.encode({"web_push": 8030, "notification": notification})


def _shorten(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"
