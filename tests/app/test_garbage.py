import asyncio
import gc
import weakref

import pytest

from stayline.app.garbage import is_time
from tests.support.phone import PATIENCE


@pytest.mark.parametrize(
    ("since", "cost", "busy_share", "expected"),
    [
        (1, 0.001, 0, False),
        (2, 0.001, 0, True),
        (99, 0.5, 0, False),
        (100, 0.5, 0, True),
        (11, 0.001, 1, False),
        (12, 0.001, 1, True),
    ],
)
def test_a_collection_waits_for_a_lull_but_not_for_ever(since, cost, busy_share, expected):
    assert is_time(since, cost, busy_share) == expected


async def test_a_cut_socket_is_freed_without_a_collection(line):
    phone = await line.connect()
    await phone.ask("hello")
    freed = asyncio.Event()
    weakref.finalize(next(iter(line.services.hub.links))._transport.socket, freed.set)
    gc.disable()
    try:
        phone.cut()
        await asyncio.wait_for(freed.wait(), PATIENCE)
    finally:
        gc.enable()
