"""What a conversation remembers for its agent. Only the turn that is running changes it."""

from msgspec import Struct, field, json

from stayline.agents.base import ChatMessage, Usage
from stayline.ids import new_id
from stayline.store.base import Store
from stayline.store.model import Record

_KIND = "memory"


class Standing(Struct, kw_only=True):
    """The part of a memory that listings show."""

    # Names the agent's context. A reset gives it a new one.
    session_id: str = field(default_factory=new_id)
    input_tokens: int = 0
    output_tokens: int = 0
    # The size of the last request and its reply.
    context_tokens: int = 0
    last_turn_at: float | None = None


class Memory(Standing, kw_only=True):
    resets: int = 0
    history: list[ChatMessage] = []
    summary: str = ""
    # The newest history entry that the agent has been told of.
    told_through: str | None = None
    # The newest attachments, and how many messages of `history` follow the one that had them.
    attachments: list[str] = []
    since_attachments: int = 0

    @classmethod
    async def load(cls, store: Store, conversation: str) -> "Memory":
        stored = await store.get(_KIND, conversation)
        return json.decode(stored, type=cls) if stored else cls()

    def record(self, conversation: str) -> Record:
        return Record(_KIND, conversation, json.encode(self))

    def reset(self) -> None:
        self.session_id = new_id()
        self.resets += 1
        self.history, self.summary, self.context_tokens = [], "", 0
        self.attachments = []

    def count(self, usage: Usage) -> None:
        self.input_tokens += usage.input_tokens
        self.output_tokens += usage.output_tokens
        self.context_tokens = usage.input_tokens + usage.output_tokens

    def remember(self, messages: list[ChatMessage], max_chars: int) -> None:
        """Keep the newest messages that fit. One that is too long by itself is cut."""
        self.history += [ChatMessage(new.role, new.text[: max_chars // 2]) for new in messages]
        self.since_attachments += len(messages)
        size = sum(len(message.text) for message in self.history)
        while size > max_chars:
            # An answer goes with its question.
            is_exchange = [message.role for message in self.history[:2]] == ["user", "assistant"]
            for _ in range(2 if is_exchange else 1):
                size -= len(self.history.pop(0).text)


async def standings(store: Store, keys: list[str] | None) -> dict[str, Standing]:
    """Of these conversations, or of all."""
    stored: dict[str, bytes | None]
    if keys is None:
        stored = {record.key: record.value for record in await store.records(_KIND)}
    else:
        stored = {key: await store.get(_KIND, key) for key in keys}
    return {key: json.decode(value, type=Standing) for key, value in stored.items() if value}
