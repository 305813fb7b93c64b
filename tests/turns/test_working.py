"""What any agent can do beyond a reply: speak late, show its tool, be steered and be stopped."""

import asyncio

import pytest

from stayline.agents.base import Activity, AgentInterrupted


async def test_a_remark_is_spoken_once_and_silence_stays_silent(working, agent):
    phone = await working.connect()
    for text, key in (("HEARTBEAT_OK", "a"), ("One.<!-- MORE -->Two.", "b"), ("One.", "b")):
        await agent.say(text, "research", key=key)
    await agent.say("Hello there", "research", elsewhere="user")
    await agent.say("Hello to you.", "research", elsewhere="assistant")
    last = await phone.until("server_message", elsewhere=True)
    assert phone.replies == ["One.", "Two.", "Hello to you."] and last["segments"] == []
    assert phone.all("server_message")[0]["segments"] == [{"text": "One."}]
    history = await working.history("research")
    assert [message["role"] for message in history] == ["assistant"] * 2 + ["user", "assistant"]


@pytest.mark.parametrize(
    ("delivered", "rest"),
    [
        ("", ["One. Two.", "Three. Four."]),
        ("One. Tw", ["Two.", "Three. Four."]),
        ("One. Two.", ["Three. Four."]),
        ("One. Two.<!--MORE-->Three.", ["Four."]),
        ("One. Two.<!--MORE-->Three. Four.", []),
        ("Something else.", ["One. Two.", "Three. Four."]),
    ],
)
async def test_a_reply_that_broke_off_is_completed(working, agent, delivered, rest):
    phone = await working.connect()
    agent.script(delivered, AgentInterrupted("agent_disconnected", "The link is lost."))
    turn_id = (await phone.ask("Count"))["turn_id"]
    await agent.say("One. Two. <!-- MORE --> Three. Four.", completes=turn_id)
    assert [m["text"] for m in await working.history() if m.get("reason") == "follow_up"] == rest


async def test_steering_words_join_the_run_and_others_wait(working, agent):
    phone, go_on = await working.connect(), asyncio.Event()
    agent.script(Activity("exec"), go_on, "Built.")
    await phone.send("text", content="Build it", steer=True)
    await phone.until("processing_status", tool="exec", message="The agent is using exec.")
    assert (await phone.ask("Use clang", steer=True))["status"] == "done"
    await phone.send("text", content="/new Then test it", steer=True)
    await phone.send("text", content="And ship it", steer=True, client_msg_id="last")
    await phone.until("accepted", client_msg_id="last")
    turn = await working.services.store.turn_for("owner", "last")
    while not (await working.services.store.turn(turn.turn_id)).progress.in_line:
        await asyncio.sleep(0.01)
    await phone.sync()
    assert len(agent.requests) == 2
    go_on.set()
    await phone.until("turn_complete", client_msg_id="last")
    assert [(request.text, request.steers, request.resets) for request in agent.requests] == [
        *(("Build it", False, 0), ("Use clang", True, 0)),
        *(("Then test it", False, 1), ("And ship it", False, 1)),
    ]


async def test_stop_ends_what_runs_and_waits_but_only_for_the_owner(working, agent):
    token = await working.guest("ada")
    guest, owner = await working.connect(token), await working.connect()
    await guest.ask("/stop")
    assert agent.requests[-1].text == "/stop"
    agent.script("So far", asyncio.Event())
    await owner.send("text", content="Go")
    await owner.until("response_chunk", conversation="main")
    await owner.send("text", content="Waiting", client_msg_id="waiting")
    await owner.until("accepted", client_msg_id="waiting")
    await owner.ask("/stop")
    await owner.ask("/STOP ")
    assert owner.replies[-2:] == ["Stopped.", "Nothing is running."]
    statuses = [m["status"] for m in await working.history() if m["role"] == "user"]
    assert statuses == ["cancelled", "cancelled", "done", "done"]
    assert len(agent.requests) == 2


async def test_think_is_only_words_to_an_agent_without_that_command(line, model):
    await (await line.connect()).ask("/think What is 2 and 2?")
    assert model.prompts == ["/think What is 2 and 2?"]
