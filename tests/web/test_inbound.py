from stayline.routing.channels import Binding, SendRule


async def inbound(line, text, **fields):
    usual = {"channel": "telegram", "account_id": "bot", "peer_kind": "dm", "peer_id": "42"}
    return await line.call("POST", "/v1/chat/inbound", {**usual, **fields, "text": text})


async def test_a_peer_keeps_its_session_across_restarts_and_shares_it_with_nobody(line, model):
    first = await inbound(line, "I am Ada")
    assert first["session_key"] == "main:telegram:bot:dm:42"
    assert first["outbound_payloads"] == [{"text": "You said: I am Ada"}]
    await line.restart()

    assert (await inbound(line, "Who am I?", peer_id=42))["session_id"] == first["session_id"]
    assert "I am Ada" in str(model.requests[-1])
    assert (await inbound(line, "Who am I?", peer_id="43"))["session_id"] != first["session_id"]
    assert "I am Ada" not in str(model.requests[-1])
    assert len(await line.history(first["session_key"])) == 4
    assert (await line.post("Ring"))["conversation"] == "main"


async def test_the_owners_direct_chat_can_be_main_but_a_strangers_cannot(line):
    owner = Binding(channel="telegram", peer_id="42", role="owner")
    await line.restart(bindings=(owner,), direct_chats="main")
    assert (await inbound(line, "Hello"))["session_key"] == "main"
    assert (await inbound(line, "Hello", peer_id="7"))["session_key"] != "main"
    assert len(await line.history()) == 2


async def test_an_empty_id_is_no_id(line):
    answer = await inbound(line, "Hello", account_id="", guild_id="", agent_id="")
    assert answer["session_key"] == "main:telegram:~:dm:42"


async def test_a_message_sent_again_gets_the_same_answer(line, model):
    assert await inbound(line, "Pay", message_id=1) == await inbound(line, "Pay", message_id=1)
    await inbound(line, "Other", message_id=1, peer_id="7")
    assert model.prompts == ["Pay", "Other"]


async def test_the_send_policy_keeps_a_reply_from_its_channel_until_the_owner_overrides_it(line):
    await line.restart(send_rules=(SendRule(action="deny", chat_type="group"),))
    denied = await inbound(line, "Hello", peer_kind="group")
    assert denied["outbound_payloads"] == []

    await (await line.connect()).ask("/send on", conversation=denied["session_key"])
    assert (await inbound(line, "Hello", peer_kind="group"))["outbound_payloads"]
