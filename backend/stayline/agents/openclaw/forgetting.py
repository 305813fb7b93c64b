"""Deletes the sessions of deleted conversations. A record remembers each until that is done."""

import asyncio
import logging

from msgspec import Struct

from stayline.agents.openclaw.link import Link, Refused
from stayline.store.base import Store

log = logging.getLogger(__name__)

DISOWNED = "openclaw-disowned"
_POLL_SECONDS = 2


class _Session(Struct, rename="camel"):
    session_id: str | None = None


class _Described(Struct):
    session: _Session | None = None


async def delete_disowned(link: Link, store: Store) -> None:
    """Until cancelled."""
    while True:
        for record in await store.records(DISOWNED):
            try:
                await _delete(link, record.key)
            except Refused as refusal:
                if refusal.failure.passes:
                    continue
                log.warning("OpenClaw does not delete the session %s", record.key)
            await store.take(DISOWNED, record.key)
        await asyncio.sleep(_POLL_SECONDS)


async def _delete(link: Link, key: str) -> None:
    session = (await link.call("sessions.describe", {"key": key}, _Described)).session
    if session and session.session_id:
        # Archiving stops what runs there, and lets a client that is no admin delete it.
        archive = {"key": key, "archived": True, "expectedSessionId": session.session_id}
        await link.call("sessions.patch", archive, object)
        delete = {"key": key, "archivedOnly": True, "deleteTranscript": True}
        await link.call("sessions.delete", delete, object)
