"""Whether the agent's messages in a conversation are delivered, or only kept in its history."""

from collections.abc import Callable, Sequence

from stayline.delivery.cached import Cached
from stayline.routing.channels import SendRule, may_send
from stayline.store.base import Store
from stayline.store.model import Record

_KIND = "send"


class SendPolicy:
    def __init__(
        self, store: Store, rules: Sequence[SendRule], default: bool, clock: Callable[[], float]
    ) -> None:
        self._store = store
        self._rules = rules
        self._default = default
        self._overrides = Cached(store, _KIND, self._load, clock)

    async def allows(self, conversation: str) -> bool:
        if (override := (await self._overrides.get()).get(conversation)) is not None:
            return override
        return may_send(conversation, self._rules, self._default) if self._rules else self._default

    async def override(self, conversation: str, allow: bool | None) -> None:
        """None goes back to the rules."""
        if allow is None:
            await self._store.take(_KIND, conversation)
        else:
            await self._store.put(Record(_KIND, conversation, b"on" if allow else b"off"))
        await self._overrides.changed()

    async def _load(self) -> dict[str, bool]:
        return {record.key: record.value == b"on" for record in await self._store.records(_KIND)}
