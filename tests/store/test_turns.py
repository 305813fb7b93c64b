"""The contract: accepting, leasing, advancing and ending turns."""

import asyncio
from contextlib import suppress

import pytest
from msgspec import structs

from stayline.protocol import OWNER, TurnComplete
from stayline.store.model import (
    REMEMBER_SECONDS,
    Counts,
    Draft,
    LeaseLost,
    Live,
    Post,
    Progress,
    Queued,
    Record,
    Step,
    TooManyTurns,
    TurnCancelled,
    TurnEnded,
    TurnReady,
    TurnState,
    Unfinished,
)
from tests.support.stores import accept, history_texts, new_turn, said

DONE = Step(progress=Progress(status="done"))


async def claim(store, limit=10):
    return {claimed.lease.turn_id: claimed.lease for claimed in await store.claim_turns(limit)}


async def test_a_turn_is_stored_with_its_posts_and_records(rig, store):
    turn = new_turn("t", timezone="Europe/Oslo")
    assert await store.accept_turn(turn, "hi", None, [said("hi")], [Record("a", "b", b"c")]) == turn
    assert await store.turn("t") == TurnState(turn, "hi", Progress(), False)
    assert (await history_texts(store), await store.get("a", "b")) == (["hi"], b"c")
    assert await rig.notices(TurnReady)
    assert await store.turn("none") is await store.turn_audio("t") is None


async def test_a_client_msg_id_names_one_turn_of_one_identity(store):
    first, *others = await asyncio.gather(*(accept(store, n, client_msg_id="c") for n in "abc"))
    assert others == [first, first]
    assert await history_texts(store) == [first.turn_id]
    assert await store.turn_for(OWNER, "c") == first
    assert await store.turn_for("ann", "c") is None
    assert (await accept(store, "hers", "room", "ann", client_msg_id="c")).turn_id == "hers"


async def test_the_limit_counts_one_identitys_unfinished_turns(rig):
    store = await rig.start(waiting_turns=1)
    first = await accept(store, "a")
    with pytest.raises(TooManyTurns):
        await accept(store, "b", "notes")
    assert await history_texts(store, "notes") == []
    assert await accept(store, "again", client_msg_id="a") == first
    await accept(store, "hers", "room", "ann")
    await store.advance_turn((await claim(store))["a"], DONE)
    assert (await accept(store, "b", "notes")).turn_id == "b"


async def test_turns_run_one_at_a_time_in_each_conversation(rig, store):
    for name, conversation in [("a", "main"), ("b", "main"), ("x", "notes"), ("y", "room")]:
        await accept(store, name, conversation)
    leases = await claim(store, 1)
    assert list(leases) == ["a"]
    one, other = await asyncio.gather(claim(store), claim(store))
    assert sorted([*one, *other]) == ["x", "y"]
    await rig.notices()
    await store.advance_turn(leases["a"], DONE)
    assert await rig.notices(TurnEnded, TurnReady) == [TurnEnded("a"), TurnReady()]
    assert list(await claim(store)) == ["b"]


async def test_a_step_is_saved_whole_and_its_live_frames_go_first(rig, store):
    await store.open_session("s", OWNER, "main")
    await store.set_member("room", "ann", True)
    turn, hers = await accept(store, "t"), await accept(store, "hers", "room")
    lease = (await claim(store))["t"]
    await rig.notices()
    progress = Progress(asked=True, draft=Draft("m", "So far"))
    revised = structs.replace(await store.message(turn.message_id), text="revised")
    step = Step(
        progress=progress,
        live=[b"1", b"2"],
        posts=[said("reply")],
        records=[Record("a", "b", b"c")],
        revised=revised,
    )
    await store.advance_turn(lease, step)
    live, event = await rig.notices(Live, Queued)
    assert (live, event.targets) == (Live([OWNER], [b"1", b"2"]), [("s", 3)])
    assert await history_texts(store) == ["revised", "reply"]
    assert await store.get("a", "b") == b"c"
    assert (await store.turn("t")).progress == progress
    both = [Unfinished(turn, progress.draft), Unfinished(hers, None)]
    assert await store.unfinished_turns(OWNER) == both
    assert (await store.open_session("new", OWNER, "main")).turns == both
    assert await store.unfinished_turns("ann") == both[1:]


async def test_a_repeated_step_publishes_nothing_twice(store):
    await accept(store, "t")
    await store.open_session("s", OWNER, "main")
    lease = (await claim(store))["t"]
    reply = Step(progress=Progress(message_ids=["m"]), posts=[said("reply", message_id="m")])
    complete = TurnComplete(message_id="end", conversation="main", ts=0, status="done")
    end = Step(progress=DONE.progress, posts=[Post("main", complete)])
    for step in (reply, reply, end):
        await store.advance_turn(lease, step)
    with suppress(LeaseLost):
        await store.advance_turn(lease, end)
    assert await history_texts(store) == ["t", "reply"]
    assert (await store.read_queue("s", 0, 9)).last_seq == 2


