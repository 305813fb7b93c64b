"""The built-in agent's timers and reminders: setting, listing and cancelling them."""

import re
from datetime import datetime, time

from stayline.agents.base import AgentOutput, AgentRequest, DropReminder, Reminder
from stayline.agents.builtin.reminder_requests import (
    Cancel,
    Listing,
    SetReminder,
    SetTimer,
    Wish,
    read_wish,
    without_courtesies,
)
from stayline.agents.builtin.spoken_duration import DURATION, duration_in_words, read_duration
from stayline.agents.builtin.spoken_time import (
    RECURRING,
    BadTime,
    NoTimeOfDay,
    fit,
    on_same_clock,
    read_when,
    resolve,
)
from stayline.agents.builtin.spoken_words import Words, inert
from stayline.agents.local_time import date_in_words, local_time, time_in_words

MAX_PENDING = 100
MAX_CHARACTERS = 1000
_MAX_LISTED = 10
_LISTED_CHARACTERS = 200

_TIMER_TEXT = re.compile(r"Your (.*timer.*) is done\.")
# Each question holds what is known so far, so its answer needs no state but the history.
_ASKED_WHEN = re.compile(r'(?:When|What time on ([\w, ]+?)) should I remind you(?: "(.*)")?\?$')
_ASKED_LENGTH = re.compile(r"How long should the (.*?) ?timer run\?$")
_ASKED_WHICH = re.compile(r"Which (timer|reminder|one) should I cancel\?$")
_ALL = {"all", "both", "every"}
_PLACES = {"next": 0, "first": 0, "second": 1, "third": 2}
_VAGUE = re.compile(r"\b(?:the|my|a|that|this|of|to|for|about|at|on|them|called)\b|\b1$")


def handle_reminders(request: AgentRequest) -> list[AgentOutput]:
    """The whole reply, or nothing if the request is about something else."""
    words = Words(request.text[:MAX_CHARACTERS])
    wish = read_wish(words) or _answer_to_question(words, request)
    if wish is None:
        return []
    if len(request.text) > MAX_CHARACTERS:
        return [f"That is too long. Please say it in at most {MAX_CHARACTERS} characters."]
    now = local_time(request)
    if isinstance(wish, Listing):
        return [_list(_of_kind(wish.kind, request), wish.kind, now)]
    if isinstance(wish, Cancel):
        return _cancel(wish, _of_kind(wish.kind, request), now)
    if len(request.reminders) >= MAX_PENDING:
        return [f"I can keep {MAX_PENDING} timers and reminders at most. Cancel one first."]
    if RECURRING.search(words.text):
        return ["I cannot set anything that repeats. Please ask again with a single time."]
    return _set_timer(wish, now) if isinstance(wish, SetTimer) else _set_reminder(wish, now)


def _answer_to_question(words: Words, request: AgentRequest) -> Wish | None:
    if not request.history or request.history[-1].role != "assistant":
        return None
    question = request.history[-1].text[-2 * MAX_CHARACTERS :].strip()
    text, start = without_courtesies(words.text)
    answer = text[start:]
    if asked := _ASKED_LENGTH.search(question):
        length = re.fullmatch(rf"(?:for )?({DURATION})", answer)
        return SetTimer(length[1], asked[1]) if length else None
    if asked := _ASKED_WHICH.search(question):
        is_choice = re.match(r"(?:cancel )?((?:the|all|both)\b.*)", answer)
        return Cancel(asked[1], is_choice[1]) if is_choice else None
    if asked := _ASKED_WHEN.search(question):
        day, _ = read_when(Words(asked[1] or "").text, 0)
        for phrase in (answer, f"in {answer}", f"at {answer}"):
            when, end = read_when(phrase, 0)
            if when and end == len(phrase):
                return SetReminder(day | when if fit(day, when) else when, asked[2] or "")
    return None


def _set_timer(wish: SetTimer, now: datetime) -> list[AgentOutput]:
    question = inert(f"How long should the {wish.name} timer run?")
    if not wish.length:
        return [question]
    try:
        at = resolve({"duration": wish.length}, now)
    except BadTime as problem:
        return [f"{problem} {question}"]
    seconds, months, _ = read_duration(wish.length)
    if not months:
        # A timer counts elapsed time, whatever the clocks do.
        at = now.timestamp() + seconds
    length = duration_in_words(at - now.timestamp(), plural=False)
    timer = inert(f"{length} {wish.name} timer")
    return [f"Your {timer} is running.", Reminder(f"Your {timer} is done.", at)]


