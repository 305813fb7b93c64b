"""Keys for programs, replies that are not delivered, the main key, and groups' labels."""

import pytest

from stayline.agents.openclaw.sessions import Sessions
from stayline.agents.outlet import Context
from stayline.routing.channels import SendRule
from tests.web.test_inbound import inbound
from tests.web.test_privacy import hook


@pytest.mark.parametrize("key", ["hook:Mail:42", "cron:nightly", "agent:main:hook:a1"])
async def test_a_programs_key_is_a_conversation_of_the_owners(working, agent, key):
    own = key.lower().removeprefix("agent:main:")
    assert await hook(working, "Look", sessionKey=key) == own
    assert [message["text"] for message in await working.history(own)] == ["Look", "You said: Look"]
    assert (await working.conversations())[own]["kind"] == "owner" and not agent.requests[0].guest


async def test_a_reply_that_is_not_delivered_is_in_the_history_alone(working):
    await working.restart(send_rules=(SendRule(action="deny", key_prefix="cron:"),))
    phone = await working.connect()
    for fields in ({"deliver": False}, {"sessionKey": "cron:nightly"}):
        key = await hook(working, "Look", **fields)
        await phone.until("turn_complete", withheld=True)
        assert (await working.history(key))[-1]["text"] == "You said: Look"
    assert {frame["type"] for frame in phone.seen} == {"ready", "turn_complete"}


async def test_the_main_key_is_another_name_for_main(line):
    await line.restart(main_key="home")
    assert await hook(line, "Look", sessionKey="agent:main:home") == "main"
    assert (await line.post("Hello", conversation="Home"))["conversation"] == "main"
    assert (await (await line.connect()).ask("Hi", conversation="home"))["conversation"] == "main"
    made = await line.call("POST", "/api/conversations", {"title": "Home"})
    assert made["key"] == "home-2"
    assert Sessions(None, None, "home").key_for(Context("main", 2)) == "agent:main:home~r2"


async def test_a_group_is_titled_by_its_label_until_the_owner_renames_it(line):
    group = {"peer_kind": "group", "space": "Chess\u0000 club", "room": "#openings"}
    key = (await inbound(line, "Hello", **group))["session_key"]
    assert (await line.conversations())[key]["title"] == "Chess club / #openings"
    await line.call("PATCH", f"/api/conversations/{key}", {"title": "Mine"})
    await inbound(line, "Hello", **group, display_name="Theirs")
    assert (await line.conversations())[key]["title"] == "Mine"


async def test_an_empty_client_msg_id_is_refused_by_name(line, model):
    phone = await line.connect()
    await phone.send("text", content="Hello", client_msg_id="")
    assert "client_msg_id" in (await phone.until("error", code="bad_request"))["message"]
    assert model.requests == []
