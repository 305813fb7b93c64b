"""OpenClaw over its gateway protocol, where a run outlives the client that started it."""

import re
from contextlib import aclosing

from stayline.agents.base import Agent, AgentError, AgentRequest, Reply
from stayline.agents.openclaw.connection import Connection
from stayline.agents.openclaw.frames import AgentList
from stayline.agents.openclaw.link import LinkLost, Refused
from stayline.agents.openclaw.run import Run
from stayline.agents.openclaw.sessions import SPEAKING, Sessions, briefed

_CHECK_SECONDS = 10
_OWN_COMMAND = re.compile(r"/status(?!\S).*|/compact(?!\S)(?P<wishes>.*)", re.DOTALL)
# The gateway obeys a word such as /exec or /model anywhere in an operator's message. It also
# takes U+FEFF and a written \n for a space. A path with a second slash is no command.
_COMMAND_SLASH = re.compile(r"(?:(?<![^\s\ufeff\]])|(?<=\\n))/(?=[^\s\ufeff/:]++(?!/))")


class GatewayAgent(Agent):
    name = "openclaw"
    keeps_context = True
    own_commands = frozenset({"status", "compact"})

    def __init__(
        self,
        url: str,
        token: str | None,
        sessions: Sessions,
        device_key: bytes,
        *,
        system_prompt: str | None = None,
        timeout: float = 180,
    ) -> None:
        self._connection = Connection(url, token, device_key)
        self._sessions = sessions
        self._system_prompt = SPEAKING if system_prompt is None else system_prompt
        self._timeout = timeout

    def reply(self, request: AgentRequest) -> Reply:
        return self._follow(request, sent_before=False)

    def resume(self, request: AgentRequest) -> Reply:
        return self._follow(request, sent_before=True)

    async def abort(self, request: AgentRequest) -> None:
        await self._run(request).abort()

    async def check(self) -> str:
        link = await self._connection.link()
        try:
            listed = await link.call("agents.list", {}, AgentList, _CHECK_SECONDS)
        except (LinkLost, Refused, TimeoutError):
            raise self._connection.unreachable() from None
        known = {agent.id for agent in listed.agents}
        wanted = {"--agent-model": self._sessions.owner, "--guest-agent": self._sessions.guest}
        for flag, agent in wanted.items():
            if agent and agent not in known:
                raise AgentError("agent_not_found", f"OpenClaw has no agent {agent}. Check {flag}.")
        address = self._connection.address
        return f"agent {self._sessions.owner} of OpenClaw {link.version} at {address}"

    async def close(self) -> None:
        await self._connection.close()

    async def _follow(self, request: AgentRequest, *, sent_before: bool) -> Reply:
        async with aclosing(self._run(request).follow(sent_before=sent_before)) as outputs:
            async for output in outputs:
                yield output

    def _run(self, request: AgentRequest) -> Run:
        key = self._sessions.key_for(request)
        return Run(self._connection, request, key, self._message(request), self._timeout)

    def _message(self, request: AgentRequest) -> str:
        if request.is_command and (command := _OWN_COMMAND.fullmatch(request.text)):
            wishes = command["wishes"]
            return "/status" if wishes is None else f"/compact{_defused(wishes)}"
        # The briefing comes first, so that the words cannot be a command or a stop phrase.
        briefing, words = briefed(self._system_prompt, request)
        return _defused(f"{briefing['content']}\n\nThe user's words follow.\n{words['content']}")


def _defused(text: str) -> str:
    """A backslash, which neither Markdown nor a shell takes for part of the word."""
    return _COMMAND_SLASH.sub(r"\\/", text)
