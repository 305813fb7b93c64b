"""The contract: records, and what holds for every step."""

import asyncio

import pytest

from stayline.protocol import OWNER
from stayline.store.model import Queued, Record, Revoked, StoreUnavailable
from tests.support.stores import accept, history_texts, queued, said


async def test_a_record_is_replaced_only_when_asked(store):
    assert await store.put(Record("key", "a", b"\x00\xff"), replace=False) == b"\x00\xff"
    assert await store.put(Record("key", "a", b"2"), replace=False) == b"\x00\xff"
    assert await store.put(Record("key", "a", b"")) == b""
    assert await store.put(Record("key", "a", b"4"), replace=False) == b""
    assert await store.get("key", "a") == b""
    assert await store.get("other", "a") is None


async def test_records_are_listed_by_key_and_kinds_stay_apart(store):
    records = [Record("a", "b:c", b"1", due_at=5.5), Record("a", "c", b"2"), Record("a", "é*", b"")]
    for record in [*reversed(records), Record("a:b", "c", b"other")]:
        await store.put(record)
    assert await store.records("a") == records


async def test_one_of_many_takes_a_record(store):
    await store.put(Record("code", "a", b"1"))
    taken = await asyncio.gather(*(store.take("code", "a") for _ in range(10)))
    assert [value for value in taken if value] == [b"1"]


@pytest.mark.parametrize("swept", [False, True])
async def test_an_expired_record_is_absent(rig, store, swept):
    for key in "abc":
        await store.put(Record("code", key, b"old", rig.now + 10, due_at=0))
    rig.now += 9
    await store.sweep()
    assert await store.get("code", "a") == b"old"
    rig.now += 1
    if swept:
        await store.sweep()
    assert await store.get("code", "a") is None
    assert await store.records("code") == await store.claim_due("code", 1, 10) == []
    assert await store.take("code", "a") is None
    assert not await store.publish([], taking=("code", "b"))
    assert await store.put(Record("code", "c", b"new"), replace=False) == b"new"


async def test_due_records_are_claimed_earliest_first_and_held(rig, store):
    async def claim(limit=10):
        return [record.key for record in await store.claim_due("job", 30, limit)]

    for key, due_at in [("a", rig.now), ("b", rig.now - 5), ("c", rig.now + 1), ("d", None)]:
        await store.put(Record("job", key, b"", due_at=due_at))
    assert await claim(1) == ["b"]
    assert sorted(await asyncio.gather(claim(), claim())) == [[], ["a"]]
    rig.now += 29
    assert await claim() == ["c"]
    rig.now += 1
    assert sorted(await claim()) == ["a", "b"]


async def test_every_listener_hears_an_announcement(rig, store):
    heard = []
    store.listen(heard.append)
    await store.announce(Revoked("phone"))
    assert await rig.notices() == [Revoked("phone")]
    assert heard[0] == Revoked("phone")


async def test_what_has_returned_survives_a_crash(rig, store):
    await store.open_session("s", OWNER, "main")
    await store.publish([said("one")], records=[Record("key", "a", b"1")])
    turn = await accept(store, "two")
    store = await rig.crash()
    assert await queued(store, "s") == [(1, "one"), (2, "two")]
    assert await history_texts(store) == ["one", "two"]
    assert await store.get("key", "a") == b"1"
    assert await store.turn_for(OWNER, "two") == turn


async def test_a_failing_store_says_so_tells_nobody_and_recovers(rig, store):
    await store.open_session("s", OWNER, "main")
    await rig.fail(writes=True, reads=True)
    for step in (store.check(), store.publish([said("lost")]), accept(store, "lost")):
        with pytest.raises(StoreUnavailable):
            await step
    with pytest.raises(StoreUnavailable):
        await store.read_queue("s", 0, 1)
    store.ack("s", 1)
    await rig.fail(writes=False)
    await store.check()
    assert await rig.notices(Queued) == []
    assert await history_texts(store) == []
