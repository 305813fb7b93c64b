"""What the gateway sends, as far as Stayline reads it."""

from typing import Any

from msgspec import Struct, field


class Failure(Struct):
    code: str = ""
    message: str = ""
    details: Any = None


class Frame(Struct):
    type: str
    id: str = ""
    event: str = ""
    ok: bool = True
    payload: Any = None
    error: Failure | None = None


class _Part(Struct):
    type: str = ""
    text: str = ""


class _Tokens(Struct, rename="camel"):
    input: int = 0
    output: int = 0
    cache_read: int = 0
    cache_write: int = 0


class _Origin(Struct, rename="camel"):
    run_id: str | None = None
    steer_target_run_id: str | None = None


class Row(Struct, rename="camel"):
    """A message in a session's transcript, or a reply as it grows."""

    role: str = ""
    content: str | list[_Part] | None = None
    idempotency_key: str | None = None
    stop_reason: str | None = None
    openclaw_abort: Any = None
    usage: _Tokens | None = None
    origin: _Origin = field(default_factory=_Origin, name="__openclaw")

    @property
    def text(self) -> str:
        if isinstance(self.content, list):
            return "\n".join(part.text for part in self.content if part.type == "text").strip()
        return (self.content or "").strip()


class RunEvent(Struct, rename="camel"):
    """A `chat` event, which has a `state`, or an `agent` event, which has `data`."""

    run_id: str
    session_key: str | None = None
    state: str = ""
    message: Row | None = None
    stop_reason: str | None = None
    error_message: str = ""
    data: dict[str, Any] = {}

    @property
    def starts_tool(self) -> bool:
        return self.data.get("kind") == "tool" and self.data.get("phase") == "start"


class _Input(Struct, rename="camel"):
    run_id: str = ""
    state: str = ""


class _Inputs(Struct):
    items: list[_Input] = []


class _Session(Struct, rename="camel"):
    has_active_run: bool = False
    active_run_ids: list[str] | None = None


class _Text(Struct, rename="camel"):
    run_id: str = ""
    text: str = ""


class History(Struct, rename="camel"):
    messages: list[Row]
    has_more: bool = False
    pending_inputs: _Inputs = field(default_factory=_Inputs)
    session_info: _Session = field(default_factory=_Session)
    in_flight_run: _Text | None = None


class RunStatus(Struct, rename="camel"):
    """The answer to `chat.send` and to `agent.wait`."""

    status: str
    error: Any = None
    terminal_reply: _Text | None = None


class _Agent(Struct):
    id: str


class AgentList(Struct):
    agents: list[_Agent]
