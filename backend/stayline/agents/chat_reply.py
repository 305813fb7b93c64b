"""Reads a chat completion, streamed or whole."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress
from typing import Any

import aiohttp
import msgspec
from msgspec import Struct

from stayline.agents.base import AgentInterrupted, Reply, Usage
from stayline.agents.event_stream import MAX_EVENT_BYTES, EventStream, EventTooLarge

# After its last event a server ends the response; waiting for that keeps the connection warm.
_DRAIN_SECONDS = 0.25
_CUT_SHORT = {
    "length": "The model reached its length limit. Ask it to go on, or raise that limit.",
    "content_filter": "The model's content filter stopped the reply. Try other words.",
    "error": "The model failed in mid-reply. See its server's log, and ask again.",
}


class _Part(Struct):
    type: str = ""
    text: str = ""


class _Content(Struct):
    content: str | list[_Part] | None = None
    refusal: str | None = None

    @property
    def text(self) -> str:
        if isinstance(self.content, list):
            return "".join(part.text for part in self.content if part.type == "text")
        return self.content or self.refusal or ""


class _Choice(Struct):
    delta: _Content | None = None
    message: _Content | None = None
    finish_reason: str | None = None


class _Counts(Struct):
    prompt_tokens: int | None = None
    completion_tokens: int | None = None


class _Chunk(Struct):
    choices: list[_Choice] | None = None
    usage: _Counts | None = None
    error: Any = None


async def read_body(response: aiohttp.ClientResponse, limit: int) -> bytes:
    """The body, cut at `limit` bytes."""
    try:
        return await response.content.readexactly(limit)
    except asyncio.IncompleteReadError as whole:
        return whole.partial


async def read_reply(response: aiohttp.ClientResponse, quote: Callable[[object], str]) -> Reply:
    """The reply's text, then its token counts. `quote` makes a server's error fit to show."""
    finish_reason = None
    counts = None
    try:
        async with aclosing(_chunks(response)) as chunks:
            async for chunk in chunks:
                if chunk.error:
                    raise AgentInterrupted(
                        "agent_failed",
                        f"The agent failed while replying{quote(chunk.error)}. "
                        "See its log, and ask again.",
                    )
                counts = chunk.usage or counts
                for choice in (chunk.choices or [])[:1]:
                    finish_reason = choice.finish_reason or finish_reason
                    if (content := choice.delta or choice.message) and content.text:
                        yield content.text
    except aiohttp.ClientError:
        # Once the model has finished, only the token counts can still be lost.
        if finish_reason is None:
            raise
    except (ValueError, RecursionError, msgspec.DecodeError, EventTooLarge):
        raise _not_a_completion() from None
    if counts:
        yield Usage(counts.prompt_tokens or 0, counts.completion_tokens or 0)
    if finish_reason in _CUT_SHORT:
        raise AgentInterrupted("agent_cut_short", _CUT_SHORT[finish_reason])


async def _chunks(response: aiohttp.ClientResponse) -> AsyncGenerator[_Chunk, None]:
    """Every chunk up to `[DONE]`. An earlier end is a ClientError."""
    if response.content_type == "text/html":
        raise _not_a_completion()
    # Servers label streams and whole answers carelessly, so the first byte decides.
    data = b""
    while not data and not response.content.at_eof():
        data = (await response.content.readany()).lstrip()
    if data.startswith(b"{"):
        whole = msgspec.json.decode(data + await read_body(response, MAX_EVENT_BYTES), type=_Chunk)
        if not (whole.choices or whole.error):
            raise _not_a_completion()
        yield whole
        return
    stream = EventStream()
    while True:
        for event in stream.feed(data) if data else stream.finish():
            if event.strip() == "[DONE]":
                with suppress(TimeoutError, aiohttp.ClientError):
                    await asyncio.wait_for(read_body(response, MAX_EVENT_BYTES), _DRAIN_SECONDS)
                return
            if event.strip():
                yield msgspec.json.decode(event, type=_Chunk)
        if not data:
            raise aiohttp.ClientPayloadError("the stream ended early")
        data = await response.content.readany()


def _not_a_completion() -> AgentInterrupted:
    return AgentInterrupted(
        "agent_bad_reply",
        "The agent's answer is damaged, or is not a chat completion. "
        "Check that --agent-url names an OpenAI-style API.",
    )
