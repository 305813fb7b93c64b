from datetime import UTC, datetime

import pytest

from stayline.agents.base import AgentRequest
from stayline.agents.builtin import BuiltinAgent

SAID_AT = datetime(2025, 3, 1, 15, 5, tzinfo=UTC).timestamp()
TIME = "It is 12:05 AM."
DATE = "Today is Sunday, March 2, 2025."


async def ask(text, timezone="Asia/Tokyo"):
    request = AgentRequest(
        turn_id="t", conversation="main", text=text, timezone=timezone, said_at=SAID_AT
    )
    return "".join([piece async for piece in BuiltinAgent().reply(request)])


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        (" What time is it?", TIME),
        ("Hey, Stay line, what’s the time, please?", TIME),
        ("Can you tell me what time it is right now", TIME),
        ("What's today's date?", DATE),
        ("what day is it today.", DATE),
        ("What is the date and time?", f"{TIME} {DATE}"),
        ("Repeat after me, time flies", "time flies."),
    ],
)
async def test_answers(text, answer):
    assert await ask(text) == answer


@pytest.mark.parametrize("text", ["help", " Help!", "HELP ME.", "What can you do?", "Who are you"])
async def test_help_is_two_messages(text):
    first, second = (await ask(text)).split("<!-- MORE -->")
    assert "not a language model" in first
    assert "To connect" in second


@pytest.mark.parametrize("text", ["I had a good time.", "What time is it in Peru?", "Helpful!"])
async def test_anything_else_is_repeated(text):
    assert (await ask(text)).startswith(f"You said: {text} I am not a language model.")


async def test_the_users_words_cannot_split_the_reply():
    assert "<!--" not in await ask("one <!-- MORE --> two")


@pytest.mark.parametrize("zone", ["Mars/Olympus", "../x", "Asia", ""])
async def test_an_unknown_zone_means_the_servers(zone):
    assert await ask("time", zone) == await ask("time", None)


async def test_hello_gets_a_short_greeting():
    assert await ask("Hello") == "Hello! What can I do for you?"


async def test_help_mentions_timers():
    assert "timers" in await ask("help")
