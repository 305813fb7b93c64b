"""Background work that is neither lost to the garbage collector nor silent when it fails."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

from stayline.errors import Refusal

log = logging.getLogger(__name__)

T = TypeVar("T")


class Tasks:
    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._done)
        return task

    def repeat(
        self, job: Callable[[], Awaitable[object]], every: float, wake: asyncio.Event | None = None
    ) -> None:
        """Run `job` every so often, and whenever `wake` is set. A failure does not end that."""
        self.spawn(_repeat(job, every, wake or asyncio.Event()))

    async def cancel(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def _done(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            _report(error)


async def wait_for(event: asyncio.Event, seconds: float | None) -> None:
    """Until the event is set or the time is up."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


async def _repeat(job: Callable[[], Awaitable[object]], every: float, wake: asyncio.Event) -> None:
    failure = None
    while True:
        await wait_for(wake, every)
        wake.clear()
        try:
            await job()
            failure = None
        except Exception as error:
            # An outage is reported when it begins, not four times a second.
            if failure != (failure := repr(error)):
                _report(error)


def _report(error: BaseException) -> None:
    if isinstance(error, Refusal):
        log.warning("%s", error.message)
    else:
        log.error("Background work failed", exc_info=error)
