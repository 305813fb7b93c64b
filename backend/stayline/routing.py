"""Who is speaking, and so which conversation. Pure functions."""

import re

from stayline.errors import Refusal
from stayline.store.model import OWNER

MAIN = "main"

_NAME = re.compile(r"[^\W_][\w.-]{0,99}")
_AGENT_PREFIXES = re.compile(r"\A(?:agent:[\w-]+:)+")


def normalize_key(key: str) -> str:
    """`Research` and `agent:main:research` both mean `research`."""
    bare = _AGENT_PREFIXES.sub("", key.strip().lower())
    if not _NAME.fullmatch(bare):
        raise Refusal(
            "bad_conversation",
            "A conversation's key is up to 100 letters, digits, dots, dashes and underscores, "
            "and starts with a letter or digit.",
        )
    return bare


def own_conversation(identity: str) -> str:
    return MAIN if identity == OWNER else f"guest_{identity}"
