"""Keeps one link to the gateway, opened when needed, and puts its failures into words."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

import aiohttp
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from yarl import URL

from stayline.agents.base import AgentError
from stayline.agents.openclaw.frames import Failure
from stayline.agents.openclaw.link import (
    ADMIN,
    APPROVALS,
    BASIC_SCOPES,
    QUESTIONS,
    Link,
    LinkLost,
    Refused,
)
from stayline.errors import SetupError

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 15
_MAX_QUOTE = 200
_BRIEF_SECONDS = 15
_NEEDED_FOR = {APPROVALS: "approvals", QUESTIONS: "questions", ADMIN: "--agent-admin"}


class Connection:
    def __init__(
        self, url: str, token: str | None, device_key: bytes, scopes: Sequence[str]
    ) -> None:
        try:
            self._url = URL(url.strip())
        except ValueError:
            self._url = URL()
        if not self._url.host:
            raise SetupError("--agent-url must name the gateway, such as ws://127.0.0.1:18789.")
        self.address = str(self._url.with_user(None).with_query(None))
        self._token = (token or "").strip()
        self._key = Ed25519PrivateKey.from_private_bytes(device_key)
        self._session: aiohttp.ClientSession | None = None
        self._link: Link | None = None
        self._opening = asyncio.Lock()
        self._scopes = scopes
        # Which scopes the link lacks, and how to grant them.
        self.shortcoming = ""
        self._warned = ""

    async def link(self) -> Link:
        try:
            async with asyncio.timeout(_CONNECT_SECONDS), self._opening:
                if self._link and self._link.alive:
                    return self._link
                if self._link:
                    await self._link.close()
                self._link = await self._open_widest()
                return self._link
        except Refused as refusal:
            raise self._not_let_in(refusal.failure) from None
        except (aiohttp.ClientError, OSError, LinkLost):
            raise self.unreachable() from None

    @asynccontextmanager
    async def linked(self) -> AsyncIterator[Link]:
        """For a brief call, whose failure becomes an AgentError."""
        link = await self.link()
        try:
            async with asyncio.timeout(_BRIEF_SECONDS):
                yield link
        except (LinkLost, TimeoutError):
            raise self.unreachable() from None
        except Refused as refusal:
            said = self.quote(refusal.failure.message)
            raise AgentError("agent_rejected", f"OpenClaw refused{said}. See its log.") from None

    async def widen(self) -> None:
        """Replace a link that lacks scopes, if they have been granted since."""
        if self.shortcoming:
            with suppress(Refused, aiohttp.ClientError, OSError, LinkLost):
                async with asyncio.timeout(_CONNECT_SECONDS), self._opening:
                    narrow, wide = self._link, await self._open(self._scopes)
                    if narrow and set(wide.scopes) <= set(narrow.scopes):
                        await wide.close()
                    elif narrow:
                        self._link = self._noted(wide, "")
                        await narrow.close()

    async def close(self) -> None:
        if self._link:
            await self._link.close()
        if self._session:
            await self._session.close()
        self._link = self._session = None

    def unreachable(self) -> AgentError:
        return AgentError(
            "agent_unreachable",
            f"No OpenClaw gateway answers at {self.address}. Start it, or check --agent-url.",
        )

    def quote(self, words: object) -> str:
        """The first line of the gateway's own words, without the token, to follow a cause."""
        line = words.strip().partition("\n")[0] if isinstance(words, str) else ""
        if self._token:
            line = line.replace(self._token, "[token]")
        line = "".join(filter(str.isprintable, line))[:_MAX_QUOTE]
        return f': "{line}"' if line else ""

    async def _open(self, scopes: Sequence[str]) -> Link:
        self._session = self._session or aiohttp.ClientSession()
        return await Link.open(self._session, self._url, self._token, self._key, scopes)

    async def _open_widest(self) -> Link:
        try:
            return self._noted(await self._open(self._scopes), "")
        except Refused as refusal:
            failure = refusal.failure
            if failure.detail("reason") != "scope-upgrade":
                raise
        # The refusal has left a request for the wider scopes, which the owner can approve.
        approved = failure.detail("approvedScopes") or BASIC_SCOPES
        narrow = await self._open([scope for scope in self._scopes if scope in approved])
        return self._noted(narrow, _how_to_approve(failure))

    def _noted(self, link: Link, cure: str) -> Link:
        missing = [scope for scope in self._scopes if scope not in link.scopes]
        self.shortcoming = ""
        if missing:
            lacks = ", ".join(
                f"{scope} (for {_NEEDED_FOR.get(scope, 'turns')})" for scope in missing
            )
            cure = cure or "see the scopes that its configuration allows this device"
            self.shortcoming = f"OpenClaw has not granted Stayline {lacks}: {cure}."
            self._warn(self.shortcoming)
        return link

    def _warn(self, line: str) -> None:
        if self._warned != line:
            self._warned = line
            log.warning("%s", line)

    def _not_let_in(self, failure: Failure) -> AgentError:
        code = str(failure.detail("code") or failure.code)
        if code == "PAIRING_REQUIRED":
            cure = _how_to_approve(failure)
            line = f"OpenClaw is waiting for you to approve Stayline: {cure}, then ask again."
            self._warn(line)
            return AgentError("agent_pairing_required", line)
        if failure.passes:
            # It is starting or stopping.
            return self.unreachable()
        if code.startswith("AUTH_"):
            return AgentError(
                "agent_unauthorized",
                "OpenClaw did not accept the token. Set --agent-token to its gateway.auth.token.",
            )
        return AgentError(
            "agent_rejected",
            f"OpenClaw refused the connection{self.quote(failure.message)}. See its log.",
        )


def _how_to_approve(failure: Failure) -> str:
    request_id = str(failure.detail("requestId") or "")
    # It is going to be pasted into a shell.
    action = f"approve {request_id}" if re.fullmatch(r"[\w-]{1,64}", request_id) else "list"
    return f"run `openclaw devices {action}` on its machine"
