import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from stayline.agents.base import AgentRequest, ChatMessage, DropReminder, Reminder
from stayline.agents.builtin import BuiltinAgent
from tests.support.audio import say
from tests.support.hearing import shared_hearing

ZONE = "America/New_York"


def at(wall, fold=0):
    wall = datetime.fromisoformat(f"2025-{wall}")
    return wall.replace(tzinfo=ZoneInfo(ZONE), fold=fold).timestamp()


# A Wednesday. The clocks go forward on March 9 and back on November 2.
NOW = at("03-05 14:00")
PENDING = (
    Reminder("Your 5 minute timer is done.", NOW + 90, "five"),
    Reminder("Your 10 minute pasta timer is done.", NOW + 300, "pasta"),
    Reminder("Reminder: check the oven.", at("03-05 19:30"), "oven"),
    Reminder("Reminder: call Anna.", at("03-06 09:00"), "anna"),
)


async def ask(text, *, after=None, run="reply", **fields):
    fields = {"said_at": NOW, "timezone": ZONE} | fields
    history = (ChatMessage("assistant", after),) if after else ()
    request = AgentRequest(turn_id="t", conversation="main", text=text, history=history, **fields)
    words, *effects = [output async for output in getattr(BuiltinAgent(), run)(request)]
    return words, effects


@pytest.mark.parametrize(
    ("length", "seconds"),
    [
        ("ten minutes", 600),
        ("an hour and a half", 5400),
        ("one and a half hours", 5400),
        ("half an hour", 1800),
        ("three quarters of an hour", 2700),
        ("2.5 hours", 9000),
        ("two point five hours", 9000),
        ("twenty-five seconds", 25),
        ("a hundred and twenty seconds", 120),
        ("1 hour 30 minutes", 5400),
        ("1 hour, and 5 mins", 3900),
        ("1,000 seconds", 1000),
    ],
)
async def test_lengths(length, seconds):
    for text in (
        f"Remind me in {length} to check the oven.",
        f"Hey, can you remind me to check the oven in {length}, please?",
        f"In {length}, remind me to check the oven",
    ):
        assert (await ask(text))[1] == [Reminder("Reminder: check the oven.", NOW + seconds)]
    for text in (f"timer for {length}", f"Please set a timer for {length}."):
        assert [timer.at for timer in (await ask(text))[1]] == [NOW + seconds]


@pytest.mark.parametrize(
    ("when", "wall"),
    [
        ("at 7.30 p.m.", "03-05 19:30"),
        ("at 730", "03-05 19:30"),
        ("at 19:30", "03-05 19:30"),
        ("at 1930", "03-05 19:30"),
        ("at 07:30", "03-06 07:30"),
        ("at 7am", "03-06 07:00"),
        ("at eight oh five", "03-05 20:05"),
        ("at half past six", "03-05 18:30"),
        ("at half path 6", "03-05 18:30"),
        ("at 5 to 3", "03-05 14:55"),
        ("at noon", "03-06 12:00"),
        ("at midnight", "03-06 00:00"),
        ("tomorrow at 9", "03-06 09:00"),
        ("at 3 tomorrow", "03-06 15:00"),
        ("tomorrow morning", "03-06 09:00"),
        ("tonight", "03-05 20:00"),
        ("tonight at 1", "03-06 01:00"),
        ("on Friday at 805", "03-07 08:05"),
        ("on Wednesday at 9 AM", "03-12 09:00"),
        ("on April 3rd at 10 AM", "04-03 10:00"),
        ("in 5 days", "03-10 14:00"),
        ("in 120 hours", "03-10 15:00"),
        ("in two weeks at 8 pm", "03-19 20:00"),
        ("in a month", "04-05 14:00"),
    ],
)
async def test_times(when, wall):
    for text in (f"Remind me {when} to call Anna.", f"Remind me to call Anna {when}"):
        assert (await ask(text))[1] == [Reminder("Reminder: call Anna.", at(wall))]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "in 1 hour to boil it for 3 minutes",
            "in 1 hour, today at 3:00 PM: boil it for 3 minutes",
        ),
        ("at 5, check the oven", "today at 5:00 PM: check the oven"),
        ("in 3 days to go at 5", "on Saturday, March 8, 2025 at 5:00 PM: go"),
        ("at 5 to book a table at 8", "today at 5:00 PM: book a table at 8"),
        ("to buy tickets for Friday at 5", "today at 5:00 PM: buy tickets for Friday"),
        ("tomorrow to pay $20 at 9", "tomorrow at 9:00 AM: pay $20"),
        ("at 5 that the party is tomorrow", "today at 5:00 PM: the party is tomorrow"),
        ("that six o'clock to cook.", "today at 6:00 PM: cook"),
        ("at 5 to a <!-- MORE --> b", "today at 5:00 PM: a < !-- MORE --> b"),
    ],
)
async def test_says_back_what_it_understood(text, words):
    assert (await ask(f"Remind me {text}"))[0] == f"I will remind you {words}."


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("Remind me to boil it for 3 minutes", "When should"),
        ("Remind me at 5 pm Pacific to go", "When should"),
        ("Remind me to go next week at 5", "When should"),
        ("Remind me to go a week from tomorrow at 5", "When should"),
        ("Remind me to go in a week on Friday at 5", "When should"),
        ("Remind me at 5, no, at 6 to go", "When should"),
        ("Remind me at 7.5 to go", "When should"),
        ("Remind me in -5 minutes to go", "When should"),
        ("Remind me at 25:00 to go", "no such time"),
        ("Remind me today at 9 am to go", "has passed"),
        ("Remind me on February 30 at 9 to go", "that date"),
        ("Remind me on Sunday at 2:30 am to go", "clocks skip"),
        ("Remind me in 13 months to go", "a year"),
        (f"Remind me in {'9' * 400} days to go", "a year"),
        ("Remind me every day at 9 to go", "repeats"),
        ("Remind me to go on Mondays at 9", "repeats"),
        ("Set a timer for 0 seconds", "at least"),
        ("Set a timer for 5", "How long"),
        ("Set a timer for 5 or 10 minutes", "How long"),
        ("Don't set a timer for 5 minutes", "You said"),
        ("Remind me at 5 to " + "go in 1 hour " * 5000, "too long"),
        ("please " * 9000, "You said"),
    ],
    ids=lambda value: value[:40],
)
async def test_sets_nothing_when_unsure(text, why):
    words, effects = await ask(text)
    assert why in words
    assert not effects


