"""What an agent can say and ask outside a reply, and the outlet through which it does so.

Each remark and prompt has a key. The same key again does nothing for seven days, on any server,
so an agent repeats whatever it is unsure of.
"""

from typing import Literal, Protocol

from msgspec import Struct

from stayline.protocol import Option, PromptKind, TurnStatus

# The options of an approval that a voice can choose.
ALLOW_ONCE = Option("allow-once", "Allow once")
DENY = Option("deny", "Deny")


class File(Struct, frozen=True):
    name: str
    mime_type: str
    data: bytes


class Remark(Struct, frozen=True, kw_only=True):
    """Something said outside a reply."""

    key: str
    conversation: str
    text: str
    files: tuple[File, ...] = ()
    # Said in another of the agent's clients, by the owner or to them. It is shown and not spoken.
    elsewhere: Literal["user", "assistant"] | None = None
    # `text` is the whole reply to this turn, which broke off. Only the rest of it is delivered.
    completes: str | None = None


class Question(Struct, frozen=True, kw_only=True):
    text: str
    # The agent's own, to know the answer by.
    name: str = ""
    options: tuple[Option, ...] = ()
    takes_text: bool = False
    multiple: bool = False
    secret: bool = False


class Asking(Struct, frozen=True, kw_only=True):
    """An approval, or questions that are put one after the other and answered together."""

    key: str
    conversation: str
    kind: PromptKind
    questions: tuple[Question, ...]
    # Seconds since the epoch.
    expires_at: float
    # Exactly what an approval allows.
    command: str | None = None


class Answer(Struct, frozen=True):
    """To one question: options or words. With neither, a secret was skipped."""

    options: tuple[Option, ...] = ()
    text: str = ""


class Context(Struct, frozen=True):
    """As in an AgentRequest."""

    conversation: str
    resets: int = 0
    guest: bool = False
    agent_id: str | None = None


class AskingGone(Exception):
    """It has been answered elsewhere, or the agent no longer waits for an answer."""


class Outlet(Protocol):
    """Any of these may raise StoreUnavailable, and can then be repeated."""

    async def say(self, remark: Remark) -> None: ...

    async def ask(self, asking: Asking) -> None: ...

    async def settle(self, key: str, answer: str | None) -> None:
        """It was answered elsewhere with these words, which may be empty. None: it has lapsed."""

    async def unsettled(self) -> list[str]:
        """The keys of what still awaits an answer."""

    async def turn_status(self, turn_id: str) -> TurnStatus | Literal["running"] | None:
        """None if Stayline has no such turn."""

    async def contexts(self) -> list[Context]:
        """The present context of each of the app's conversations."""
