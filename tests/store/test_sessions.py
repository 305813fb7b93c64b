"""The contract: sessions, their queues and their uploads."""

import asyncio

import pytest

from stayline.protocol import OWNER
from stayline.store.base import ATTACHED_SECONDS
from stayline.store.model import (
    PAGE_BYTES,
    AheadOfStore,
    QueuePage,
    TakenOver,
    TooManySessions,
    Upload,
)
from tests.support.stores import accept, history_texts, numbered_texts, queued, said


@pytest.fixture
async def store(rig):
    """With the owner's session "s"."""
    store = await rig.start(queue_events=5, sessions=3, queue_ttl=300, session_ttl=3600)
    await store.open_session("s", OWNER, "main")
    return store


async def say(store, texts):
    await store.publish([said(text, message_id=text) for text in texts])


async def resume(store, last_seq=None, limit=100):
    return await store.resume_session("s", OWNER, last_seq, limit)


def upload(size, client_msg_id="u", **fields):
    return Upload(
        client_msg_id=client_msg_id, format="pcm16", sample_rate=8000, size=size, **fields
    )


async def test_each_session_numbers_events_from_its_own_start(store):
    await say(store, "a")
    new = await store.open_session("t", OWNER, "notes")
    assert (new.generation, new.conversation, new.missed, new.upload) == (1, "notes", 0, None)
    assert new.page == QueuePage(0, 0, [], False)
    await say(store, "b")
    assert await queued(store, "s") == [(1, "a"), (2, "b")]
    assert await queued(store, "t") == [(1, "b")]


async def test_resuming_acks_reads_and_takes_over(rig, store):
    await say(store, "abcd")
    attached = await resume(store, 1, limit=2)
    assert numbered_texts(attached.page) == [(2, "b"), (3, "c")]
    assert (attached.page.last_seq, attached.page.has_more) == (4, True)
    assert (attached.generation, attached.conversation, attached.missed) == (2, "main", 0)
    racing = await asyncio.gather(resume(store), resume(store))
    assert sorted(attached.generation for attached in racing) == [3, 4]
    assert await rig.notices(TakenOver) == [TakenOver("s", number) for number in (2, 3, 4)]


async def test_a_refused_resume_changes_nothing(rig, store):
    await say(store, "a")
    assert await store.resume_session("unknown", OWNER, None, 10) is None
    assert await store.resume_session("s", "guest", 1, 10) is None
    with pytest.raises(AheadOfStore):
        await resume(store, 2)
    assert await rig.notices(TakenOver) == []
    assert await store.touch_sessions([("s", 1)], True) == {"s": 1}
    assert await queued(store, "s") == [(1, "a")]


async def test_a_page_ends_at_its_count_or_size_but_holds_an_event(store):
    await store.publish([said("a"), said("b" * PAGE_BYTES), said("c"), said("d")])
    for after, limit, seqs, more in [
        *[(0, 9, [1], True), (1, 9, [2], True), (2, 1, [3], True)],
        *[(2, 2, [3, 4], False), (4, 9, [], False)],
    ]:
        page = await store.read_queue("s", after, limit)
        assert ([seq for seq, _ in page.events], page.has_more, page.last_seq) == (seqs, more, 4)


async def test_acks_take_effect_before_a_resume(store):
    await store.open_session("t", OWNER, "main")
    await say(store, "abcde")
    store.ack("s", 2)
    store.ack("s", 1)
    store.ack("s", message_id="d")
    store.ack("s", message_id="unknown")
    store.ack("unknown", 5, "e")
    assert numbered_texts((await resume(store)).page) == [(3, "c"), (5, "e")]
    assert len(await queued(store, "t")) == 5


async def test_a_full_queue_counts_its_oldest_as_missed_until_they_are_acked(store):
    await say(store, "abcdefgh")
    for _ in range(2):
        attached = await resume(store)
        assert (attached.missed, attached.page.missed_through) == (3, 3)
        assert [seq for seq, _ in attached.page.events] == [4, 5, 6, 7, 8]
    assert (await resume(store, 1)).missed == 2
    store.ack("s", 3)
    attached = await resume(store)
    assert (attached.missed, attached.page.missed_through) == (0, 0)


@pytest.mark.parametrize("swept", [False, True])
async def test_aged_events_are_missed_unless_acked_and_stay_in_the_history(rig, store, swept):
    await say(store, "abc")
    store.ack("s", message_id="b")
    await resume(store)
    rig.now += 1
    await say(store, "d")
    rig.now += 299
    if swept:
        await store.sweep()
        assert (await store.read_queue("s", 0, 9)).missed_through == 3
    attached = await resume(store)
    assert (attached.missed, numbered_texts(attached.page)) == (2, [(4, "d")])
    assert await history_texts(store) == list("abcd")


