"""What Stayline needs from an agent."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Awaitable, Callable
from typing import Literal

from msgspec import Struct

Confirm = Callable[[], Awaitable[None]]


class ChatMessage(Struct, frozen=True):
    role: Literal["user", "assistant"]
    text: str


class Reminder(Struct, frozen=True):
    """Something to say in this conversation later. It is stored when the turn ends."""

    text: str
    # Seconds since the epoch.
    at: float
    # Set on those that are stored.
    message_id: str = ""


class DropReminder(Struct, frozen=True):
    message_id: str


class AgentRequest(Struct, frozen=True, kw_only=True):
    turn_id: str
    conversation: str
    text: str
    # `text` is one of the agent's `own_commands`, from the owner. Otherwise it is only words.
    is_command: bool = False
    # Names the conversation's current context; a reset gives it a new one.
    session_id: str = ""
    # How many times that context has been reset.
    resets: int = 0
    # The conversation includes somebody other than the owner.
    guest: bool = False
    # Which of the owner's agents a route binding names. Never set for a guest.
    agent_id: str | None = None
    # Earlier messages, oldest first and already bounded. Empty if the agent keeps its own.
    history: tuple[ChatMessage, ...] = ()
    # What came before `history`, condensed.
    summary: str = ""
    # Things that the agent cannot know, such as how much of its last reply was heard.
    notes: tuple[str, ...] = ()
    # An IANA name. None means the server's own zone.
    timezone: str | None = None
    # When the user's input was accepted, in seconds since the epoch.
    said_at: float = 0.0
    # The conversation's scheduled messages, soonest first, if the agent `sets_reminders`.
    reminders: tuple[Reminder, ...] = ()
    # Raises if the turn is no longer this server's. An agent that cannot tell a late request from
    # a new one awaits it at the last moment before a request leaves.
    confirm: Confirm | None = None


class Usage(Struct, frozen=True):
    input_tokens: int
    output_tokens: int


# A string is the next piece of the reply's text.
AgentOutput = str | Usage | Reminder | DropReminder
Reply = AsyncGenerator[AgentOutput, None]


class AgentError(Exception):
    """The agent gave no whole reply. The message names the cause and the cure, and no secret."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.message = message


class AgentInterrupted(AgentError):
    """The agent may have acted on the request, so only the user can decide to ask again."""


class Agent(ABC):
    name: str
    # True if the agent remembers a conversation itself, so that it gets only the new message.
    keeps_context = False
    # True if it is a language model, which can greet and summarise when asked to.
    is_model = True
    sets_reminders = False
    # Those of /status and /compact that the agent carries out when it is sent them as a message.
    own_commands: frozenset[str] = frozenset()

    @abstractmethod
    def reply(self, request: AgentRequest) -> Reply:
        """Stream the reply, or raise AgentError. Closing the generator stops listening."""

    def resume(self, request: AgentRequest) -> Reply | None:
        """Stream from its start the reply to a request made before a crash, without running it
        again. None if this agent cannot."""
        return None

    async def abort(self, request: AgentRequest) -> None:  # noqa: B027
        """The user cancelled: stop a run that closing the generator has not stopped."""

    @abstractmethod
    async def check(self) -> str:
        """Say in a few words what answers, without running a turn, or raise AgentError."""

    async def close(self) -> None:  # noqa: B027
        """Release connections."""
