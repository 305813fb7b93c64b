"""The contract: publishing, history, audiences and unread counts."""

import asyncio

from msgspec import json

from stayline.protocol import OWNER, MessageDeleted, QueuedEvent
from stayline.store.model import Erasure, Live, Post, Progress, Queued, Record, Step
from tests.support.stores import accept, history_texts, queued, said


async def test_a_post_reaches_its_audience_and_nobody_else(rig, store):
    for identity in (OWNER, "ann", "bob"):
        await store.open_session(identity, identity, "main")
    await store.set_member("room", "ann", True)
    await store.publish([said("private"), said("shared", "room")])
    await store.broadcast("room", b"{}")
    await store.set_member("room", "ann", False)
    await store.publish([said("later", "room")])
    assert await queued(store, OWNER) == [(1, "private"), (2, "shared"), (3, "later")]
    assert await queued(store, "ann") == [(1, "shared")]
    assert await queued(store, "bob") == []
    private, shared, live, later = await rig.notices(Queued, Live)
    assert (private.targets, later.targets) == ([(OWNER, 1)], [(OWNER, 3)])
    assert sorted(shared.targets) == [("ann", 1), (OWNER, 2)]
    assert (sorted(live.identities), live.frames) == (["ann", OWNER], [b"{}"])


async def test_concurrent_posts_have_one_order_everywhere(rig, store):
    await store.open_session("s", OWNER, "main")
    await asyncio.gather(
        *(store.publish([said(f"{n}a"), said(f"{n}b")]) for n in range(20)),
        *(accept(store, f"turn{n}") for n in range(5)),
    )
    texts = await history_texts(store)
    assert len(set(texts)) == 45
    assert all(texts.index(f"{n}b") == texts.index(f"{n}a") + 1 for n in range(20))
    told = [(it.targets[0][1], json.decode(it.event)["text"]) for it in await rig.notices(Queued)]
    assert told == await queued(store, "s") == list(enumerate(texts, 1))


async def test_a_post_may_be_only_an_event_or_only_history(store):
    await store.open_session("s", OWNER, "main")
    await store.publish(
        [Post("main", said("event").event), Post("main", None, said("kept").message)]
    )
    assert await queued(store, "s") == [(1, "event")]
    assert await history_texts(store) == ["kept"]


async def test_of_racing_conditional_publishers_one_wins(store):
    await store.put(Record("job", "a", b""))
    for kind, condition in [("key", {"unless": ("key", "a")}), ("done", {"taking": ("job", "a")})]:
        won = await asyncio.gather(
            *(
                store.publish([said(n, kind)], records=[Record(kind, "a", n.encode())], **condition)
                for n in "01234"
            )
        )
        assert won.count(True) == 1
        assert await history_texts(store, kind) == [str(won.index(True))]
        assert await store.get(kind, "a") == b"%d" % won.index(True)
    assert await store.get("job", "a") is None


async def test_a_publish_that_is_called_off_takes_nothing(store):
    await store.put(Record("job", "a", b"1"))
    assert not await store.publish([said("x")], unless=("job", "a"), taking=("job", "a"))
    assert await store.get("job", "a") == b"1"


async def test_history_is_paged_backwards_within_its_conversation(store):
    posts = [said(f"{name} \x00'\"😀", message_id=name) for name in "abcde"]
    await store.publish([*posts[:2], said("x", "notes", "x"), *posts[2:]])
    messages = [post.message for post in posts]
    assert await store.history("main", None, 2) == messages[3:]
    assert await store.history("main", "d", 2) == messages[1:3]
    assert await store.history("main", "a", 2) == await store.history("none", None, 2) == []
    assert await store.history("main", "x", 2) is await store.history("main", "none", 2) is None
    assert await store.message("c") == messages[2]
    assert await store.message("none") is None


async def test_conversations_are_listed_latest_first_with_each_identitys_unread(rig, store):
    async def listed(identity):
        return [(found.key, found.unread) for found in await store.conversations(identity)]

    await store.set_member("room", "ann", True)
    await store.publish([said("a"), said("b")])
    await accept(store, "not a reply")
    rig.now += 1
    await store.publish([said("c", "room")])
    assert await listed(OWNER) == [("room", 1), ("main", 2)]
    await store.mark_read(OWNER, "room")
    await store.mark_read(OWNER, "none")
    await store.publish([said("d", "room")])
    assert await listed(OWNER) == [("room", 1), ("main", 2)]
    assert await listed("ann") == [("room", 2)]
    assert await listed("bob") == []


async def test_a_title_stays_until_another_is_given(rig, store):
    created = rig.now
    for given, kept in [(None, None), ("Notes", "Notes"), (None, "Notes"), ("", "")]:
        await store.save_conversation("notes", given)
        [found] = await store.conversations(OWNER)
        assert (found.title, found.created_at) == (kept, created)
        rig.now += 1


async def test_members_are_sorted_and_without_the_owner(store):
    for identity in ("bob", OWNER, "ann", "bob"):
        await store.set_member("room", identity, True)
    await store.set_member("none", "ann", False)
    assert await store.members("room") == ["ann", "bob"]
    assert [found.key for found in await store.conversations(OWNER)] == ["room"]


async def test_a_conversation_is_deleted_whole_once_its_turns_have_ended(store):
    await store.set_member("room", "ann", True)
    await store.publish([said("kept"), said("gone", "room", "gone")])
    await store.mark_read(OWNER, "room")
    await accept(store, "t", "room")
    assert not await store.delete_conversation("room")
    [claim] = await store.claim_turns(1)
    await store.advance_turn(claim.lease, Step(progress=Progress(status="done")))
    assert not await store.delete_conversation("room")
    ids = [message.message_id for message in await store.oldest_messages("room", 10)]
    await store.erase(Erasure(conversation="room", message_ids=ids, turns=[await store.turn("t")]))
    assert await store.delete_conversation("room")
    assert await store.message("gone") is (await store.turn("t")).text is None
    assert await store.members("room") == await history_texts(store, "room") == []
    assert [found.key for found in await store.conversations(OWNER)] == ["main"]
    await store.publish([said("anew", "room")])
    assert [found.unread for found in await store.conversations(OWNER)] == [1, 1]


async def test_deleting_blanks_its_queued_messages_and_moves_its_sessions_out(rig, store):
    await store.set_member("room", "ann", True)
    for name, identity, key in (("s", OWNER, "room"), ("t", OWNER, "notes"), ("a", "ann", "room")):
        await store.open_session(name, identity, key)
    await store.publish([said("one", "room", "one"), said("kept"), said("two", "room", "two")])
    await store.set_member("room", "ann", False)
    store.ack("s", message_id="two")
    await store.erase(Erasure(conversation="room", message_ids=["one", "two"]))
    await store.delete_conversation("room")
    await store.publish([said("next")])

    async def events(session_id):
        page = await store.read_queue(session_id, 0, 10)
        return [(seq, json.decode(event, type=QueuedEvent)) for seq, event in page.events]

    one, two = (
        MessageDeleted(message_id=id, conversation="room", ts=rig.now) for id in ("one", "two")
    )
    assert await events("a") == [(1, one), (2, two)]
    first, *others = await events("s")
    assert (first, [(seq, it.text) for seq, it in others]) == ((1, one), [(2, "kept"), (4, "next")])
    assert (await store.counts()).queued_events == 9
    assert [await store.session_conversation(name) for name in "stx"] == ["", "notes", ""]
    assert await store.conversation("room") is None
    assert [await store.conversation("main")] == await store.conversations(OWNER)
