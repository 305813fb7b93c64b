"""`talk` while the agent waits for an answer."""

import asyncio

import pytest

from stayline.cli import dialogue
from stayline.client import Client
from tests.support.phone import PATIENCE
from tests.support.process import stayline
from tests.support.working_agent import approval, asking, question


@pytest.fixture
async def line(serve, agent):
    return await serve(agent_object=agent, tts="none")


@pytest.fixture
def shown(monkeypatch):
    """Waits for a line with these words."""
    lines = asyncio.Queue()
    monkeypatch.setattr(dialogue, "echo", lambda text, err: lines.put_nowait(text))

    async def shown(words):
        async with asyncio.timeout(PATIENCE):
            while words not in await lines.get():
                pass

    return shown


async def test_piped_lines_answer_each_prompt_of_the_open_turn(line, agent):
    agent.script(asking(question("Where to?"), question("When?")), approval())
    code, output, errors = await stayline(
        "talk", "--data-dir", line.settings.data_dir, typed="Book it\nParis\nMonday\nDeny\nThanks\n"
    )
    assert (code, agent.answers) == (0, [["Paris", "Monday"], ["Deny"]])
    assert [request.text for request in agent.requests] == ["Book it", "Thanks"]
    assert output.endswith("You said: Thanks\n")
    assert ("Answered" in output, "Answered: Paris" in errors) == (False, True)


@pytest.mark.parametrize("at_keyboard", [True, False])
async def test_one_text_says_how_to_answer_and_goes_on_to_the_reply(
    line, agent, shown, at_keyboard
):
    agent.script(asking(question()))
    typed = asyncio.Queue()
    async with Client(line.url, line.token) as client:
        talk = dialogue.Dialogue(client, None, at_keyboard=at_keyboard)
        following = asyncio.create_task(talk.follow(await client.send_text("Go"), lambda: typed))
        if at_keyboard:
            await shown("Type your answer")
            typed.put_nowait("Paris")
        else:
            await shown("stayline talk --conversation main ANSWER")
            assert (await stayline("talk", "Paris", "--data-dir", line.settings.data_dir))[0] == 0
        await shown("You chose Paris.")
        await asyncio.wait_for(following, PATIENCE)
    assert not talk.failed


async def test_a_prompt_from_before_is_shown(line, agent, shown):
    await agent.ask(approval("rm -r build"))
    async with Client(line.url, line.token) as client:
        await dialogue.Dialogue(client, None, at_keyboard=True).recall_prompts()
    await shown("rm -r build")
