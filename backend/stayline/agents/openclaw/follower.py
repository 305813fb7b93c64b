"""Reads our sessions' transcripts on from stored cursors, and passes on what no turn delivers.

The gateway's events only say where to look, so a row takes the same way live and after an outage.
Every server reads, and the outlet drops what another has passed on.
"""

import asyncio
import itertools
import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from msgspec import json

from stayline.agents.base import AgentError
from stayline.agents.openclaw.cursor import Cursor, Kind
from stayline.agents.openclaw.forgetting import DISOWNED
from stayline.agents.openclaw.frames import Row
from stayline.agents.openclaw.link import Link, Refused
from stayline.agents.openclaw.media import Media, promised
from stayline.agents.openclaw.sessions import Sessions, without_briefing
from stayline.agents.openclaw.transcript import read_trace
from stayline.agents.outlet import File, Outlet, Remark
from stayline.routing.keys import MAIN, is_private
from stayline.store.base import Store
from stayline.store.model import Record, StoreUnavailable
from stayline.support.tasks import wait_for

log = logging.getLogger(__name__)

_CURSOR = "openclaw-cursor"
_RECHECK_SECONDS = 3
_STORE_RETRY_SECONDS = 0.5
_FIRST_PAGE = 10
_PAGE = 200


class Follower:
    def __init__(self, store: Store, sessions: Sessions, largest_file: int) -> None:
        self._store = store
        self._sessions = sessions
        self._largest_file = largest_file

    async def adopt(self, link: Link, key: str, conversation: str) -> None:
        """Make a session ours, from its present end. Every turn comes by here, and a turn
        waits out a store that is down."""
        while True:
            try:
                return await self._adopt(link, key, conversation)
            except StoreUnavailable:
                await asyncio.sleep(_STORE_RETRY_SECONDS)

    async def _adopt(self, link: Link, key: str, conversation: str) -> None:
        if await self._store.get(_CURSOR, key) is None:
            cursor = Cursor(conversation=conversation)
            page = await link.history(key, _FIRST_PAGE)
            cursor.session_id = page.session_id
            for row in page.messages:
                cursor.pass_over(row)
            await self._store.put(Record(_CURSOR, key, json.encode(cursor)), replace=False)

    async def conversation_of(self, key: str) -> str | None:
        """None unless the session is ours."""
        cursor = await self._cursor(key)
        return cursor.conversation if cursor else None

    async def disown(self, conversation: str, keys: Iterable[str]) -> None:
        """Stop following its sessions, and have those deleted, with these others. The main session
        is not ours to give up: heartbeats speak there, and the owner's other channels."""
        followed = (
            record.key
            for record in await self._store.records(_CURSOR)
            if json.decode(record.value, type=Cursor).conversation == conversation
        )
        for key in {*followed, *keys} - {self._sessions.main_key}:
            await self._store.put(Record(DISOWNED, key, b""))
            await self._store.take(_CURSOR, key)

    async def adopt_all(self, link: Link, outlet: Outlet) -> None:
        keys = {self._sessions.main_key: MAIN}
        for context in await outlet.contexts():
            with suppress(AgentError):
                keys[self._sessions.key_for(context)] = context.conversation
        for key, conversation in keys.items():
            with suppress(Refused):
                await self.adopt(link, key, conversation)

    async def follow(self, link: Link, outlet: Outlet) -> None:
        """Until cancelled."""
        stale: dict[str, None] = {}
        # Those to look at again even without an event.
        unsettled: set[str] = set()
        recheck_at = 0.0
        changed = asyncio.Event()
        oldest = itertools.cycle((False, True))

        def on_event(name: str, payload: dict[str, Any]) -> None:
            ends_run = name == "chat" and payload.get("state") not in ("delta", "status")
            if name == "session.message" or ends_run:
                stale[str(payload.get("sessionKey"))] = None
                changed.set()

        with link.listening(on_event):
            await link.call("sessions.subscribe", {}, object)
            stale.update(dict.fromkeys(each.key for each in await self._store.records(_CURSOR)))
            while True:
                changed.clear()
                if time.monotonic() >= recheck_at:
                    stale.update(dict.fromkeys(unsettled))
                    recheck_at = time.monotonic() + _RECHECK_SECONDS
                if not stale:
                    await wait_for(changed, _RECHECK_SECONDS if unsettled else None)
                    continue
                # The newest and the oldest by turns, so that a long catching up holds back
                # nothing new, and busy sessions do not hold back the others.
                key = next(iter(stale)) if next(oldest) else next(reversed(stale))
                del stale[key]
                unsettled.discard(key)
                try:
                    if await self._catch_up(link, outlet, key):
                        unsettled.add(key)
                except (Refused, AgentError) as error:
                    log.warning("OpenClaw gives no transcript of the session %s", key)
                    if isinstance(error, Refused) and error.failure.passes:
                        unsettled.add(key)

    async def _cursor(self, key: str) -> Cursor | None:
        stored = await self._store.get(_CURSOR, key)
        return json.decode(stored, type=Cursor) if stored else None

    async def _catch_up(self, link: Link, outlet: Outlet, key: str) -> bool:
        """Return whether turns of ours are still open there."""
        if (cursor := await self._cursor(key)) is None:
            return False
        before = json.encode(cursor)
        # Asked first: the rows of a turn that has ended are then all in what is read.
        statuses = await _statuses(outlet, cursor.turns)
        for turn_id, status in statuses.items():
            if status == "interrupted" and not await self._complete(
                link, outlet, key, cursor.conversation, turn_id
            ):
                statuses[turn_id] = "running"
        rows = await _unread(link, key, cursor)
        with_new_rows = {row.run_id for row in rows}
        ours = await _statuses(outlet, [run for run in with_new_rows if run])
        for row in rows:
            if kind := cursor.read(row, is_our_turn=bool(ours.get(row.run_id))):
                await self._pass_on(link, outlet, key, cursor.conversation, row, kind)
        for turn_id, status in statuses.items():
            if status != "running" and turn_id not in with_new_rows:
                cursor.close_turn(turn_id)
        if (after := json.encode(cursor)) != before:
            # Unless it has been disowned meanwhile.
            kept = [Record(_CURSOR, key, after)]
            await self._store.publish([], records=kept, taking=(_CURSOR, key))
        return bool(cursor.turns)

    async def _pass_on(
        self, link: Link, outlet: Outlet, key: str, conversation: str, row: Row, kind: Kind
    ) -> None:
        files, missing = await self._files(link, key, conversation, [row] if kind != "user" else [])
        text = without_briefing(row.text) if kind == "user" else row.text
        await outlet.say(
            Remark(
                key=f"{key} {row.origin.id}",
                conversation=conversation,
                text=("" if row.supplements else text) + missing,
                files=tuple(files),
                elsewhere=None if kind == "late" else kind,
            )
        )

    async def _complete(
        self, link: Link, outlet: Outlet, key: str, conversation: str, turn_id: str
    ) -> bool:
        """Deliver the rest of a reply whose turn broke off. False while its run goes on."""
        trace = await read_trace(link, key, turn_id)
        if trace.state in ("done", "length"):
            text = "\n\n".join([*trace.preambles, trace.text])
            files, missing = await self._files(link, key, conversation, trace.with_files)
            remark = Remark(
                key=turn_id,
                conversation=conversation,
                text=text + missing,
                files=tuple(files),
                completes=turn_id,
            )
            await outlet.say(remark)
        return trace.state != "running"

    async def _files(
        self, link: Link, key: str, conversation: str, rows: list[Row]
    ) -> tuple[list[File], str]:
        media = Media(link, key, self._largest_file, is_private(conversation))
        return await media.files(rows, await promised(link, rows), rewritten_soon=False)


