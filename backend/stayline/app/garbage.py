"""When the server collects garbage.

Python collects by the count of new objects. That comes at the worst time, while thousands of phones
reconnect and nothing is garbage, and comes too seldom for the resamplers that PyAV leaves in
cycles. So the server collects by the clock, when it has time.
"""

import asyncio
import gc
import time

from stayline.support.tasks import wait_for

_LOOK_EVERY_SECONDS = 1
# Python's own rule stays as a bound on a flood of garbage.
_MOST_NEW_OBJECTS = 2_000_000
_COLLECTING_SHARE = 0.005
_SHORTEST_GAP_SECONDS = 2
# The event loop's share of a core above which a collection is put off, and for how long.
_BUSY_SHARE = 0.25
_LONGEST_DELAY_SECONDS = 10


def is_time(since: float, cost: float, busy_share: float) -> bool:
    """`since` the last collection, which took `cost`, both in seconds."""
    due = max(_SHORTEST_GAP_SECONDS, cost / _COLLECTING_SHARE)
    return since >= due + (_LONGEST_DELAY_SECONDS if busy_share > _BUSY_SHARE else 0)


async def collect_until(stop: asyncio.Event) -> None:
    gc.freeze()
    gc.set_threshold(_MOST_NEW_OBJECTS)
    collected_at, cost = time.monotonic(), 0.0
    while not stop.is_set():
        looked_at, used = time.monotonic(), time.thread_time()
        await wait_for(stop, _LOOK_EVERY_SECONDS)
        now, started = time.monotonic(), time.thread_time()
        busy_share = (started - used) / max(now - looked_at, _LOOK_EVERY_SECONDS)
        if is_time(now - collected_at, cost, busy_share):
            gc.collect()
            collected_at, cost = now, time.thread_time() - started
