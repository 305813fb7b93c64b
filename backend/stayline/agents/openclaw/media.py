"""Fetches the pictures and files of what a run has said."""

import asyncio
import base64
import mimetypes
import time
from collections.abc import Awaitable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePath
from urllib.parse import urlencode

import aiohttp
from msgspec import Struct

from stayline.agents.base import AgentError
from stayline.agents.openclaw.frames import Artifact, Row, RunStatus
from stayline.agents.openclaw.link import Link, LinkLost, Refused
from stayline.agents.outlet import File

# After a run that a client has started, the gateway turns MEDIA: lines into artifacts. That takes
# some seconds, and it announces nothing.
_REWRITE_SECONDS = 15
_POLL_SECONDS = 0.25
_DOWNLOAD_SECONDS = 60
_TAILS = (50, 1000)
# A download may break a moment before the socket is seen to.
_NOTICE_SECONDS = 1


class _Download(Struct):
    url: str = ""
    data: str = ""


async def promised(link: Link, rows: list[Row], wait_ms: int = 0) -> list[str]:
    """The paths of the files that these rows of one run only point to."""
    paths = [path for row in rows for path in row.media_paths]
    if paths or not rows or any(row.artifacts or row.is_aside for row in rows):
        return paths
    # The transcript hides some MEDIA: lines, which the run's result still has.
    params = {"runId": rows[-1].origin.run_id, "timeoutMs": wait_ms}
    with suppress(Refused, AgentError):
        if params["runId"]:
            result = (await link.call("agent.wait", params, RunStatus)).terminal_reply
            return Row("assistant", result.text).media_paths if result else []
    return []


@dataclass(frozen=True)
class Media:
    """One session's."""

    link: Link
    key: str
    largest: int
    # A path is read with the owner's token, so no guest may have an agent name one.
    reads_paths: bool

    async def files(
        self, rows: list[Row], paths: list[str], *, rewritten_soon: bool
    ) -> tuple[list[File], str]:
        """The files of one run's rows and of the paths `promised`, and words about any that
        cannot be had."""
        # A guest's file can come in no other way.
        if paths and (rewritten_soon or not self.reads_paths):
            rows, paths = await self._rewritten(rows, paths)
        found: list[tuple[str, str, bytes | None]] = []
        for artifact in (artifact for row in rows for artifact in row.artifacts):
            if artifact.size_bytes > self.largest:
                found.append((f"{artifact.name} (over {self.largest} bytes)", "", None))
            else:
                data = await self._or_none(self._download(artifact))
                found.append((artifact.name, artifact.mime_type, data))
        for path in dict.fromkeys(paths):
            data = await self._or_none(self._read(path))
            found.append((PurePath(path).name, mimetypes.guess_type(path)[0] or "", data))
        missing = ", ".join(name for name, _, data in found if data is None)
        files = [File(name, kind, data) for name, kind, data in found if data is not None]
        return files, missing and f"\n\nNot received from OpenClaw: {missing}"

    async def _rewritten(self, rows: list[Row], paths: list[str]) -> tuple[list[Row], list[str]]:
        """The rows as they end up, and the paths that are still only that."""
        run, deadline = rows[-1].run_id, time.monotonic() + _REWRITE_SECONDS
        while time.monotonic() < deadline:
            for limit in _TAILS:
                tail = (await self.link.history(self.key, limit)).messages
                if own := [row for row in tail if row.role == "assistant" and row.run_id == run]:
                    break
            now = [row for row in own if not row.is_aside]
            # A supplement's files come as a remark.
            has_files = any(row.supplements for row in own) or any(row.artifacts for row in now)
            if has_files and (len(now) < len(own) or not any(row.media_paths for row in now)):
                return now, []
            if not own:
                break
            await asyncio.sleep(_POLL_SECONDS)
        return rows, paths

    async def _download(self, artifact: Artifact) -> bytes | None:
        if not artifact.artifact_id:
            return None
        params = {"sessionKey": self.key, "artifactId": artifact.artifact_id}
        found = await self.link.call("artifacts.download", params, _Download)
        if found.data:
            return base64.b64decode(found.data)
        return await self.link.fetch(found.url, self.largest)

    async def _read(self, path: str) -> bytes | None:
        if not self.reads_paths or "://" in path:
            return None
        query = urlencode(
            {"source": path, "sessionKey": self.key, "agentId": self.key.split(":")[1]}
        )
        address = f"/__openclaw__/assistant-media?{query}"
        return await self.link.fetch(address, self.largest, signed_in=True)

    async def _or_none(self, download: Awaitable[bytes | None]) -> bytes | None:
        try:
            return await asyncio.wait_for(download, _DOWNLOAD_SECONDS)
        except (Refused, AgentError, ValueError, TimeoutError, aiohttp.ClientError) as error:
            broke = isinstance(error, aiohttp.ClientError)
            if await self.link.lost_within(_NOTICE_SECONDS if broke else 0):
                raise LinkLost from None
            return None
