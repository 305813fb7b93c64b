"""Whether the agent's messages in a conversation are delivered, or only kept in its history."""

from collections.abc import Callable, Sequence

from stayline.channels import SendRule, may_send
from stayline.store.base import Store
from stayline.store.model import Notice, Record, RecordsChanged

_KIND = "send"
# Bounds how long a change can go unnoticed if its notice is lost.
_CACHE_SECONDS = 5


class SendPolicy:
    def __init__(
        self, store: Store, rules: Sequence[SendRule], default: bool, clock: Callable[[], float]
    ) -> None:
        self._store = store
        self._rules = rules
        self._default = default
        self._clock = clock
        self._overrides: dict[str, bool] = {}
        self._fresh_until = 0.0
        self._changes = 0
        store.listen(self._on_notice)

    async def allows(self, conversation: str) -> bool:
        while self._clock() >= self._fresh_until:
            changes = self._changes
            records = await self._store.records(_KIND)
            if changes == self._changes:
                self._overrides = {record.key: record.value == b"on" for record in records}
                self._fresh_until = self._clock() + _CACHE_SECONDS
        if conversation in self._overrides:
            return self._overrides[conversation]
        return may_send(conversation, self._rules, self._default) if self._rules else self._default

    async def override(self, conversation: str, allow: bool | None) -> None:
        """None goes back to the rules."""
        if allow is None:
            await self._store.take(_KIND, conversation)
        else:
            await self._store.put(Record(_KIND, conversation, b"on" if allow else b"off"))
        self._on_notice(notice := RecordsChanged(_KIND))
        await self._store.announce(notice)

    def _on_notice(self, notice: Notice) -> None:
        if isinstance(notice, RecordsChanged) and notice.kind == _KIND:
            self._changes += 1
            self._fresh_until = 0