def _set_reminder(wish: SetReminder, now: datetime) -> list[AgentOutput]:
    asking = f'should I remind you "{wish.subject}"?' if wish.subject else "should I remind you?"
    if not wish.when:
        return [f"When {asking}"]
    try:
        at = resolve(wish.when, now)
    except BadTime as problem:
        return [f"{problem} When {asking}"]
    except NoTimeOfDay as missing:
        return [f"What time on {date_in_words(datetime.combine(missing.day, time()))} {asking}"]
    said = _moment(at, now)
    if "duration" in wish.when and not read_duration(wish.when["duration"]).by_calendar:
        said = f"in {duration_in_words(at - now.timestamp())}, {said}"
    subject = re.sub(r"^(?:to|that|about|of|for)\b[ ,:]*", "", wish.subject, flags=re.I)
    if not subject:
        return [f"I will remind you {said}.", Reminder("This is your reminder.", at)]
    return [f"I will remind you {said}: {subject}.", Reminder(f"Reminder: {subject}.", at)]


def _moment(at: float, now: datetime) -> str:
    then = on_same_clock(at, now)
    day = {0: "today", 1: "tomorrow"}.get((then.date() - now.date()).days)
    return f"{day or f'on {date_in_words(then)}'} at {time_in_words(then)}"


def _noun(kind: str) -> str:
    """Which sort `kind` names: "timer", "reminder", or "one" for either."""
    named = [noun for noun in ("timer", "reminder") if noun in kind]
    return named[0] if len(named) == 1 else "one"


def _of_kind(kind: str, request: AgentRequest) -> list[Reminder]:
    unwanted = {"timer": False, "reminder": True}.get(_noun(kind))
    return [item for item in request.reminders if bool(_timer_name(item)) != unwanted]


def _timer_name(item: Reminder) -> str:
    found = _TIMER_TEXT.fullmatch(item.text[: MAX_CHARACTERS + 100])
    return inert(found[1]) if found else ""


def _describe(item: Reminder, now: datetime) -> str:
    if name := _timer_name(item):
        return f"The {name}, with {duration_in_words(item.at - now.timestamp())} left."
    text = inert(item.text.removeprefix("Reminder: ")[:_LISTED_CHARACTERS]).rstrip(".")
    moment = _moment(item.at, now)
    return f"{moment[0].upper()}{moment[1:]}: {text}."


def _count(count: int, kind: str) -> str:
    nouns = ["timer", "reminder"] if _noun(kind) == "one" else [_noun(kind)]
    return f"{count or 'no'} " + " or ".join(noun + "s" * (count != 1) for noun in nouns)


def _list(items: list[Reminder], kind: str, now: datetime, verb: str = "You have") -> str:
    lines = [f"{verb} {_count(len(items), kind)}."]
    lines += [_describe(item, now) for item in items[:_MAX_LISTED]]
    if len(items) > _MAX_LISTED:
        lines.append(f"And {len(items) - _MAX_LISTED} more.")
    return " ".join(lines)


def _cancel(wish: Cancel, items: list[Reminder], now: datetime) -> list[AgentOutput]:
    if not items:
        return [_list(items, wish.kind, now)]
    wanted = set(_VAGUE.sub("", wish.which).split()) - {"timer", "reminder"}
    several = bool(wanted & _ALL) or wish.kind.endswith("s")
    wanted -= _ALL
    if len(wanted) == 1 and (place := _PLACES.get(next(iter(wanted)))) is not None:
        chosen = items[place : place + 1]
    else:
        keys = _keys(" ".join(wanted))
        chosen = [item for item in items if keys <= _keys(Words(_label(item, now)).text)]
    if len(chosen) == 1 or (chosen and several):
        drops = [DropReminder(item.message_id) for item in chosen]
        return [_list(chosen, wish.kind, now, "I cancelled"), *drops]
    problem = "More than one fits." if chosen else "None fits that."
    listed = _list(items, wish.kind, now)
    return [f"{problem} {listed} Which {_noun(wish.kind)} should I cancel?"]


def _label(item: Reminder, now: datetime) -> str:
    return _timer_name(item) or _describe(item, now)


def _keys(text: str) -> set[str]:
    """Words to compare, with "minutes" as "minute", "7.30" as "730" and "7:00" as "7"."""
    return {re.sub(r"[.:]00$|[.:]|s$", "", word) for word in text.split() if word != "oclock"}
