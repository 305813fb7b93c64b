import asyncio
from urllib.parse import quote

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from stayline.app.doctor import Doctor
from stayline.delivery.push.pusher import JOB
from stayline.delivery.push.subscriptions import PER_DEVICE
from stayline.delivery.push.troubles import troubles
from tests.support.push_server import CURVE, PushServer, decrypt, from_base64

DELAY = 60


@pytest.fixture
async def service():
    async with PushServer() as server:
        yield server


@pytest.fixture
async def line(serve, model):
    agent = {"agent": "openai", "agent_url": model.url}
    return await serve(tts="none", push_any_endpoint=True, push_delay=DELAY, **agent)


async def later(line, seconds=DELAY):
    line.clock.skipped += seconds
    await line.services.turns.pusher.send_due()
    await line.services.turns.pusher.settle()


async def jobs(line):
    return await line.services.store.records(JOB)


def test_the_stand_in_decrypts_the_example_of_rfc_8291():
    secret = int.from_bytes(from_base64("q1dXpw3UpT5VOmu_cf_v6ih07Aems3njxI-JWgLcM94"))
    body = from_base64(
        "DGv6ra1nlYgDCS1FRnbzlwAAEABBBP4z9KsN6nGRTbVYI_c7VJSPQTBtkgcy27mlmlMoZIIgDll6e3vCYLocInmY"
        "WAmS6TlzAC8wEqKK6PBru3jl7A_yl95bQpu6cVPTpK4Mqgkf1CXztLVBSt2Ks3oZwbuwXPXLWyouBWLVWGNWQexS"
        "gSxsj_Qulcy4a-fN"
    )
    key, auth = ec.derive_private_key(secret, CURVE), from_base64("BTBZMqHH6r4Tts7J_aSIgg")
    assert decrypt(body, key, auth) == b"When I grow up, I want to be a watermelon"


async def test_what_nobody_saw_is_pushed_once_even_after_a_restart(line, model, service):
    mailbox = await service.subscribe(line)
    model.script("It is **raining**.")
    phone = await line.connect()
    await phone.ask("Weather?")
    await phone.send("ack", seq=3)
    await later(line, DELAY / 2)
    assert mailbox.requests == 0

    await line.restart()
    await later(line)
    await later(line, 3600)
    message_id = phone.all("response_complete")[0]["message_id"]
    assert mailbox.notifications == [
        {
            "title": "Stayline",
            "body": "It is raining.",
            "tag": message_id,
            "navigate": f"{line.url}/?conversation=main&message={message_id}",
        }
    ]
    assert await jobs(line) == []


async def test_a_scheduled_message_is_pushed_and_its_text_can_be_hidden(line, service):
    shown, hidden = await service.subscribe(line), await service.subscribe(line, hide_text=True)
    await line.call("POST", "/api/conversations", {"key": "health", "title": "Clinic"})
    await line.post("Take the pill.", conversation="health", deliver_at=line.clock() + 600)
    await later(line, 601)
    await line.services.turns.announcer.publish_due()
    await later(line)
    assert [(n["title"], n["body"]) for n in shown.notifications + hidden.notifications] == [
        ("Clinic", "Take the pill."),
        ("Stayline", "New message"),
    ]


async def test_each_identity_gets_its_own_messages_and_clears_only_its_own(line, service):
    ada, bob = await line.guest("ada", rooms=["den"]), await line.guest("bob")
    owners, adas, bobs = [await service.subscribe(line, token) for token in (..., ada, bob)]
    private = await line.post("Private")
    shared = await line.post("Seen by Ada", conversation="room_den")
    hers = await line.post("Seen by the owner", conversation="guest_ada")
    for token, messages in ((ada, (private, shared)), (..., (hers,))):
        phone = await line.connect(token=token)
        for message in messages:
            await phone.send("seen", message_id=message["message_id"])
        await phone.sync()
    await later(line)
    assert sorted(owners.bodies) == ["Private", "Seen by Ada"]
    assert adas.bodies == ["Seen by the owner"]
    assert bobs.requests == 0


async def test_nothing_is_pushed_that_is_withheld_a_peers_deleted_or_out_of_reach(line, service):
    await line.post("Before anyone subscribed")
    assert await jobs(line) == []
    owners = await service.subscribe(line)
    await line.services.turns.policy.override("quiet", False)
    await line.post("Withheld", conversation="quiet")
    await line.call("POST", "/voice/chat/text", {"text": "Withheld", "conversation": "quiet"})
    peer = {"channel": "c", "account_id": "a", "peer_kind": "dm", "peer_id": "p"}
    await line.call("POST", "/v1/chat/inbound", {**peer, "text": "Hi"})
    await line.post("Deleted", conversation="gone")
    await line.call("DELETE", "/api/conversations/gone")
    adas = await service.subscribe(line, await line.guest("ada", rooms=["den"]))
    await line.post("After Ada left", conversation="room_den")
    await line.call("DELETE", "/api/rooms/den/members/ada")
    await later(line)
    assert (owners.bodies, adas.bodies) == (["After Ada left"], [])


@pytest.mark.parametrize("status", [404, 410])
async def test_a_subscription_that_is_gone_is_removed(line, service, status):
    mailbox = await service.subscribe(line)
    mailbox.refusals = [(status, {})]
    for text in ("One", "Two"):
        await line.post(text)
        await later(line)
    assert mailbox.requests == 1
    assert await line.services.turns.pusher.subscriptions.all() == {}


