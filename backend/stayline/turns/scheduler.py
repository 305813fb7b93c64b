"""Claims the turns that are ready, runs them, and hands them back on shutdown."""

import asyncio
import logging

from stayline.store.model import (
    Claim,
    LeaseLost,
    Notice,
    TurnCancelled,
    TurnReady,
)
from stayline.support.tasks import Tasks
from stayline.turns.run import TurnRun
from stayline.turns.runtime import TurnRuntime

log = logging.getLogger(__name__)

_CLAIM_BATCH = 64
# Notices make things prompt; this finds what a lost notice or a dead server has left behind.
_POLL_SECONDS = 1
_SUSPEND_SECONDS = 3


class Scheduler:
    def __init__(self, runtime: TurnRuntime) -> None:
        self._runtime = runtime
        self._runs: dict[str, tuple[TurnRun, asyncio.Task[None]]] = {}
        self._ready = asyncio.Event()
        self._claiming = asyncio.Lock()
        self._cancelled_meanwhile: set[str] = set()
        self._draining = False
        self._tasks = Tasks()
        runtime.store.listen(self._on_notice)

    def start(self) -> None:
        self._ready.set()
        self._tasks.repeat(self._claim, _POLL_SECONDS, self._ready)
        self._tasks.repeat(self._renew, min(_POLL_SECONDS, self._runtime.settings.lease_ttl / 4))

    async def drain(self, seconds: float) -> None:
        """Start no more turns, and give the running ones this long to end."""
        self._draining = True
        async with self._claiming:
            await self._wait_for_runs(seconds)
        for run, _ in self._runs.values():
            run.suspend()
        await self._wait_for_runs(_SUSPEND_SECONDS)
        await self._tasks.cancel()

    async def _wait_for_runs(self, seconds: float) -> None:
        if self._runs:
            await asyncio.wait([task for _, task in self._runs.values()], timeout=seconds)

    async def _claim(self) -> None:
        if self._draining:
            return
        async with self._claiming:
            self._cancelled_meanwhile.clear()
            claims = await self._runtime.store.claim_turns(_CLAIM_BATCH)
            for claim in claims:
                self._begin(claim)
        if len(claims) == _CLAIM_BATCH:
            self._ready.set()

    def _begin(self, claim: Claim) -> None:
        turn_id = claim.lease.turn_id
        if earlier := self._runs.get(turn_id):
            earlier[1].cancel()
        claim.state.cancelled |= turn_id in self._cancelled_meanwhile
        run = TurnRun(self._runtime, claim)
        self._runs[turn_id] = run, self._tasks.spawn(self._run(run))

    async def _run(self, run: TurnRun) -> None:
        turn_id = run.lease.turn_id
        try:
            await run.run()
        except LeaseLost:
            log.warning("Turn %s has passed to another server", turn_id)
        finally:
            if turn_id in self._runs and self._runs[turn_id][0] is run:
                del self._runs[turn_id]

    async def _renew(self) -> None:
        if leases := [run.lease for run, _ in self._runs.values()]:
            for lost in await self._runtime.store.renew_leases(leases):
                if (held := self._runs.get(lost.turn_id)) and held[0].lease == lost:
                    held[1].cancel()

    async def find_cancelled(self) -> None:
        """For when a notice of a cancellation may have been lost."""
        for turn_id, (run, _) in list(self._runs.items()):
            if (state := await self._runtime.store.turn(turn_id)) and state.cancelled:
                run.cancel()

    def _on_notice(self, notice: Notice) -> None:
        if isinstance(notice, TurnReady):
            self._ready.set()
        elif isinstance(notice, TurnCancelled):
            if held := self._runs.get(notice.turn_id):
                held[0].cancel()
            elif self._claiming.locked():
                self._cancelled_meanwhile.add(notice.turn_id)
