"""Drives clients and posters through the faults, and records everything for the checker."""

import asyncio
import random
import time
from collections import Counter
from contextlib import AsyncExitStack
from dataclasses import dataclass

from stayline.client import Api, Client, Timings
from stayline.protocol import Ack, AudioStart, Error, Event, Ping, Pong, TurnComplete
from tests.bench.chaos.agent import CountingAgent
from tests.bench.chaos.checker import Post, Record, Sent, Witness
from tests.bench.chaos.cluster import Cluster
from tests.bench.chaos.faults import Route, Saboteur
from tests.support.audio import pcm16, say

# Phrases that Whisper hears exactly, so that audio lost or repeated at a cut shows in the words.
PHRASES = [
    f"{start} {end}"
    for start in ("Please open", "Please close", "Do not paint", "Remember to clean")
    for end in ("the window", "the kitchen door", "the garden gate", "the small box", "the office")
]
_OPEN_TURNS = 3
_POSTERS = 4
_UPLOAD_CHUNK = 3200
_UPLOAD_PAUSE = 0.02
_POLL_SECONDS = 0.05
_LAST_POST = "That is all"


@dataclass(frozen=True)
class Plan:
    store: str = "sqlite"
    nodes: int = 1
    clients: int = 50
    owners: int = 2
    turns: int = 10_000
    uploads: int = 20
    posts: int = 2000
    faults: int = 1000
    kills: int = 20
    pauses: int = 0
    redis_kills: int = 0
    lease_ttl: float = 4
    seed: int = 1
    answer_within: float = 2
    patience: float = 60


@dataclass
class Outcome:
    record: Record
    hits: Counter
    seconds: float
    stuck: bool
    server_log: str


async def run(plan, data_dir):
    async with AsyncExitStack() as stack:
        agent = await stack.enter_async_context(CountingAgent())
        # Owners get every event, so a stall could overflow the usual queue and excuse a loss.
        flags = ("--max-queue-events", 10**6, "--log-level", "warning")
        flags += ("--agent", "openai", "--agent-url", agent.url)
        cluster = await stack.enter_async_context(Cluster(plan, data_dir, *flags))
        return await _Run(plan, stack, cluster, agent).play()


