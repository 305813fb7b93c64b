"""A view of one kind of record that every publish needs, so it must cost no read."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from stayline.store.base import Store
from stayline.store.model import Notice, NoticesLost, RecordsChanged

T = TypeVar("T")

# Bounds how long a change goes unnoticed if its server died before announcing it.
_FRESH_SECONDS = 5


class Cached(Generic[T]):
    _value: T

    def __init__(
        self, store: Store, kind: str, load: Callable[[], Awaitable[T]], clock: Callable[[], float]
    ) -> None:
        self._store = store
        self._change = RecordsChanged(kind)
        self._load = load
        self._clock = clock
        self._fresh_until = 0.0
        self._changes = 0
        self._loading = asyncio.Lock()
        store.listen(self._on_notice)

    async def get(self) -> T:
        if self._clock() >= self._fresh_until:
            async with self._loading:
                while self._clock() >= self._fresh_until:
                    changes = self._changes
                    self._value = await self._load()
                    if changes == self._changes:
                        self._fresh_until = self._clock() + _FRESH_SECONDS
        return self._value

    async def changed(self) -> None:
        """Have every server load it again."""
        self.forget()
        await self._store.announce(self._change)

    def forget(self) -> None:
        self._changes += 1
        self._fresh_until = 0

    def _on_notice(self, notice: Notice) -> None:
        if notice == self._change or isinstance(notice, NoticesLost):
            self.forget()