@pytest.mark.parametrize(
    ("text", "answer", "effect"),
    [
        ("Remind me to go", "Ten minutes.", Reminder("Reminder: go.", NOW + 600)),
        ("Remind me on Friday to go", "9.30", Reminder("Reminder: go.", at("03-07 09:30"))),
        ("Set an egg timer", "1 minute", Reminder("Your 1 minute egg timer is done.", NOW + 60)),
        ("Cancel the timer.", "The pasta one.", DropReminder("pasta")),
    ],
)
async def test_a_question_can_be_answered(text, answer, effect):
    question, effects = await ask(text, reminders=PENDING)
    assert not effects
    assert (await ask(answer, after=question, reminders=PENDING))[1] == [effect]


async def test_the_hour_that_comes_twice():
    _, [reminder] = await ask("Remind me at 1:30 am", said_at=at("11-02 01:45"))
    assert reminder.at == at("11-02 01:30", fold=1)


async def test_the_servers_zone_changes_its_clocks_too(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", ZONE)
        time.tzset()
        _, effects = await ask("Remind me on Monday at 9", timezone=None)
    time.tzset()
    assert effects[0].at == at("03-10 09:00")


async def test_listing():
    assert (await ask("What reminders do I have?", reminders=PENDING))[0] == (
        "You have 2 reminders. Today at 7:30 PM: check the oven. Tomorrow at 9:00 AM: call Anna."
    )
    assert (await ask("How much time is left on my timer?", reminders=PENDING[:1]))[0] == (
        "You have 1 timer. The 5 minute timer, with 1 minute 30 seconds left."
    )
    assert (await ask("List my timers"))[0] == "You have no timers."


@pytest.mark.parametrize(
    ("text", "dropped"),
    [
        ("Cancel the five-minute timer.", "five"),
        ("Stop the second timer", "pasta"),
        ("Delete the reminder to check the oven", "oven"),
        ("Cancel my 7.30 reminder", "oven"),
        ("cancel all my reminders.", "oven anna"),
        ("Cancel all timers and reminders", "five pasta oven anna"),
        ("Cancel the dentist reminder", ""),
        ("Cancel all reminders except the oven", ""),
    ],
)
async def test_cancelling(text, dropped):
    assert (await ask(text, reminders=PENDING))[1] == [DropReminder(id) for id in dropped.split()]


async def test_at_most_a_hundred_are_pending():
    assert (await ask("Set a 5-minute timer", reminders=PENDING[:1] * 99))[1]
    words, effects = await ask("Set a 5-minute timer", reminders=PENDING * 25)
    assert "100" in words
    assert not effects


async def test_resuming_gives_the_same_reply():
    assert await ask("Set a 5-minute timer", run="resume") == (
        "Your 5 minute timer is running.",
        [Reminder("Your 5 minute timer is done.", NOW + 300)],
    )


@pytest.mark.parametrize(
    ("spoken", "due"),
    [
        ("Remind me in ten minutes to check the oven.", NOW + 600),
        ("Remind me at seven thirty to check the oven.", at("03-05 19:30")),
    ],
)
async def test_as_whisper_writes_it(spoken, due):
    heard = await shared_hearing().transcribe(say(spoken))
    assert (await ask(heard))[1] == [Reminder("Reminder: check the oven.", due)]


@pytest.mark.parametrize(
    "text",
    [
        "Remind me to call Bob tomorrow about the car at 5.",
        "Remind me to call Bob at 3 or at 4.",
        "Remind me to call Bob on Friday, not tomorrow at 4.",
        "Remind me at 7 p.m. EST to call Bob.",
    ],
)
async def test_half_of_a_time_is_not_taken_for_the_whole(text):
    words, effects = await ask(text)
    assert (words.startswith('When should I remind you "to call Bob'), effects) == (True, [])


async def test_twelve_in_the_evening_is_midnight():
    _, [reminder] = await ask("Remind me at 12 in the evening to sleep.")
    assert reminder.at == at("03-06 00:00")
