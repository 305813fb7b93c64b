import asyncio


async def test_a_guest_has_a_conversation_and_a_context_of_their_own(line, model):
    owner, token = await line.connect(), await line.guest("Ada")
    await owner.ask("My secret")
    ada, bo = await line.connect(token=token), await line.connect(token=await line.guest("bo"))

    assert (await ada.ask("Hello", identity="owner"))["conversation"] == "guest_ada"
    assert "secret" not in str(model.requests[-1])
    assert (await line.conversations(token=token)).keys() == {"guest_ada"}
    await bo.sync()
    assert [frame["type"] for frame in bo.seen] == ["ready", "pong"]
    assert (await line.post("For the owner"))["conversation"] == "main"


async def test_a_client_msg_id_belongs_to_one_identity(line, model):
    await (await line.connect()).ask("Mine", client_msg_id="1")
    await (await line.connect(token=await line.guest("ada"))).ask("Hers", client_msg_id="1")
    assert model.prompts == ["Mine", "Hers"]


async def test_a_room_is_shared_by_its_members_until_they_are_removed(line):
    owner = await line.connect()
    assert (await owner.ask("Alone", room="den"))["conversation"] == "main"
    token = await line.guest("ada", rooms=["Den"])
    ada, bo = await line.connect(token=token), await line.connect(token=await line.guest("bo"))
    assert (await owner.ask("Together", room="den"))["conversation"] == "room_den"
    await ada.until("user_message", text="Together", identity="owner")
    await bo.send("text", content="Me too", room="den")
    await bo.until("error", code="forbidden")

    await line.call("PUT", "/api/rooms/den/members/bo")
    await line.call("DELETE", "/api/rooms/den/members/ada")
    await bo.ask("Me too", conversation="room_den")
    await ada.sync()
    assert "Me too" not in str(ada.seen)
    path = "/api/conversations/room_den/messages"
    assert (await line.request("GET", path, token=token)).status == 403


async def test_guests_invited_under_one_name_are_not_one_guest(line):
    body = {"name": "Phone", "role": "guest"}
    first, second = [await line.call("POST", "/api/devices", body) for _ in range(2)]
    assert first["identity"] != second["identity"]
    refused = await line.request("POST", "/api/devices", json={**body, "identity": "Owner"})
    assert refused.status == 400


async def test_an_unread_mark_clears_on_every_device(line):
    phone = await line.connect()
    for _ in range(2):
        await line.post("News", conversation="research")
    assert (await line.conversations())["research"]["unread"] == 2

    await line.call("POST", "/api/conversations/active", {"conversation": "Research"})
    await phone.until("conversation_changed", conversation="research", change="read")
    assert (await line.conversations())["research"]["unread"] == 0


async def test_a_late_result_goes_where_the_work_began_and_others_to_the_last_active(line):
    tab, other_tab = await line.connect(), await line.connect()
    began = await tab.ask("Call the garage", conversation="research")
    assert (await line.post("Ring"))["conversation"] == "research"
    await other_tab.ask("Hello", conversation="general")
    await line.advance(600)
    await line.restart()

    assert (await line.post("They called", turn_id=began["turn_id"]))["conversation"] == "research"
    assert (await line.history("research"))[-1]["reason"] == "follow_up"
    assert (await line.post("Ring"))["conversation"] == "general"
    assert (await line.post("Ring", turn_id="unknown"))["conversation"] == "main"


async def test_a_session_stays_in_the_conversation_that_it_last_used(line):
    phone = await line.connect()
    await phone.ask("One", conversation="research")
    assert (await (await line.resume(phone)).ask("Two"))["conversation"] == "research"


async def test_create_and_rename(line):
    keys = [
        (await line.call("POST", "/api/conversations", {"title": "My trip!"}))["key"] for _ in "ab"
    ]
    assert keys == ["my-trip", "my-trip-2"]
    await line.call("PATCH", "/api/conversations/my-trip", {"title": "Rome"})
    assert (await line.conversations())["my-trip"]["title"] == "Rome"
    assert (await line.request("POST", "/api/conversations", json={"key": "Main"})).status == 409
    assert (await line.request("PATCH", "/api/conversations/no", json={"title": "x"})).status == 404


async def test_deleting_stops_its_turns_and_leaves_nothing_behind(line, model):
    phone = await line.connect()
    await phone.ask("A secret", conversation="trip")
    await line.post("Later", conversation="trip", deliver_at=line.clock() + 60)
    model.script("Well", asyncio.Event())
    await phone.send("text", content="Running")
    await phone.until("response_chunk")
    await phone.send("text", content="Waiting")
    await phone.until("accepted")
    await line.call("DELETE", "/api/conversations/trip")

    await phone.until("conversation_changed", conversation="trip", change="deleted")
    assert (await line.conversations()).keys() == {"main"}
    assert (await line.call("GET", "/api/scheduled"))["scheduled"] == []
    assert (await line.post("Ring"))["conversation"] == "main"
    await phone.ask("Again", conversation="trip")
    assert "secret" not in str(model.requests[-1])
    assert model.prompts == ["A secret", "Running", "Again"]


async def test_a_guest_still_gets_answers_after_their_conversation_is_deleted(line):
    ada = await line.connect(token=await line.guest("ada"))
    await line.call("DELETE", "/api/conversations/guest_ada")
    assert (await ada.ask("Hello"))["status"] == "done"


async def test_input_sent_again_moves_no_session_and_outlasts_its_conversation(line, model):
    phone = await line.connect()
    await phone.ask("Once", conversation="trip", client_msg_id="once")
    await phone.ask("Here", conversation="main")
    await line.call("DELETE", "/api/conversations/trip")
    await phone.send("text", content="Once", conversation="trip", client_msg_id="once")
    await phone.until("accepted")

    assert (await phone.ask("Still here"))["conversation"] == "main"
    assert model.prompts == ["Once", "Here", "Still here"]


async def test_a_deleted_conversation_is_neither_replayed_nor_made_anew_by_its_sessions(line):
    connected, away = await line.connect(), await line.connect()
    for phone in (away, connected):
        await phone.ask("A secret", conversation="trip")
    away.cut()
    await line.post("Kept", conversation="main")
    await line.call("DELETE", "/api/conversations/trip")

    back = await line.resume(away)
    events = back.hello["pending_messages"]
    assert "secret" not in str(events)
    assert [event["seq"] for event in events] == list(range(1, 8))
    assert (events[-1]["text"], back.hello["conversation"]) == ("Kept", "main")
    for phone in (back, connected):
        assert (await phone.ask("Hello"))["conversation"] == "main"
    assert (await line.conversations()).keys() == {"main"}
