"""What a revoked device, a removed guest and a guest in a room can no longer do."""

import asyncio

from tests.support.model_server import Status


async def test_a_revoked_device_has_no_way_back_in_and_its_turns_stop(line, model):
    link = {"code": (await line.link()).partition("=")[2]}
    lost = await line.call("POST", "/api/pair", link)
    its_code = await line.call("POST", "/api/pairings", {}, token=lost["token"])
    owners_code = await line.call("POST", "/api/pairings", {})
    model.script(asyncio.Event())
    owner, phone = await line.connect(), await line.connect(token=lost["token"])
    for text in ("Running", "Waiting"):
        await phone.send("text", content=text)
        await phone.until("accepted")
    await model.wait_for_requests(1)
    begun, revoked = asyncio.Event(), asyncio.Event()

    async def slow_body():
        yield b'{"name": "Back door", '
        await line.call("GET", "/api/me")
        begun.set()
        await revoked.wait()
        yield b'"role": "owner"}'

    slow = line.request("POST", "/api/devices", data=slow_body(), token=lost["token"])
    slow = asyncio.create_task(slow)
    await begun.wait()
    await line.call("DELETE", f"/api/devices/{lost['device_id']}")
    revoked.set()

    assert (await slow).status == 401
    tries = [await line.request("POST", "/api/pair", json=c) for c in (link, its_code, owners_code)]
    assert [response.status for response in tries] == [401, 401, 201]
    for _ in range(2):
        await owner.until("turn_complete", status="cancelled")
    assert model.prompts == ["Running"]


async def test_a_removed_guest_cannot_finish_an_upload_and_is_not_stuck_in_the_room(line):
    ada = await line.connect(token=await line.guest("ada", rooms=["den"]))
    await ada.ask("Hello", room="den")
    await ada.send("audio_start", format="pcm16")
    await ada.sync()
    await line.services.hub.links[0].settle()
    await line.call("DELETE", "/api/rooms/den/members/ada")

    await ada.send("audio_end")
    await ada.until("error", code="forbidden")
    await ada.send("text", content="For the room")
    await ada.until("error", code="forbidden")
    assert (await ada.ask("Hello"))["conversation"] == "guest_ada"


async def test_a_guest_cannot_cancel_the_owners_turn_in_a_room(line, model):
    model.script(go_on := asyncio.Event(), "Done.")
    owner = await line.connect()
    ada = await line.connect(token=await line.guest("ada", rooms=["den"]))
    await owner.send("text", content="Go", room="den")
    await ada.send("cancel", turn_id=(await ada.until("user_message"))["turn_id"])
    await ada.until("error", code="unknown_turn")
    go_on.set()
    assert (await ada.until("turn_complete"))["status"] == "done"


async def test_a_guest_sees_and_cancels_only_their_own_reminders(serve):
    line = await serve(tts="none")
    ada = await line.connect(token=await line.guest("ada"))
    await line.post("A surprise", conversation="guest_ada", deliver_at=line.clock() + 60)
    for words in ("Remind me in an hour to stretch", "List my reminders", "Cancel all reminders"):
        await ada.ask(words)
    assert "stretch" in ada.replies[1]
    assert "surprise" not in str(ada.seen)
    assert [message.text for message in await line.services.announcer.scheduled()] == ["A surprise"]


async def test_a_guest_is_not_told_the_agents_address_or_its_providers_words(line, model):
    model.script(Status(429, {"error": {"message": "Quota of the owner's account"}}))
    token = await line.guest("ada")
    end = await (await line.connect(token=token)).ask("Hello")
    assert end["status"] == "failed"
    for told in (str(end), str(await line.history("guest_ada", token=token))):
        assert "127.0.0.1" not in told
        assert "Quota" not in told


async def test_one_identitys_uploads_share_an_allowance(serve):
    line = await serve(tts="none", max_upload_bytes=1000)
    phones = [await line.connect() for _ in range(5)]
    for phone, link in zip(phones, line.services.hub.links, strict=True):
        await phone.send("audio_start", format="webm")
        await phone.stream(bytes(1000))
        if phone is not phones[-1]:
            await phone.sync()
            await link.settle()
    await phone.until("error", code="too_many_uploads", retry=True)
    ada = await line.connect(token=await line.guest("ada"))
    await ada.upload(bytes(1000))
    await ada.until("accepted")

    await phones[0].upload(b"")
    await phones[0].until("accepted")
    await phone.upload(bytes(1000))
    await phone.until("accepted")
