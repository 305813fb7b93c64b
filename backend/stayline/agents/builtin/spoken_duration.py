"""Lengths of time, read from `Words.text` and put back into words."""

import re
from typing import NamedTuple

DAY = 86400
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": DAY, "w": 7 * DAY}
UNIT = r"(?:sec(?:ond)?s?|min(?:ute)?s?|h(?:ou)?rs?|days?|weeks?|months?|years?|[hms])\b"
_AMOUNT = (
    r"(?:(?:an? |[13] )?(?:half|quarters?)(?: of)?(?: an?)?|a couple(?: of)?|an?"
    r"|(?:(?:a|\d) hundred(?: and)? )?(?:\d*\.\d+|\d+(?: point \d+)?)|(?:a|\d) hundred)"
)
_FRACTION = r" and (?:a )?(?:half|quarter)"
_PART = rf"{_AMOUNT}(?:{_FRACTION})? {UNIT}(?:{_FRACTION}(?!(?: of)?(?: an?)? {UNIT}))?"
DURATION = rf"{_PART}(?: (?:and )?{_PART}){{0,4}}"


class Duration(NamedTuple):
    seconds: float
    months: float
    # Whole days follow the calendar, so they keep the time of day when the clocks change.
    by_calendar: bool


def read_duration(text: str) -> Duration:
    """`text` matches DURATION."""
    seconds = months = 0.0
    by_calendar = True
    for part in re.findall(_PART, text):
        unit = re.findall(rf" ({UNIT})", part)[0]
        if unit.startswith(("month", "year")):
            months += _amount(part) * (12 if unit[0] == "y" else 1)
        else:
            seconds += _amount(part) * _SECONDS[unit[0]]
            by_calendar &= unit[0] in "dw"
    return Duration(seconds, months, by_calendar and seconds % DAY == 0)


def _amount(part: str) -> float:
    part = part.replace(" point ", ".")
    hundreds = 0
    if found := re.match(r"(a|\d) hundred(?: and(?= \d))? ", part):
        hundreds, part = 100 * int(found[1].replace("a", "1")), part[found.end() :]
    digits = re.match(r"[\d.]+", part)
    count = float(digits[0]) if digits else 2 if "couple" in part else 0 if hundreds else 1
    whole, _, extra = part.partition(" and ")
    return hundreds + count * (_fraction(whole) or 1) + _fraction(extra)


def _fraction(text: str) -> float:
    return 0.5 if "half" in text else 0.25 if "quarter" in text else 0


def duration_in_words(seconds: float, plural: bool = True) -> str:
    left = max(1, round(seconds))
    parts = []
    for name in ("day", "hour", "minute", "second"):
        count, left = divmod(left, _SECONDS[name[0]])
        if count:
            parts.append(f"{count} {name}{'s' if plural and count > 1 else ''}")
    return " ".join(parts)