@pytest.mark.parametrize("how", ["released", "server gone"])
async def test_a_turn_passes_on_with_its_progress_and_the_old_lease_is_fenced(rig, store, how):
    await accept(store, "t")
    await accept(store, "next")
    old = (await claim(store))["t"]
    await store.advance_turn(old, Step(progress=Progress(asked=True)))
    assert await store.renew_leases([old]) == []
    if how == "released":
        await rig.notices()
        await store.release_turn(old)
        assert await rig.notices(TurnReady)
    else:
        store = await rig.lose_server()
    [new] = await store.claim_turns(10)
    assert new.lease.number > old.number
    assert new.state.progress.asked
    with pytest.raises(LeaseLost):
        await store.advance_turn(old, Step(progress=DONE.progress, posts=[said("stale")]))
    await store.release_turn(old)
    assert await claim(store) == {}
    assert await store.renew_leases([old, new.lease]) == [old]
    assert await history_texts(store) == ["t", "next"]


async def test_a_cancelled_turn_is_claimed_out_of_order_and_frees_no_other(rig, store):
    for name in "abc":
        await accept(store, name)
    running = await claim(store)
    await rig.notices()
    await store.cancel_turn("b")
    assert await rig.notices() == [TurnCancelled("b"), TurnReady()]
    await store.cancel_turn("a")
    [cancelled] = await store.claim_turns(10)
    assert (cancelled.lease.turn_id, cancelled.state.cancelled) == ("b", True)
    await store.advance_turn(cancelled.lease, DONE)
    assert await claim(store) == {}
    await store.advance_turn(running["a"], DONE)
    assert list(await claim(store)) == ["c"]


async def test_an_ended_turn_never_runs_again_and_is_forgotten_in_time(rig, store):
    await accept(store, "t")
    await accept(store, "waiting", "notes")
    lease = (await claim(store))["t"]
    await store.advance_turn(lease, DONE)
    await store.release_turn(lease)
    await store.cancel_turn("t")
    await store.cancel_turn("none")
    assert await rig.notices(TurnCancelled) == []
    store = await rig.lose_server()
    assert list(await claim(store)) == ["waiting"]
    rig.now += 24 * 3600
    await store.sweep()
    assert await store.turn_for(OWNER, "t")
    rig.now += REMEMBER_SECONDS
    await store.sweep()
    assert await store.turn("t") is await store.turn_for(OWNER, "t") is None
    assert await store.turn("waiting")
    assert await history_texts(store) == ["t"]


@pytest.mark.parametrize("first", ["words", "", None])
async def test_audio_is_kept_until_its_one_transcript_or_the_turns_end(store, first):
    await store.accept_turn(new_turn("t", source="audio"), None, b"\x00\xff", [])
    assert (await store.turn_audio("t"), (await store.turn("t")).text) == (b"\x00\xff", None)
    if first is None:
        await store.advance_turn((await claim(store))["t"], DONE)
    else:
        assert await store.record_transcript("t", first, [said(first)] if first else []) == first
    assert await store.record_transcript("t", "late", [said("late")]) == (first or "")
    assert (await store.turn_audio("t"), (await store.turn("t")).text) == (None, first)
    assert await history_texts(store) == ([first] if first else [])


async def test_the_first_unheard_turn_is_the_oldest_without_a_text(store):
    await accept(store, "typed")
    for name in "ab":
        await store.accept_turn(new_turn(name, source="audio"), None, b"sound", [])
    assert (await store.first_unheard("main"), await store.first_unheard("other")) == ("a", None)
    await store.record_transcript("a", "", [])
    assert await store.first_unheard("main") == "b"


async def test_a_draft_is_found_by_its_id_while_it_is_being_written(store):
    await accept(store, "t")
    lease = (await claim(store))["t"]
    for draft in (Draft("m", "One"), Draft("m", "One two"), Draft("n", "Next")):
        await store.advance_turn(lease, Step(progress=Progress(draft=draft)))
        assert await store.draft(draft.message_id) == draft
    assert await store.draft("m") is None
    await store.advance_turn(lease, DONE)
    assert await store.draft("n") is None


async def test_counts(store):
    await store.open_session("s", OWNER, "main")
    await store.open_session("gone", OWNER, "main")
    for name in "abc":
        await accept(store, name)
    store.ack("s", 1)
    await store.drop_session("gone")
    assert await store.counts() == Counts(sessions=1, queued_events=2, unfinished_turns=3)
