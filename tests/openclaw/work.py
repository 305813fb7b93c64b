"""What the scripted model does for each kind of work, and how a test waits for the result."""

import asyncio
import time

from tests.support.gateway_model import run_command, use_tool
from tests.support.phone import PATIENCE

WHERE = {
    "id": "where",
    "header": "Target",
    "question": "Where should I deploy?",
    "options": [{"label": "Staging"}, {"label": "Production"}],
}


def research(model, *report):
    model.script(use_tool("sessions_spawn", task="Look into otters."))
    model.on("accepted", "I have started.")
    model.on("[Subagent Task]", "The child's own words.")
    model.on("A background task completed", *report)


def back_up(model, *report):
    model.script(run_command("sleep 1; echo copied", background=True))
    model.on("Command still running", "I have started.")
    model.on("An async command", *report)


def remind(model, *report):
    at = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 12))
    job = {"name": "tea", "schedule": {"kind": "at", "at": at}}
    job["payload"] = {"kind": "agentTurn", "message": "Remind the user of the tea."}
    model.script(use_tool("automations", action="add", job=job))
    model.script("I have started.")
    model.on("[cron:", *report)


async def eventually(find):
    """What `find` returns, once it returns something."""
    async with asyncio.timeout(2 * PATIENCE):
        while not (found := await find()):
            await asyncio.sleep(0.1)
    return found


async def texts_through(server, conversation, last):
    """The history's texts, once `last` is among them."""

    async def find():
        texts = [message["text"] for message in await server.history(conversation)]
        return last in texts and texts

    return await eventually(find)


async def in_transcript(other_client, key, text):
    async def find():
        history = await other_client("chat.history", sessionKey=key, limit=20, maxChars=9999)
        return text in str(history["messages"]) and not history["sessionInfo"]["hasActiveRun"]

    await eventually(find)


async def say_elsewhere(other_client, key, text):
    options = {"queueMode": "followup", "deliver": False, "idempotencyKey": f"x{time.time_ns()}"}
    await other_client("chat.send", sessionKey=key, message=text, **options)


async def fence(server, other_client, model, conversation):
    """Return the history's texts once all that was in the transcript has been passed on."""
    model.on("Fence?", "Fence.")
    await say_elsewhere(other_client, f"agent:main:{conversation}", "Fence?")
    return (await texts_through(server, conversation, "Fence."))[:-2]
