"""`missed` is repeated until the client shows that it has read it."""

import pytest

from stayline.delivery.hub import Hub
from stayline.protocol import OWNER
from stayline.settings.fields import Settings
from tests.delivery.network import Socket
from tests.support.stores import said


@pytest.mark.parametrize(
    ("later", "seq", "message_id", "missed"),
    [
        # Left over from an earlier socket, and sent before `session_restored` was read.
        ("de", 1, None, 2),
        ("de", None, "a", 3),
        ("de", 3, None, 0),
        ("de", None, "d", 0),
        ("", None, "f", 0),
    ],
)
async def test_only_an_ack_past_the_gap_ends_missed(make_rig, later, seq, message_id, missed):
    rig = make_rig()
    store = await rig.start()
    try:
        await store.open_session("s", OWNER, "main")
        await store.publish([said(name, message_id=name) for name in "abc"])
        rig.now += rig.retention.queue_ttl
        await store.publish([said(name, message_id=name) for name in later])
        socket = Socket(Hub(store, Settings().limits()), store, OWNER, ("s", None))
        await socket.read_by_server()
        await store.publish([said("f", message_id="f")])
        await rig.notices()
        socket.tell("ack", seq, message_id)
        socket.cut()
        await socket.reader
        assert (await store.resume_session("s", OWNER, None, 9)).missed == missed
    finally:
        await rig.stop()
