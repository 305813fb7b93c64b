"""Downstream faults, over real sockets: everything arrives once and in order, or is `missed`."""

import asyncio
import socket

import aiohttp
import pytest

from tests.support.phone import PATIENCE, Phone


def pending(phone):
    return [(event["seq"], event.get("text")) for event in phone.hello["pending_messages"]]


async def post_many(line, texts):
    for start in range(0, len(texts), 50):
        await asyncio.gather(*(line.post(text) for text in texts[start : start + 50]))


async def test_a_silent_socket_that_closes_late_does_not_disturb_its_successor(line):
    first = await line.connect()
    second = await line.resume(first)
    assert await first.closed() == 4001
    await line.post("one")
    await second.until("server_message", seq=1, text="one")
    second.cut()

    assert pending(await line.resume(second)) == [(1, "one")]


async def test_a_session_without_any_event_resumes(line):
    phone = await line.connect()
    phone.cut()
    hello = (await line.resume(phone, last_seq=0)).hello
    assert (hello["type"], hello["state"], hello["missed"]) == ("session_restored", "idle", 0)


async def test_being_quiet_for_longer_than_either_ttl_costs_nothing(line):
    phone = await line.connect()
    await line.post("one")
    await phone.send("ack", seq=(await phone.until("server_message"))["seq"])
    await phone.sync()
    await line.advance(2 * 3600)
    phone.cut()

    back = await line.resume(phone)
    assert (back.hello["type"], back.hello["missed"], pending(back)) == ("session_restored", 0, [])


async def test_events_come_again_until_they_are_acked_by_seq_or_by_id(line):
    phone = await line.connect()
    ids = [(await line.post(text))["message_id"] for text in "abcd"]
    phone.cut()
    for _ in range(2):
        phone = await line.resume(phone)
        assert pending(phone) == [(1, "a"), (2, "b"), (3, "c"), (4, "d")]
    await phone.send("ack", seq=1)
    await phone.send("ack", message_id=ids[2])
    await phone.sync()

    assert pending(await line.resume(phone)) == [(2, "b"), (4, "d")]
    assert pending(await line.resume(phone, last_seq=2)) == [(4, "d")]


async def test_events_published_during_a_long_replay_follow_it_without_a_hole(line):
    phone = await line.connect()
    phone.cut()
    await post_many(line, ["old"] * 450)
    posting = asyncio.create_task(post_many(line, ["new"] * 100))
    back = await line.resume(phone)
    await back.until("server_message", seq=550)
    await posting

    assert len(pending(back)) == 200
    events = back.hello["pending_messages"] + back.all("server_message")
    assert [event["seq"] for event in events] == list(range(1, 551))
    assert [event["text"] for event in events] == ["old"] * 450 + ["new"] * 100


async def test_fifty_messages_at_once_have_one_order_everywhere(line):
    phones = [await line.connect(), await line.connect()]
    await post_many(line, [str(number) for number in range(50)])
    stored = [message["message_id"] for message in await line.history()]
    for phone in phones:
        await phone.until("server_message", seq=50)
        assert [event["message_id"] for event in phone.all("server_message")] == stored


async def test_what_outlived_the_queue_is_missed_until_the_client_has_been_told(line):
    phone = await line.connect()
    phone.cut()
    await post_many(line, ["old", "old"])
    await line.advance(301)
    await line.post("new")

    for _ in range(2):
        phone = await line.resume(phone)
        assert (phone.hello["missed"], pending(phone)) == (2, [(3, "new")])
    assert len(await line.history()) == 3
    await phone.send("ack", message_id=phone.hello["pending_messages"][0]["message_id"])
    await phone.sync()
    assert (await line.resume(phone)).hello["missed"] == 0


async def test_a_full_queue_counts_its_oldest_events_as_missed(serve):
    line = await serve(tts="none", max_queue_events=3)
    phone = await line.connect()
    for text in "abcde":
        await line.post(text)

    back = await line.resume(phone, last_seq=1)
    assert (back.hello["missed"], pending(back)) == (1, [(3, "c"), (4, "d"), (5, "e")])


async def test_a_session_survives_five_idle_minutes_but_not_an_hour(line):
    phone = await line.connect()
    await line.post("kept")
    await line.restart()
    await line.advance(300)
    assert (await line.resume(phone)).session_id == phone.session_id
    await line.restart()
    await line.advance(3601)

    fresh = await line.resume(phone)
    assert [frame["type"] for frame in fresh.seen] == ["session_expired", "ready"]
    assert fresh.seen[0]["session_id"] == phone.session_id != fresh.session_id
    assert [message["text"] for message in await line.history()] == ["kept"]


async def test_a_client_ahead_of_the_server_is_told_to_resync(line):
    phone = await line.connect()
    fresh = await line.resume(phone, last_seq=40)
    assert (fresh.seen[0]["type"], fresh.seen[0]["reason"]) == ("session_expired", "resync")
    await line.post("next")
    await fresh.until("server_message", seq=1, text="next")

    await fresh.send("ack", seq=40)
    assert (await fresh.next())["code"] == "bad_ack"
    assert pending(await line.resume(fresh)) == [(1, "next")]


