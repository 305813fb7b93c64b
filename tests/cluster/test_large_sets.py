"""No step reads the whole of a set that can grow without bound, and none keeps deleted words."""

import asyncio
from contextlib import suppress

import pytest

from stayline.protocol import OWNER
from stayline.store.model import Erasure, Record
from tests.support.redis_failover import until
from tests.support.stores import RedisRig, accept, said

MANY = 1000


@pytest.fixture
async def store(redis):
    rig = RedisRig(redis)
    yield await rig.start(waiting_turns=2 * MANY, sessions=2 * MANY)
    await rig.stop()


async def calls_per_script(redis, work):
    """The result, and how many commands each script ran for it."""
    redis.command("CONFIG", "RESETSTAT")
    result = await work
    calls = {name: row["calls"] for name, row in redis.command("INFO", "commandstats").items()}
    return result, sum(calls.values()) / calls["cmdstat_evalsha"]


async def test_lists_are_read_in_pages(store, redis):
    names = [f"{number:04}" for number in range(MANY)]
    await asyncio.gather(*(store.put(Record("device", name, b"x" * 100)) for name in names))
    await asyncio.gather(*(accept(store, name, f"room_{name}") for name in names))
    await asyncio.gather(*(store.set_member(f"room_{name}", "ada", True) for name in names[::3]))

    records, calls = await calls_per_script(redis, store.records("device"))
    assert ([record.key for record in records], calls < MANY) == (names, True)
    listed, calls = await calls_per_script(redis, store.conversations(OWNER))
    assert ([each.key[5:] for each in listed], calls < MANY) == (names, True)
    for identity, expected in ((OWNER, names), ("ada", names[::3])):
        turns, calls = await calls_per_script(redis, store.unfinished_turns(identity))
        assert ([each.turn.turn_id for each in turns], calls < MANY) == (expected, True)


async def test_a_greeting_and_a_pong_find_a_sessions_turns_among_many(store, redis):
    await asyncio.gather(*(accept(store, str(number), "room_busy") for number in range(MANY)))
    await store.open_session("tab", OWNER, "main")
    busy, calls = await calls_per_script(redis, store.is_busy(OWNER, "tab", "main"))
    assert (busy, calls < 20) == (False, True)
    assert not await store.is_busy("ada", "hers", "room_busy")
    await accept(store, "elsewhere", "aside", session_id="tab")
    assert await store.is_busy(OWNER, "tab", "main")
    await accept(store, "here", "main", session_id="tab")
    await accept(store, "another's", "main")
    told = [each.turn.turn_id for each in (await store.resume_session("tab", OWNER, 0, 10)).turns]
    assert told == [*map(str, range(200)), "elsewhere", "here", "another's"]


async def test_a_message_is_blanked_in_every_queue_a_few_at_a_time(store, redis):
    tabs = [f"tab{number}" for number in range(MANY)]
    await asyncio.gather(*(store.open_session(tab, OWNER, "main") for tab in tabs))
    await store.publish([said("Secret", message_id="secret")])
    erasure = Erasure(conversation="main", message_ids=["secret"])
    assert (await calls_per_script(redis, store.erase(erasure)))[1] < MANY
    for page in await asyncio.gather(*(store.read_queue(tab, 0, 10) for tab in tabs)):
        assert [b"message_deleted" in event for _, event in page.events] == [True]


async def test_a_batchs_replies_do_not_keep_deleted_words(pair, redis):
    one, other = pair
    phone = await one.connect()
    await phone.ask("Zanzibar", conversation="aside")
    # These replies hold the words, and this server writes nothing after them.
    await one.resume(phone)
    await other.call("DELETE", "/api/conversations/aside")
    redis.command("CONFIG", "SET", "rdbcompression", "no")

    def is_gone():
        dumps = (redis.command("DUMP", key) for key in redis.command("KEYS", "*"))
        return all(b"Zanzibar" not in (dump or b"") for dump in dumps)

    await until(is_gone)

    def is_in_files():
        return any(b"Zanzibar" in path.read_bytes() for path in redis.folder.rglob("*.*"))

    # As docs/redis.md says, the log keeps them until it is rewritten.
    assert is_in_files()
    redis.command("BGREWRITEAOF")
    await until(lambda: not redis.command("INFO", "persistence")["aof_rewrite_in_progress"])
    with suppress(FileNotFoundError):
        await until(lambda: not is_in_files())
