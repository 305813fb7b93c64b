"""What is measured."""

import asyncio
import gc
import math
import statistics
import time
from collections import defaultdict
from itertools import cycle, islice

import click

from stayline.delivery.posts import agent_post
from stayline.protocol import Segment
from stayline.store import open_store
from stayline.support.ids import new_id
from tests.bench.delivery.targets import CONVERSATIONS, hang_up
from tests.bench.delivery.wire import Poster

TEXT = "Your parcel is out for delivery, and should be with you between two and four."
PENDING = 5


class Lane:
    """One busy session: its next message is posted when the last is answered and has arrived."""

    def __init__(self, token, conversation, socket):
        self.poster = Poster(token, {"text": TEXT, "conversation": conversation}, self._answered)
        self.delivered = self.stored = 0
        socket.on_message = self._arrived

    def send(self, count):
        """Resolves once that many more have arrived, or `left` has been set to 0."""
        self.left = count
        self.stopped = asyncio.get_running_loop().create_future()
        self._go_on()
        return self.stopped

    def _answered(self, stored):
        if not stored:
            self.stopped.set_exception(click.ClickException("A message was refused."))
        self.stored += 1
        self._go_on()

    def _arrived(self):
        self.delivered += 1
        self._go_on()

    def _go_on(self):
        if self.stored == self.delivered:
            self.left -= 1
            self.stopped.set_result(None) if self.left < 0 else self.poster.post()


async def throughput(server, seconds):
    """Messages a second, the share of a core that the generator used, and the total."""
    sockets = await asyncio.gather(*map(server.open, CONVERSATIONS))
    lanes = [Lane(server.token, *pair) for pair in zip(CONVERSATIONS, sockets, strict=True)]
    for lane in lanes:
        await lane.poster.connect(server.port)
        lane.send(math.inf)

    def sample():
        return sum(lane.delivered for lane in lanes), time.perf_counter(), time.process_time()

    await asyncio.sleep(1)
    start = sample()
    await asyncio.sleep(seconds)
    messages, elapsed, used = (now - then for now, then in zip(sample(), start, strict=True))
    for lane in lanes:
        lane.left = 0
    await asyncio.wait_for(asyncio.gather(*(lane.stopped for lane in lanes)), 30)
    await asyncio.sleep(0.5)
    total = sample()[0]
    if unacked := await server.unacked(sockets, total):
        raise click.ClickException(f"The server has not taken {unacked} acks.")
    hang_up([*sockets, *(lane.poster for lane in lanes)])
    return messages / elapsed, used / elapsed, total


async def _open_sessions(server, count):
    sockets = []
    for _ in range(0, count, len(CONVERSATIONS)):
        sockets += await asyncio.gather(*map(server.open, CONVERSATIONS))
    return sockets


async def idle_memory(server, count):
    """KiB a session. The first 200 are left out, as they bring one-off allocations."""
    first = await _open_sessions(server, 1)
    before = server.memory_kib()
    sockets = await _open_sessions(server, count)
    await asyncio.sleep(2)
    grown = server.memory_kib() - before
    if any(socket.lost for socket in sockets):
        raise click.ClickException("An idle session was closed.")
    hang_up(first + sockets)
    return grown / len(sockets)


async def resume_at_once(server, count):
    """Seconds until every session has its pending events, and how many sessions lack any."""
    sockets = await _open_sessions(server, count)
    hang_up(sockets)
    while await server.has_sockets():
        await asyncio.sleep(0.1)
    posted = defaultdict(list)
    for key in CONVERSATIONS * PENDING:
        posted[key].append((await server.post(TEXT, conversation=key))["message_id"])
    gc.disable()  # This process's own collections would be timed as the server's.
    start = time.perf_counter()
    resumed = await asyncio.gather(*map(server.reopen, sockets))
    elapsed = time.perf_counter() - start
    gc.enable()
    hang_up(resumed)
    incomplete = sum(
        [event["message_id"] for event in socket.hello.get("pending_messages", ())] != posted[key]
        for socket, key in zip(resumed, cycle(CONVERSATIONS))
    )
    return elapsed, incomplete


async def fill_history(settings, count):
    """Through the store's own publish step. Half go to the first conversation, which is the one
    that is measured. Returns the id of a message from its middle."""
    store = await open_store(settings, time.time, serving=True)
    keys = cycle(key for other in CONVERSATIONS[1:] for key in (CONVERSATIONS[0], other))
    url = f"/audio/{new_id()}/{'0' * 24}/all.mp3"
    for done in range(0, count, 500):
        posts = [
            agent_post(
                message_id=new_id(),
                conversation=key,
                ts=time.time(),
                turn_id=None,
                text=TEXT,
                audio=(url, [Segment(TEXT, url)]),
                reason="proactive",
            )
            for key in islice(keys, 500)
        ]
        await store.publish(posts)
        if done <= count // 2:
            middle = posts[0].message.message_id
    await store.close()
    return middle


async def step_times(servers, middles, rounds):
    """Median seconds for each server and step. They take turns, so that drift hits both."""
    key = CONVERSATIONS[0]
    times = [defaultdict(list) for _ in servers]
    sockets = [await server.open(key) for server in servers]
    hang_up(sockets)

    async def timed(index, name, step):
        start = time.perf_counter()
        result = await step
        times[index][name].append(time.perf_counter() - start)
        return result

    for number in range(1, rounds + 1):
        for index, server in enumerate(servers):
            for _ in range(PENDING):
                await timed(index, "Publishing", server.post(TEXT, conversation=key))
            back = await timed(index, "Resuming", server.reopen(sockets[index]))
            back.send(b'{"type":"ack","seq":%d}' % (number * PENDING))
            hang_up([back])
            for query in ("", f"?before={middles[index]}"):
                page = server.call("GET", f"/api/conversations/{key}/messages{query}")
                await timed(index, "A history page", page)
    return [{name: statistics.median(all) for name, all in steps.items()} for steps in times]
