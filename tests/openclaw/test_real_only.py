"""What only the real gateway can do: cron jobs, skills and tools."""

import asyncio
import re
import time

import pytest

from stayline.agents.base import AgentError
from stayline.agents.openclaw import gateway as gateway_agent
from stayline.agents.openclaw.link import BASIC_SCOPES
from tests.openclaw import work
from tests.openclaw.conftest import INSTALLATION, SKILL
from tests.openclaw.real_gateway import RealGateway
from tests.openclaw.test_scenarios import text_of
from tests.openclaw.work import eventually, fence, texts_through
from tests.support.gateway_model import run_command, use_tool
from tests.support.pictures import PNG
from tests.turns.test_prompts import answer, next_prompt


async def test_a_cron_job_is_heard_on_the_socket(serve, flags, gateway, model):
    line = await serve(**flags, tts="none")
    phone = await line.connect()
    model.script("Time to stretch.")
    await asyncio.to_thread(
        gateway.command,
        *("cron", "add", "--name", "stretch", "--agent", "main", "--at", "2s"),
        *("--session", "isolated", "--message", "Remind me to stretch."),
        *("--webhook", f"{line.url}/hooks/openclaw-cron"),
    )
    await phone.until("server_message", text="Time to stretch.", reason="proactive")


async def test_the_skills_command_speaks_in_the_turns_conversation(
    serve, flags, gateway, model, conversation
):
    line = await serve(**flags, tts="none")
    device = {"name": "OpenClaw", "role": "owner", "scope": "post"}
    token = (await line.call("POST", "/api/devices", device))["token"]
    gateway.write(
        "home",
        ".config/stayline/openclaw.curl",
        f'url = "{line.url}/api/messages"\noauth2-bearer = "{token}"\n',
    )
    phone = await line.connect()
    model.script("I will.")
    await phone.ask("Build it, and tell me later.", conversation=conversation)
    assert "<name>stayline</name>" in model.everything_in(0)
    turn_id = re.search(r"turn_id ([\w-]+)", model.prompts[0])[1]

    command = re.search(r"```sh\n(.*?)```", SKILL.read_text(), re.DOTALL)[1]
    model.script(run_command(command.replace("TURN_ID", turn_id)))
    model.script("Sent.")
    await phone.ask("Any news?", conversation=f"{conversation}-other")
    (posted,) = phone.all("server_message")
    assert (posted["text"], posted["conversation"]) == ("It's built, and it works.", conversation)


@pytest.mark.parametrize("target", ["current", "session", "main"])
async def test_a_cron_result_comes_once_though_the_webhook_has_it_too(
    serve, flags, model, other_client, conversation, target
):
    conversation = "main" if target == "main" else conversation
    line, key = await serve(**flags, tts="none"), f"agent:main:{conversation}"
    model.script("Hello.")
    await (await line.connect()).ask("Hi", conversation=conversation)
    hook = {"mode": "webhook", "to": f"{line.url}/hooks/openclaw-cron"}
    job = {"sessionTarget": f"session:{key}", "delivery": hook}
    job["payload"] = {"kind": "agentTurn", "message": "Tea?"}
    if target == "current":
        delivery = {"mode": "announce", "completionDestination": hook}
        job |= {"sessionTarget": "current", "sessionKey": key, "delivery": delivery}
    elif target == "main":
        job |= {"sessionTarget": "main", "payload": {"kind": "systemEvent", "text": "Tea?"}}
    hooked = []
    line.services.turns.agent.has_said = noting(line.services.turns.agent.has_said, hooked)
    model.script("Time for tea.")
    at = {"kind": "at", "at": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 2))}
    await other_client("cron.add", name="tea", agentId="main", wakeMode="now", schedule=at, **job)
    await texts_through(line, conversation, "Time for tea.")
    assert await eventually(lambda: asyncio.sleep(0, hooked)) == [True]
    assert await fence(line, other_client, model, conversation) == ["Hi", "Hello.", "Time for tea."]


def noting(function, results):
    async def noted(*arguments):
        results.append(await function(*arguments))
        return results[-1]

    return noted


async def test_a_heartbeat_speaks_only_its_alert_also_before_any_turn(
    serve, flags, model, other_client
):
    line = await serve(**flags, tts="none")
    await eventually(lambda: line.services.turns.agent.has_said("agent:main:main"))
    for count, words in enumerate(("HEARTBEAT_OK", "Your disk is nearly full."), start=1):
        model.script(words)
        await other_client("wake", mode="now", text="Look at the disk.", agentId="main")
        await model.wait_for_requests(count, timeout=90)
    assert await texts_through(line, "main", words) == [words]