@pytest.mark.parametrize("swept", [False, True])
async def test_an_idle_session_expires_for_good(rig, store, swept):
    await store.open_session("t", OWNER, "main")
    rig.now += 3599
    assert await store.touch_sessions([("t", 1), ("s", 0), ("none", 1)], False) == {"t": 0}
    rig.now += 1
    if swept:
        await store.sweep()
    await say(store, "a")
    assert await store.touch_sessions([("s", 1), ("t", 1)], True) == {"t": 1}
    assert await resume(store) is None
    assert await store.read_queue("s", 0, 9) is None


async def test_a_session_that_was_passed_over_never_returns_with_a_hole(rig, store):
    rig.now += 3600
    await say(store, "a")
    rig.now -= 60  # The machine's clock is corrected.
    attached = await resume(store)
    assert attached is None or attached.page.last_seq == 1


@pytest.mark.parametrize("swept", [False, True])
async def test_a_removed_session_leaves_nothing_to_the_next(rig, store, swept):
    await say(store, "a")
    await store.save_upload("s", 1, upload(2), b"12")
    if swept:
        rig.now += 3600
        await store.sweep()
    else:
        await store.drop_session("s")
    await store.open_session("t", OWNER, "main")
    assert await resume(store) is None
    assert await store.load_upload("s") is await store.load_upload("t") is None
    assert await queued(store, "t") == []


async def test_at_the_limit_the_idlest_unconnected_session_makes_room(rig, store):
    for name in "tu":
        await store.open_session(name, OWNER, "main")
    with pytest.raises(TooManySessions):
        await store.open_session("v", OWNER, "main")
    await store.open_session("theirs", "guest", "guest_guest")
    for name in "ut":
        rig.now += 1
        await store.touch_sessions([(name, 1)], attached=False)
    await store.open_session("v", OWNER, "main")
    assert set(await store.touch_sessions([(name, 1) for name in "stuv"], True)) == set("stv")


async def test_a_session_that_nobody_touches_stops_counting_as_connected(rig, store):
    rig.now += 1
    for name in "tu":
        await store.open_session(name, OWNER, "main")
    rig.now += ATTACHED_SECONDS - 1
    await store.open_session("v", OWNER, "main")
    assert await resume(store) is None


async def test_an_upload_grows_goes_back_and_forgets_its_start(rig, store):
    for state, tail, whole in [
        (upload(4), b"0123", b"0123"),
        (upload(8, transcript="so far"), b"4567", b"01234567"),
        (upload(8), b"", b"01234567"),
        (upload(7), b"xy", b"01234xy"),
        (upload(2), b"", b"01"),
        (upload(6, kept_from=1), b"abcd", b"1abcd"),
        (upload(7, kept_from=4), b"e", b"cde"),
        (upload(22, kept_from=20), b"fg", b"fg"),
        (upload(1, "another"), b"z", b"z"),
    ]:
        await store.save_upload("s", 1, state, tail)
        assert await store.load_upload("s") == (state, whole)
    assert await (await rig.crash()).load_upload("s") == (state, whole)


async def test_only_the_newest_generation_changes_the_upload(store):
    await store.save_upload("s", 1, upload(2), b"12")
    assert (await resume(store)).upload == upload(2)
    await store.save_upload("s", 1, upload(3), b"3")
    await store.save_upload("s", 1, None)
    assert await store.load_upload("s") == (upload(2), b"12")
    await store.save_upload("s", 2, None)
    assert await store.load_upload("s") is None


async def test_accepting_a_turn_settles_its_session(store):
    await store.publish([said("news", "notes")])
    await store.save_upload("s", 1, upload(2), b"12")
    await accept(store, "typed", "notes", session_id="s")
    attached = await resume(store)
    assert (attached.conversation, attached.upload) == ("notes", upload(2))
    assert [open_turn.turn.turn_id for open_turn in attached.turns] == ["typed"]
    assert [found.unread for found in await store.conversations(OWNER)] == [0]
    await accept(store, "u", session_id="s")
    assert await store.load_upload("s") is None


async def test_acks_are_carried_to_the_same_identitys_session_but_misses_are_not(rig):
    store = await rig.start()
    await store.set_member("main", "ann", True)
    for name, identity in (("old", "ann"), ("other", OWNER)):
        await store.open_session(name, identity, "main")
    await store.publish([said("before")])
    assert (await store.open_session("new", "ann", "main")).has_elders
    await store.publish([said("missed")])
    rig.now += 200
    await store.publish([said(text, message_id=text) for text in ("a", "b", "c")])
    rig.now += 200
    await store.resume_session("new", "ann", None, 10)
    store.ack("new", message_id="b")
    for target in ("old", "other", "unknown"):
        await store.carry_acks("new", target)

    assert await queued(store, "old") == [(1, "before"), (2, "missed"), (3, "a"), (5, "c")]
    assert len(await queued(store, "other")) == 5
    assert (await store.counts()).queued_events == 11
