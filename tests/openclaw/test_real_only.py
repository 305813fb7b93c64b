"""What only the real gateway can do: cron jobs, skills and tools."""

import asyncio
import re

from tests.openclaw.conftest import SKILL
from tests.support.gateway_model import run_command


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