async def test_a_reconnect_frame_does_the_same_as_the_query(line):
    old = await line.connect()
    await line.post("a")
    await line.post("b")
    phone = await line.connect()
    for _ in range(2):
        await phone.send("reconnect", session_id=old.session_id, last_seq=1)
        await phone.greeted()
        assert pending(phone) == [(2, "b")]
    assert await old.closed() == 4001
    await line.post("c")
    await phone.until("server_message", seq=3, text="c")

    await phone.send("reconnect", session_id="unknown")
    assert (await phone.greeted())["type"] == "ready"


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr("stayline.delivery.link._UNDECIDED_SECONDS", 3600)


@pytest.mark.parametrize("query", [{}, {"ack": "auto"}])
async def test_an_event_does_not_cross_a_reconnect_frame(line, patient, query):
    old = await line.connect()
    phone = await line.connect(autoping=False, **query)
    await line.post("once")
    ping = await phone.socket.receive()
    assert ping.type is aiohttp.WSMsgType.PING
    await phone.send("reconnect", session_id=old.session_id)
    await phone.socket.pong(ping.data)

    assert (await phone.next())["type"] == "session_restored"
    assert [event["text"] for event in phone.seen[-1]["pending_messages"]] == ["once"]


async def test_an_ack_ahead_of_a_reconnect_frame_cannot_lose_an_unsent_event(line, patient):
    old = await line.connect()
    await line.post("had")
    phone = await line.connect(autoping=False)
    spare = phone.session_id
    await line.post("unsent")
    assert (await phone.socket.receive(PATIENCE)).type is aiohttp.WSMsgType.PING
    # It means the older session's first event, but the new one has an event 1 too.
    await phone.send("ack", seq=1)
    await phone.send("reconnect", session_id=old.session_id, last_seq=1)
    await phone.greeted()
    assert pending(phone) == [(2, "unsent")]

    await phone.sync()
    assert (await line.connect(session_id=spare)).hello["type"] == "ready"


async def test_a_client_that_stays_in_its_new_session_gets_what_was_held_back(line, patient):
    await line.connect()
    phone = await line.connect(autoping=False, ack="auto")
    await line.post("held")
    await phone.socket.pong((await phone.socket.receive()).data)
    await phone.until("server_message", seq=1, text="held")
    # That pong came before the event, so it is no ack.
    assert pending(await line.resume(phone)) == [(1, "held")]


async def test_a_client_that_answers_no_ping_is_not_waited_for_long(line, monkeypatch):
    await line.connect()
    monkeypatch.setattr("stayline.delivery.link._UNDECIDED_SECONDS", 0.2)
    phone = await line.connect(autoping=False)
    await line.post("held")
    while (message := await phone.socket.receive(PATIENCE)).type is aiohttp.WSMsgType.PING:
        pass
    assert message.json()["text"] == "held"


async def test_what_was_acked_before_a_reconnect_frame_does_not_come_again(line):
    old = await line.connect()
    await line.post("earlier")
    phone = await line.connect()
    for text in ("acked", "unacked"):
        await line.post(text)
        await phone.until("server_message")
    await phone.send("ack", seq=1)
    await phone.send("reconnect", session_id=old.session_id)
    await phone.greeted()
    assert (phone.hello["missed"], pending(phone)) == (0, [(1, "earlier"), (3, "unacked")])


async def test_with_ack_auto_only_an_answered_ping_acks(line):
    phone = await line.connect(ack="auto", autoping=False)
    await line.post("answered")
    await phone.until("server_message")
    ping = await phone.socket.receive()
    await line.post("unanswered")
    await phone.until("server_message")
    await phone.socket.pong(ping.data)
    assert (await phone.socket.receive()).type is aiohttp.WSMsgType.PING
    await phone.sync()

    assert pending(await line.resume(phone)) == [(2, "unanswered")]


async def test_the_heartbeat_closes_a_dead_socket_and_spares_a_live_one(line):
    dead, alive = await line.connect(autoping=False), await line.connect(autoping=False)
    for _ in range(2):
        await line.services.hub.beat()
    for phone in (dead, alive):
        ping = await phone.socket.receive()
        assert ping.type is aiohttp.WSMsgType.PING
    await alive.socket.pong(ping.data)
    await alive.sync()
    await line.services.hub.beat()

    assert await dead.closed() == 1001
    await alive.sync()


async def test_a_client_that_stops_reading_is_closed_and_can_resume(serve):
    line = await serve(tts="none", write_timeout=0.3)
    stuck = await line.connect()
    transport = stuck.socket._conn.transport
    transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    transport.pause_reading()
    [link] = line.services.hub.links
    most_buffered = 0
    for _ in range(200):
        await line.post("x" * 60_000, speak=False)
        most_buffered = max(most_buffered, link._buffered)
    await link.flushed()
    assert link.closing
    assert most_buffered < 2 * 2**20

    await line.restart(write_timeout=30)
    back = await line.resume(stuck)
    await back.until("server_message", seq=200)
    assert len(pending(back)) + len(back.replies) == 200


async def test_a_stalled_client_does_not_hold_up_another(line):
    stuck, reader = await line.connect(), await line.connect()
    stuck.socket._conn.transport.pause_reading()
    for seq in range(1, 151):
        await line.post("x" * 60_000, speak=False)
        await reader.until("server_message", seq=seq)
    assert not any(link.closing for link in line.services.hub.links)
    stuck.cut()


async def test_the_token_may_be_in_the_header(line):
    headers = {"Authorization": f"Bearer {line.token}"}
    phone = Phone(await line.http.ws_connect(f"{line.url}/voice/stream", headers=headers))
    assert (await phone.greeted())["protocol"] == 1
