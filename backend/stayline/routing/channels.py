"""Messages from other channels: which conversation a peer gets, and where sending is allowed.

Pure functions. A peer's key is `<agent>:<channel>:<account>:<kind>:<peer>`.
"""

import hashlib
import re
from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stayline.errors import Refusal
from stayline.protocol import OWNER
from stayline.routing.keys import LONGEST_PART, MAIN, kind_of, normalize_key

_UNSAFE = re.compile(r"[^a-z0-9_.-]+")
_DIRECT_KINDS = ("dm", "direct", "private", "user")

PeerId = Annotated[str, Meta(min_length=1, max_length=1024)] | int
# Bridges write an id that does not apply as an empty string.
OptionalId = Annotated[str, Meta(max_length=1024)] | int


class Envelope(Struct, kw_only=True):
    """Where a message from another channel comes from."""

    channel: PeerId
    account_id: OptionalId
    peer_kind: PeerId
    peer_id: PeerId
    agent_id: OptionalId | None = None
    guild_id: OptionalId | None = None
    team_id: OptionalId | None = None


class Binding(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Matches the envelopes that agree with every field it sets, down to `team_id`."""

    channel: str
    account_id: PeerId | None = None
    peer_kind: str | None = None
    peer_id: PeerId | None = None
    guild_id: PeerId | None = None
    team_id: PeerId | None = None
    agent_id: str | None = None
    role: Literal["owner", "guest"] = "guest"
    # Sends every match to this one conversation.
    conversation: str | None = None

    def __post_init__(self) -> None:
        if self.role == "owner" and self.peer_id is None:
            raise ValueError("A binding with the role owner must name a peer_id")
        try:
            target = self.conversation and normalize_key(self.conversation)
        except Refusal as refusal:
            raise ValueError(refusal.message.rstrip(".")) from None
        if target and self.role == "guest" and kind_of(target) == "owner":
            raise ValueError(f"Guests cannot be bound to {target}. Choose room_{target}")


class PeerRoute(Struct, frozen=True):
    conversation: str
    identity: str
    agent_id: str | None
    guest: bool


def resolve_route(
    envelope: Envelope, bindings: Sequence[Binding], *, collapse_direct: bool
) -> PeerRoute:
    """The most specific binding wins. A peer that no binding names as the owner is a guest."""
    binding = max(
        (binding for binding in bindings if _matches(binding, envelope)),
        key=lambda b: [v is not None for v in (b.peer_id, b.guild_id, b.team_id, b.account_id)],
        default=Binding(channel=""),
    )
    agent_id = binding.agent_id or envelope.agent_id
    agent_id = None if agent_id in (None, "") else str(agent_id).lower()
    own_key = _peer_key(agent_id or MAIN, envelope)
    direct = _is_direct(str(envelope.peer_kind).lower())
    is_owner = binding.role == "owner" and direct
    conversation = MAIN if is_owner and collapse_direct else own_key
    if binding.conversation:
        bound = normalize_key(binding.conversation)
        conversation = bound if is_owner or kind_of(bound) != "owner" else own_key
    guest = not is_owner or kind_of(conversation) in ("guest", "room")
    return PeerRoute(
        conversation, OWNER if is_owner else own_key, None if guest else agent_id, guest
    )


class SendRule(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    action: Literal["allow", "deny"]
    channel: str | None = None
    chat_type: Literal["direct", "group"] | None = None
    key_prefix: str | None = None


def may_send(key: str, rules: Sequence[SendRule], default: bool) -> bool:
    """By the first rule that matches. The app's own conversations have the channel `app`."""
    if kind_of(key) == "peer":
        _, channel, _, kind, *_ = key.split(":")
        direct = _is_direct(kind)
    else:
        channel, direct = "app", kind_of(key) != "room"
    for rule in rules:
        if (
            (rule.channel is None or _escape(rule.channel.lower()) == channel)
            and rule.chat_type in (None, "direct" if direct else "group")
            and key.startswith((rule.key_prefix or "").lower())
        ):
            return rule.action == "allow"
    return default


def _is_direct(peer_kind: str) -> bool:
    return peer_kind in _DIRECT_KINDS


def _matches(binding: Binding, envelope: Envelope) -> bool:
    ids = ("account_id", "peer_id", "guild_id", "team_id")
    return (
        binding.channel.lower() == str(envelope.channel).lower()
        and (binding.peer_kind or str(envelope.peer_kind)).lower()
        == str(envelope.peer_kind).lower()
        and all(
            getattr(envelope, name) is not None and str(wanted) == str(getattr(envelope, name))
            for name in ids
            if (wanted := getattr(binding, name)) is not None
        )
    )


def _peer_key(agent_id: str, envelope: Envelope) -> str:
    parts = [
        # Spelt apart, or the key would look as if it had OpenClaw's prefix.
        "~61gent" if agent_id == "agent" else _escape(agent_id),
        _escape(str(envelope.channel).lower()),
        _escape(str(envelope.account_id)),
        _escape(str(envelope.peer_kind).lower()),
        _escape(str(envelope.peer_id)),
    ]
    for label, value in (("guild", envelope.guild_id), ("team", envelope.team_id)):
        if value not in (None, ""):
            parts.append(f"{label}.{_escape(str(value))}")
    return ":".join(parts)


def _escape(part: str) -> str:
    """Lower case and safe in a URL, yet distinct for distinct ids."""
    escaped = _UNSAFE.sub(lambda run: "".join(f"~{byte:02x}" for byte in run[0].encode()), part)
    if len(escaped) <= LONGEST_PART:
        return escaped or "~"
    return f"~~{hashlib.sha256(part.encode()).hexdigest()[:40]}"