async def test_a_busy_service_is_tried_again_when_it_says_and_a_redirect_never(line, service):
    busy, moved, other = [await service.subscribe(line) for _ in range(3)]
    busy.refusals = [(503, {}), (429, {"Retry-After": "600"})]
    moved.refusals = [(307, {"Location": other.subscription["endpoint"]})]
    await line.post("Hello")
    for seconds, requests in ((DELAY, 1), (6, 2), (500, 2), (101, 3), (3600, 3)):
        await later(line, seconds)
        assert busy.requests == requests
    assert (busy.bodies, moved.requests, other.requests) == (["Hello"], 1, 1)


@pytest.mark.parametrize(
    ("refusal", "words"),
    [
        ((403, {}, '{"reason":"BadJwtToken"}'), "HTTP 403 BadJwtToken. Check this machine's clock"),
        ((406, {"X-WNS-Status": "channelthrottled"}), "HTTP 406 channelthrottled. The service is"),
        ((401, {}, '{"errno":109,"message":"Invalid token"}'), "HTTP 401 Invalid token. Check"),
        ((502, {}, "<HTML><TITLE>Bad\n\x1bgateway</TITLE>"), "HTTP 502 Bad gateway."),
        ((500, {}, f"No /send/0 for {'eyJ0' * 20}, sorry"), "HTTP 500 No /... for ..., sorry."),
    ],
)
async def test_a_refusal_is_logged_with_its_reason_shown_by_doctor_and_tried_again(
    line, service, caplog, refusal, words
):
    mailbox = await service.subscribe(line)
    mailbox.refusals = [refusal]
    await line.post("Hello")
    await later(line)
    assert f"A push through 127.0.0.1 failed: {words}" in caplog.text
    doctor = Doctor(line.settings, {})
    doctor._opened = line.services.store
    assert [verdict async for verdict, text in doctor._check_push() if words in text] == ["warning"]

    await later(line, 6)
    assert (mailbox.bodies, await troubles(line.services.store)) == (["Hello"], [])


async def test_a_subscription_made_with_another_key_is_not_tried_again(line, service):
    for refusal in (
        (403, {}, '{"reason":"VapidPkHashMismatch"}'),
        (401, {}, '{"errno":109,"message":"VAPID public key mismatch"}'),
        (403, {}, "the VAPID credentials in the authorization header do not correspond to the"),
    ):
        (await service.subscribe(line)).refusals = [refusal]
    await line.post("Hello")
    await later(line)
    assert await jobs(line) == []
    assert ["another key" in text for text in await troubles(line.services.store)] == [True] * 3


async def test_a_push_that_got_no_answer_is_kept_until_it_is_seen(line, service):
    async with await asyncio.start_server(lambda _, out: out.close(), "127.0.0.1", 0) as mute:
        await service.subscribe(
            line, endpoint=f"http://127.0.0.1:{mute.sockets[0].getsockname()[1]}/"
        )
        posted = await line.post("Hello")
        await later(line)
    assert len(await jobs(line)) == 1
    phone = await line.connect()
    await phone.send("seen", message_id=posted["message_id"])
    await phone.sync()
    assert await jobs(line) == []


async def test_a_subscription_ends_with_its_device_or_when_its_user_says(line, service):
    lost = await line.call("POST", "/api/devices", {"name": "Lost", "role": "owner"})
    revoked, dropped = await service.subscribe(line, lost["token"]), await service.subscribe(line)
    kept = await service.subscribe(line)
    await line.post("Hello")
    await line.call("DELETE", f"/api/devices/{lost['device_id']}")
    await line.call("DELETE", "/api/push", dropped.subscription)
    await line.call("DELETE", "/api/push", kept.subscription, token=await line.guest("ada"))
    await later(line)
    assert (revoked.requests, dropped.requests, kept.requests) == (0, 0, 1)

    await line.restart(token="another-token-for-the-owner")
    assert await line.services.turns.pusher.subscriptions.all() == {}


async def test_a_device_keeps_only_its_newest_subscriptions(line, service):
    mailboxes = [await service.subscribe(line) for _ in range(PER_DEVICE + 1)]
    await line.call("PUT", "/api/push", mailboxes[-1].subscription)
    await line.post("Hello")
    await later(line)
    assert [mailbox.requests for mailbox in mailboxes] == [0] + [1] * PER_DEVICE


async def test_the_longest_message_in_the_longest_conversation_fits(line, service):
    mailbox, key = await service.subscribe(line), "𠀀" * 100
    await line.call("POST", "/api/conversations", {"key": key, "title": "\1" * 100})
    await line.post("\1😀" * 5000, conversation=key, speak=False)
    await later(line)
    [notification] = mailbox.notifications
    assert notification["body"].endswith("…")
    assert quote(key) in notification["navigate"]


@pytest.mark.parametrize("keys", [{"p256dh": "AAAA"}, {"p256dh": "é"}, {"auth": "AAAA"}])
async def test_keys_that_cannot_work_are_refused(line, service, keys):
    body = service.mailbox("").subscription
    response = await line.request("PUT", "/api/push", json=body | {"keys": body["keys"] | keys})
    assert (response.status, b"P-256" in response.data) == (400, True)