async def _statuses(outlet: Outlet, turn_ids: list[str]) -> dict[str, str | None]:
    """Many at once: one by one, a busy server reads more slowly than its own turns add rows."""
    found: list[str | None] = []
    for start in range(0, len(turn_ids), _PAGE):
        found += await asyncio.gather(*map(outlet.turn_status, turn_ids[start : start + _PAGE]))
    return dict(zip(turn_ids, found, strict=True))


async def _unread(link: Link, key: str, cursor: Cursor) -> list[Row]:
    page = await link.history(key, _FIRST_PAGE)
    rows = page.messages
    while page.has_more and page.next_offset and not cursor.reaches(rows):
        page = await link.history(key, _PAGE, offset=page.next_offset)
        # Offsets count from the end, which may have moved.
        known = {row.origin.id for row in rows}
        rows = [row for row in page.messages if row.origin.id not in known] + rows
    if cursor.row_id and cursor.session_id and not cursor.reaches(rows):
        # What was said before a reset in OpenClaw can be read only from a row of that time.
        with suppress(Refused):
            place = {"messageId": cursor.row_id, "sessionId": cursor.session_id}
            known = {row.origin.id for row in rows}
            earlier = (await link.history(key, _PAGE, **place)).messages
            rows = [row for row in earlier if row.origin.id not in known] + rows
    cursor.session_id = page.session_id
    return cursor.unread(rows)
