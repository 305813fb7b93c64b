"""Keeps one link to the gateway, opened when needed, and puts its failures into words."""

import asyncio
import logging
import re

import aiohttp
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from yarl import URL

from stayline.agents.base import AgentError
from stayline.agents.openclaw.frames import Failure
from stayline.agents.openclaw.link import Link, LinkLost, Refused
from stayline.errors import SetupError

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 15
_MAX_QUOTE = 200


class Connection:
    def __init__(self, url: str, token: str | None, device_key: bytes) -> None:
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

    async def link(self) -> Link:
        try:
            async with asyncio.timeout(_CONNECT_SECONDS), self._opening:
                if self._link and self._link.alive:
                    return self._link
                if self._link:
                    await self._link.close()
                self._session = self._session or aiohttp.ClientSession()
                self._link = await Link.open(self._session, self._url, self._token, self._key)
                return self._link
        except Refused as refusal:
            raise self._not_let_in(refusal.failure) from None
        except (aiohttp.ClientError, OSError, LinkLost):
            raise self.unreachable() from None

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

    def _not_let_in(self, failure: Failure) -> AgentError:
        details = failure.details if isinstance(failure.details, dict) else {}
        code = str(details.get("code", failure.code))
        if code == "PAIRING_REQUIRED":
            request_id = str(details.get("requestId", ""))
            # It is going to be pasted into a shell.
            action = f"approve {request_id}" if re.fullmatch(r"[\w-]{1,64}", request_id) else "list"
            line = (
                "OpenClaw is waiting for you to approve Stayline: "
                f"run `openclaw devices {action}` on its machine, then ask again."
            )
            log.warning(line)
            return AgentError("agent_pairing_required", line)
        if code.startswith("AUTH_"):
            return AgentError(
                "agent_unauthorized",
                "OpenClaw did not accept the token. Set --agent-token to its gateway.auth.token.",
            )
        return AgentError(
            "agent_rejected",
            f"OpenClaw refused the connection{self.quote(failure.message)}. See its log.",
        )
