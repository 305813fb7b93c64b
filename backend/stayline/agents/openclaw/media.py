"""Fetches the pictures and files of a transcript's row."""

import asyncio
import base64
import time
from pathlib import PurePath

import aiohttp
from msgspec import Struct

from stayline.agents.base import AgentError
from stayline.agents.openclaw.frames import Artifact, Row
from stayline.agents.openclaw.link import Link, LinkLost, Refused
from stayline.agents.outlet import File

# The gateway rewrites a row's MEDIA: lines some seconds after the run, and announces nothing.
_REWRITE_SECONDS = 15
_POLL_SECONDS = 0.25
_DOWNLOAD_SECONDS = 60
_TAIL = 20


class _Download(Struct):
    url: str = ""
    data: str = ""


async def files_of(link: Link, key: str, row: Row, largest: int) -> tuple[list[File], str]:
    """Its files, and words about those that cannot be had."""
    row, missing = await _rewritten(link, key, row)
    files = []
    for artifact in row.artifacts:
        if artifact.size_bytes > largest:
            missing.append(f"{artifact.name} (over {largest} bytes)")
        elif (data := await _download(link, key, artifact, largest)) is None:
            missing.append(artifact.name)
        else:
            files.append(File(artifact.name, artifact.mime_type, data))
    return files, f"\n\nNot received from OpenClaw: {', '.join(missing)}" if missing else ""


async def _rewritten(link: Link, key: str, row: Row) -> tuple[Row, list[str]]:
    """The row as it ends up, and the names of the files that it still only points to."""
    deadline = time.monotonic() + _REWRITE_SECONDS
    while row.media_paths and time.monotonic() < deadline:
        await asyncio.sleep(_POLL_SECONDS)
        tail = (await link.history(key, _TAIL)).messages
        if any(other.supplements and other.run_id == row.run_id for other in tail):
            return row, []
        same = [other for other in tail if other.origin.id == row.origin.id]
        if not same:
            break
        row = same[-1]
    return row, [PurePath(path).name for path in row.media_paths]


async def _download(link: Link, key: str, artifact: Artifact, largest: int) -> bytes | None:
    if not artifact.artifact_id:
        return None
    params = {"sessionKey": key, "artifactId": artifact.artifact_id}
    try:
        async with asyncio.timeout(_DOWNLOAD_SECONDS):
            found = await link.call("artifacts.download", params, _Download)
            if found.data:
                return base64.b64decode(found.data)
            return await link.fetch(found.url, largest)
    except (Refused, AgentError, ValueError, TimeoutError, aiohttp.ClientError):
        if not link.alive:
            raise LinkLost from None
        return None