class _Run:
    def __init__(self, plan, stack, cluster, agent):
        self._plan = plan
        self._stack = stack
        self._cluster = cluster
        self._chance = random.Random(plan.seed)
        self._saboteur = Saboteur(plan, random.Random(f"faults {plan.seed}"), cluster, agent)
        self._record = Record(calls=agent.calls)
        self._timings = Timings(
            ping_every=plan.answer_within / 4,
            answer_within=plan.answer_within,
            first_retry=0.05,
            longest_retry=0.5,
            give_up=None,
        )
        guests = [f"guest_c{number}" for number in range(plan.owners, plan.clients)]
        self._homes = ["main"] * plan.owners + guests
        self._conversations = list(dict.fromkeys(self._homes))
        spoken = self._chance.sample(range(plan.turns), plan.uploads)
        self._phrases = dict(zip(spoken, PHRASES, strict=False))
        self._speech = {phrase: pcm16(say(f"{phrase}.")) for phrase in self._phrases.values()}
        self._open = {}
        self._posting = [False] * _POSTERS
        self._progress_at = time.monotonic()

    async def play(self):
        phones = [await self._phone(number) for number in range(self._plan.clients)]
        started = self._progress_at = time.monotonic()
        traffic = asyncio.create_task(self._traffic(phones))
        try:
            while not traffic.done() and time.monotonic() - self._progress_at < self._plan.patience:
                await asyncio.wait([traffic], timeout=1)
            if not (stuck := not traffic.done()):
                traffic.result()
        finally:
            traffic.cancel()
            await asyncio.wait([traffic])
        seconds = time.monotonic() - started
        url = f"http://127.0.0.1:{self._cluster.pick_port()}"
        async with Api(url, self._cluster.owner_token) as api:
            self._record.history = {key: await api.history(key) for key in self._conversations}
        return Outcome(self._record, self._saboteur.hits, seconds, stuck, self._cluster.log)

    async def _route(self, is_working):
        route = await self._stack.enter_async_context(Route(self._cluster, is_working))
        self._saboteur.routes.append(route)
        return route

    async def _phone(self, number):
        name, home = f"c{number}", self._homes[number]
        is_owner = number < self._plan.owners
        token = self._cluster.owner_token if is_owner else await self._cluster.add_guest(name)
        witness = Witness(name, self._conversations if is_owner else [home])
        self._record.witnesses.append(witness)

        def trace(frame):
            if isinstance(frame, AudioStart) and frame.offset:
                self._saboteur.hits["uploads resumed"] += 1
            if not isinstance(frame, Ack | Ping | Pong):
                witness.wire.append(frame)

        route = await self._route(lambda: client.connected)
        client = Client(
            route.url, token, conversation=home, live=False, timings=self._timings, trace=trace
        )
        return await self._stack.enter_async_context(client), route, witness

    async def _traffic(self, phones):
        # Shared, so that every client is busy until the end.
        numbers = iter(range(self._plan.turns))
        async with asyncio.TaskGroup() as listeners:
            for client, _, witness in phones:
                listeners.create_task(self._listen(client, witness))
            async with asyncio.TaskGroup() as senders:
                for phone in phones:
                    senders.create_task(self._talk(*phone, numbers))
                posters = [await self._poster(number) for number in range(_POSTERS)]
                for number, api in enumerate(posters):
                    senders.create_task(self._post_in_step(number, api))
            # Whatever is still on its way, or comes twice, is ahead of these.
            for conversation in self._conversations:
                await self._post(posters[0], conversation, f"{_LAST_POST} in {conversation}")

    async def _listen(self, client, witness):
        unfinished = set(witness.conversations)
        async for item in client:
            if isinstance(item, Error) and item.retry:
                continue
            witness.taken.append(item)
            self._progress_at = time.monotonic()
            if isinstance(item, TurnComplete):
                if ended := self._open.pop((witness.name, item.client_msg_id), None):
                    ended()
            elif isinstance(item, Event) and item.text.startswith(_LAST_POST):
                unfinished.discard(item.conversation)
                if not unfinished:
                    return

    async def _talk(self, client, route, witness, numbers):
        room = asyncio.Semaphore(_OPEN_TURNS)
        confirmations = []
        while await room.acquire() and (number := next(numbers, None)) is not None:
            phrase = self._phrases.get(number)
            text = phrase or f"turn {number} from {witness.name}"
            turn = Sent(witness.name, client.conversation, f"t{number}", text, bool(phrase))
            self._record.turns.append(turn)
            self._open[witness.name, turn.client_msg_id] = self._on_end(turn, room)
            if phrase:
                audio = self._speak(phrase, route, list(confirmations[-1:]))
                confirmations.append(client.send_audio(audio, client_msg_id=turn.client_msg_id))
            else:
                confirmations.append(client.send_text(text, client_msg_id=turn.client_msg_id))
            await self._saboteur.turn_sent(route)
        await asyncio.gather(*confirmations)
        for _ in range(_OPEN_TURNS - 1):
            await room.acquire()

    def _on_end(self, turn, room):
        outages = self._saboteur.outages

        def ended():
            turn.met_outage = outages % 2 == 1 or self._saboteur.outages > outages
            room.release()

        return ended

    async def _speak(self, phrase, route, ahead):
        """Stream the phrase once the input ahead of it is through, and cut it half way."""
        await asyncio.gather(*map(asyncio.shield, ahead))
        audio = self._speech[phrase]
        starts = range(0, len(audio), _UPLOAD_CHUNK)
        for start in starts:
            yield audio[start : start + _UPLOAD_CHUNK]
            await asyncio.sleep(_UPLOAD_PAUSE)
            if start == starts[len(starts) // 2]:
                self._saboteur.cut_upload(route)

    async def _poster(self, number):
        route = await self._route(lambda: self._posting[number])
        api = Api(route.url, self._cluster.owner_token, timings=self._timings)
        return await self._stack.enter_async_context(api)

    async def _post_in_step(self, poster, api):
        """A conversation has one poster, so that its posts have an order."""
        plan = self._plan
        for number in range(plan.posts):
            place = number % len(self._conversations)
            if place % _POSTERS == poster:
                while len(self._record.turns) < number * plan.turns / plan.posts:
                    await asyncio.sleep(_POLL_SECONDS)
                self._posting[poster] = True
                await self._post(api, self._conversations[place], f"post {number}")
                self._posting[poster] = False

    async def _post(self, api, conversation, text):
        self._record.posts.append(post := Post(conversation, text))
        post.message_id = (await api.post(text, conversation=conversation)).message_id
