"""What a conversation remembers for its agent. Only the turn that is running changes it."""

from msgspec import Struct, field, json

from stayline.agents.base import ChatMessage, Usage
from stayline.ids import new_id
from stayline.store.base import Store
from stayline.store.model import Record


class Memory(Struct, kw_only=True):
    session_id: str = field(default_factory=new_id)
    history: list[ChatMessage] = []
    input_tokens: int = 0
    output_tokens: int = 0
    # The size of the last request and its reply.
    context_tokens: int = 0
    last_turn_at: float | None = None

    @classmethod
    async def load(cls, store: Store, conversation: str) -> "Memory":
        stored = await store.get("memory", conversation)
        return json.decode(stored, type=cls) if stored else cls()

    def record(self, conversation: str) -> Record:
        return Record("memory", conversation, json.encode(self))

    def count(self, usage: Usage) -> None:
        self.input_tokens += usage.input_tokens
        self.output_tokens += usage.output_tokens
        self.context_tokens = usage.input_tokens + usage.output_tokens

    def remember(self, said: str, reply: str, max_chars: int) -> None:
        """Keep the newest exchanges that fit. One that is too long by itself is cut."""
        self.history += [
            ChatMessage("user", said[: max_chars // 2]),
            ChatMessage("assistant", reply[: max_chars // 2]),
        ]
        size = sum(len(message.text) for message in self.history)
        while size > max_chars:
            size -= len(self.history[0].text) + len(self.history[1].text)
            del self.history[:2]