async def test_a_secret_reaches_the_gateway_and_nothing_else(serve, flags, model, conversation):
    line = await serve(**flags, agent_admin=True, tts="none")
    phone = await line.connect()
    wish = {"name": "MY_KEY", "reason": "To test", "allowedHosts": ["api.example.com"]}
    model.script(use_tool("secrets", action="request", **wish))
    await phone.send("text", content="Go", conversation=conversation)
    prompt = await next_prompt(phone)
    assert prompt["secret"] and "api.example.com" in prompt["question"]
    assert await answer(line, prompt, text="quince-1234") == 204
    await phone.until("turn_complete", status="done")
    assert "stored" in model.everything_in(1) and "quince" not in model.everything_in(1)
    files = (path for path in line.settings.data_dir.rglob("*") if path.is_file())
    assert not any(b"quince" in path.read_bytes() for path in files)


async def test_a_pairing_of_the_first_release_works_until_it_is_widened(
    connect, model, turn, tmp_path, monkeypatch
):
    gateway = RealGateway(INSTALLATION, tmp_path / "strict", approves=False)
    await model.listen_also_on(gateway.model_port)
    await asyncio.to_thread(gateway.start)

    async def approve(words):
        command = re.search(r"`openclaw (devices approve \S+)`", words)[1]
        await asyncio.to_thread(gateway.command, *command.split())

    try:
        url = f"ws://127.0.0.1:{gateway.port}"
        with monkeypatch.context() as released:
            released.setattr(gateway_agent, "SCOPES", BASIC_SCOPES)
            agent = await connect(via=url)
        with pytest.raises(AgentError) as refusal:
            await agent.check()
        await approve(refusal.value.message)

        agent = await connect(via=url)
        model.script("Hello.")
        assert await text_of(agent.reply(turn())) == "Hello."
        [missing] = await agent.shortcomings()
        assert "operator.approvals" in missing and "operator.questions" in missing
        await agent._connection.widen()
        await approve(missing)
        await agent._connection.widen()
        assert await agent.shortcomings() == []
    finally:
        gateway.stop()


async def test_a_picture_before_a_tool_is_kept(serve, flags, model, workspace, conversation):
    (workspace / "early.png").write_bytes(PNG)
    phone = await (await serve(**flags, tts="none")).connect()
    model.script("Here is the chart.\nMEDIA:early.png\n", run_command("echo x"))
    model.script("Saved too.")
    await phone.ask("Draw", conversation=conversation)
    [reply] = phone.all("response_complete")
    assert reply["text"] == "Here is the chart.\n\nSaved too."
    assert [each["name"] for each in reply["attachments"]] == ["early.png"]


async def test_a_result_from_before_a_reset_in_openclaw_is_caught_up(
    serve, flags, proxy, model, other_client, conversation
):
    line = await serve(**flags | {"agent_url": proxy.url.replace("http", "ws")}, tts="none")
    work.research(model, go_on := asyncio.Event(), "The report.")
    await (await line.connect()).ask("Do it", conversation=conversation)
    key = f"agent:main:{conversation}"
    await eventually(lambda: has_read_a_row(line, key))
    proxy.go_offline()
    go_on.set()
    await work.in_transcript(other_client, key, "The report.")
    await other_client("sessions.reset", key=key)
    proxy.go_online()
    assert (await fence(line, other_client, model, conversation)).count("The report.") == 1


async def has_read_a_row(line, key):
    return (await line.services.turns.agent._follower._cursor(key)).row_id


async def test_a_reminder_that_needs_approval_asks_for_it(serve, flags, model, tmp_path):
    gateway = RealGateway(INSTALLATION, tmp_path / "asking", asks=True)
    await model.listen_also_on(gateway.model_port)
    await asyncio.to_thread(gateway.start)
    try:
        url = f"ws://127.0.0.1:{gateway.port}"
        line = await serve(**flags | {"agent_url": url}, agent_admin=True, tts="none")
        phone = await line.connect()
        work.remind(model, run_command("touch backup"))
        await phone.ask("Run the backup at six", conversation="backups")
        prompt = await next_prompt(phone)
        model.script("It is backed up.")
        assert await answer(line, prompt, option="allow-once") == 204
        await texts_through(line, "backups", "It is backed up.")
    finally:
        gateway.stop()
