"""The contract: what a guest can make the store keep."""

import pytest
from msgspec import json

from stayline.protocol import OWNER
from stayline.store.model import GUEST_UPLOADS, TURN_BYTES, Progress, QuotaSpent, Step, Upload
from tests.support.stores import accept, new_turn, said

DAY = 24 * 3600


async def test_a_quota_is_one_guests_and_lasts_a_day_from_its_first_use(rig):
    store = await rig.start(guest_bytes=2 * TURN_BYTES)
    first = await accept(store, "first", "guest_ann", "ann")
    rig.now += DAY - 1
    await store.spend("ann", TURN_BYTES)
    store = await rig.start()

    with pytest.raises(QuotaSpent, match="within 1 h"):
        await accept(store, "refused", "guest_ann", "ann")
    assert await store.turn("refused") is None
    assert await accept(store, "first", "guest_ann", "ann") == first
    for identity in ("bob", OWNER, OWNER):
        await store.spend(identity, 10**9)
    rig.now += 1
    await accept(store, "refused", "guest_ann", "ann")


async def test_a_turn_counts_its_transcript_and_its_reply_once_each(rig):
    heard, reply = said("heard", "guest_ann"), said("reply", "guest_ann")
    size = TURN_BYTES + sum(len(json.encode(post.message)) for post in (heard, reply))
    store = await rig.start(guest_bytes=size + 1)
    await store.accept_turn(new_turn("t", "guest_ann", "ann"), None, b"audio", [])
    [claim] = await store.claim_turns(1)
    for _ in range(2):
        await store.record_transcript("t", "heard", [heard])
        await store.advance_turn(claim.lease, Step(progress=Progress(), posts=[reply]))

    await store.spend("ann", 1)
    with pytest.raises(QuotaSpent):
        await store.spend("ann", 0)
    await store.advance_turn(claim.lease, Step(progress=Progress(), posts=[said("x", "guest_ann")]))
    assert len(await store.history("guest_ann", None, 10)) == 3


@pytest.mark.parametrize("identity", ["ann", OWNER])
async def test_only_a_few_of_a_guests_uploads_are_stored_and_none_in_part(store, identity):
    async def save(session, size):
        upload = Upload(client_msg_id="m", format="pcm16", sample_rate=16000, size=size)
        await store.save_upload(session, 1, upload, b"ab")
        return await store.load_upload(session) is not None

    sessions = [str(number) for number in range(GUEST_UPLOADS + 1)]
    for session in sessions:
        await store.open_session(session, identity, "main")
    stored = [await save(session, 2) for session in sessions]
    assert stored == [True] * GUEST_UPLOADS + [identity == OWNER]
    assert await save("0", 4)

    await store.drop_session("0")
    assert await save(sessions[-1], 4) == (identity == OWNER)
    assert await save(sessions[-1], 2)
