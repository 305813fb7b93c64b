"""The real recogniser, loaded once for all tests of a process."""

from functools import cache
from pathlib import Path

from stayline.speech.hearing.hearing import Hearing


@cache
def shared_hearing():
    return Hearing(None, "en", Path("unused"))
