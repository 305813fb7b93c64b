"""Fetches the pictures and files of a transcript's row."""

import asyncio
import base64
import time
from contextlib import suppress
from pathlib import PurePath

import aiohttp
from msgspec import Struct

from stayline.agents.base import AgentError
from stayline.agents.openclaw.frames import Artifact, Row, RunStatus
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


async def files_of(
    link: Link, key: str, row: Row, largest: int, paths: list[str] | None = None
) -> tuple[list[File], str]:
    """Its files, and words about those that cannot be had. `paths` are those `promised`."""
    paths = await promised(link, row) if paths is None else paths
    row, missing = await _rewritten(link, key, row, paths)
    files = []
    for artifact in row.artifacts:
        if artifact.size_bytes > largest:
            missing.append(f"{artifact.name} (over {largest} bytes)")
        elif (data := await _download(link, key, artifact, largest)) is None:
            missing.append(artifact.name)
        else:
            files.append(File(artifact.name, artifact.mime_type, data))
    return files, f"\n\nNot received from OpenClaw: {', '.join(missing)}" if missing else ""


async def promised(link: Link, row: Row, wait_ms: int = 0) -> list[str]:
    """The paths of the files that the gateway has yet to add to a row."""
    if row.artifacts or row.is_aside or not row.origin.run_id:
        return []
    if row.media_paths:
        return row.media_paths
    # The transcript hides some MEDIA: lines, which the run's result still has.
    params = {"runId": row.origin.run_id, "timeoutMs": wait_ms}
    with suppress(Refused, AgentError):
        if reply := (await link.call("agent.wait", params, RunStatus)).terminal_reply:
            return Row("assistant", reply.text).media_paths
    return []


async def _rewritten(link: Link, key: str, row: Row, paths: list[str]) -> tuple[Row, list[str]]:
    """The row as it ends up, and the names of the files that never came."""
    deadline = time.monotonic() + _REWRITE_SECONDS
    while paths and time.monotonic() < deadline:
        tail = (await link.history(key, _TAIL)).messages
        if any(other.supplements and other.run_id == row.run_id for other in tail):
            return row, []
        same = [other for other in tail if other.origin.id == row.origin.id]
        if not same:
            break
        if same[-1].artifacts:
            return same[-1], []
        await asyncio.sleep(_POLL_SECONDS)
    return row, [PurePath(path).name for path in paths]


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
