"""Turns sentences into audio, with whichever voice works."""

import asyncio
import logging
import re
import time
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from stayline.errors import Refusal, SetupError
from stayline.speech.models import given_path
from stayline.speech.voices.cache import AudioCache, cache_key
from stayline.speech.voices.edge import EdgeVoice
from stayline.speech.voices.mp3 import silent_mp3
from stayline.speech.voices.piper import PiperVoice, load_piper, piper_installed
from stayline.speech.voices.queue import Ticket, VoiceQueue

log = logging.getLogger(__name__)

MAX_PREFETCHES = 256
_EDGE_CONNECTIONS = 4
# For this long after a fallback, a sentence that Piper made keeps its bytes, because a player may
# be fetching it in ranges. Later, edge-tts makes it anew.
KEEP_FALLBACK_SECONDS = 3600.0
_UNSPEAKABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
# In a job: the latest deletion before it. Speech asked for before a deletion stays off the disk.
_asked_after: ContextVar[str | None] = ContextVar("asked_after")


@dataclass
class _Job:
    ticket: Ticket
    # Gives None if every voice failed.
    task: asyncio.Task[bytes | None]
    claims: int = 0


class Synthesizer:
    def __init__(
        self,
        tts: Literal["edge", "piper", "none"],
        voice: str | None,
        language: str,
        cache_dir: Path,
        cache_bytes: int,
        *,
        on_fallback: Callable[[], None] = lambda: None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """Blocks while Piper loads. `on_fallback` is called for each sentence it takes over."""
        model = given_path(voice) if voice and voice.lower().endswith(".onnx") else None
        self._piper: PiperVoice | None = None
        self._edge: EdgeVoice | None = None
        self.voices: tuple[str, ...] = ()
        self.description = "no voice"
        if tts == "piper":
            if voice and not model:
                raise SetupError("With --tts piper, --voice must be the path of an .onnx file.")
            self._piper = load_piper(model)
            self.voices = (self._piper.name,)
            self.description = f"Piper ({self._piper.name})"
        elif tts == "edge":
            self._piper = load_piper(model) if model else _packaged_fallback()
            self._edge = EdgeVoice(
                None if model else voice, language, has_fallback=bool(self._piper), clock=clock
            )
            self.voices = self._edge.names
            fallback = f"Piper ({self._piper.name}) as" if self._piper else "no"
            self.description = f"edge-tts ({self.voices[0]}), with {fallback} fallback"
        self.available = bool(self.voices)
        self._cache = AudioCache(cache_dir, cache_bytes)
        self._on_fallback = on_fallback
        self._clock = clock
        self._keep_fallback_until = float("-inf")
        self._edge_queue = VoiceQueue(_EDGE_CONNECTIONS)
        self._piper_queue = VoiceQueue(1)
        self._jobs: dict[tuple[str, str], _Job] = {}
        self._closed = False

    @property
    def cached_bytes(self) -> int:
        return self._cache.size

    @property
    def erased(self) -> str | None:
        """Changes when the cache is cleared for a deletion."""
        return self._cache.erased

    async def audio(self, text: str, *, voice: str | None = None, urgent: bool = True) -> bytes:
        """One sentence as MP3."""
        if not self.available:
            raise _no_voice("Speech is turned off. Start Stayline with --tts edge or --tts piper.")
        if not self._closed:
            task, release = self._claim(text, voice, urgent)
            try:
                # Unlike a plain await, this leaves the task running if the caller is cancelled.
                await asyncio.wait([task])
            finally:
                release()
            if not task.cancelled():
                if audio := task.result():
                    return audio
                cure = "See the server's log" if self._piper else "Install the piper extra"
                raise _no_voice(f"No voice could speak this. {cure}, or try again later.")
        raise _no_voice("The server is stopping. Try again when it is back.")

    def prefetch(
        self, text: str, *, voice: str | None = None, urgent: bool = False
    ) -> Callable[[], None]:
        """Start on a sentence, unless too many wait. The result withdraws it if not begun."""
        limit = 2 * MAX_PREFETCHES if urgent else MAX_PREFETCHES
        if not self.available or self._closed or len(self._jobs) >= limit:
            return lambda: None
        return self._claim(text, voice, urgent)[1]

    async def forget(self, erased: str) -> None:
        """Something has been deleted, unless `erased` is the same as the last time."""
        if erased != self._cache.erased:
            await asyncio.to_thread(self._cache.clear, erased)

    async def close(self) -> None:
        self._closed = True
        tasks = [job.task for job in self._jobs.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _claim(
        self, text: str, voice: str | None, urgent: bool
    ) -> tuple[asyncio.Task[bytes | None], Callable[[], None]]:
        """Join or start the sentence's job. Returns it with a function that gives up the claim."""
        key = (
            " ".join(_UNSPEAKABLE.sub(" ", text).split()),
            voice if voice and voice in self.voices else self.voices[0],
        )

        def forget(task: asyncio.Task[bytes | None]) -> None:
            if key in self._jobs and self._jobs[key].task is task:
                del self._jobs[key]

        if key not in self._jobs:
            ticket = Ticket()
            context = copy_context()
            context.run(_asked_after.set, self._cache.erased)
            making = asyncio.create_task(self._make(*key, ticket), context=context)
            self._jobs[key] = _Job(ticket, making)
            self._jobs[key].task.add_done_callback(forget)
        job = self._jobs[key]
        job.ticket.urgent |= urgent
        job.claims += 1
        released = False

        def release() -> None:
            nonlocal released
            if not released:
                released = True
                job.claims -= 1
                if not job.claims and not job.ticket.being_served:
                    job.task.cancel()
                    forget(job.task)

        return job.task, release

    async def _make(self, text: str, voice: str, ticket: Ticket) -> bytes | None:
        # edge-tts fails on punctuation alone, which must not count against it.
        if not any(character.isalnum() for character in text):
            return silent_mp3()
        if self._edge:
            if audio := await self._cached(voice, text):
                return audio
            keep = self._clock() < self._keep_fallback_until
            if self._piper and keep and (audio := await self._cached(self._piper.identity, text)):
                return audio
            if audio := await self._ask_edge(self._edge, text, voice, ticket):
                return audio
            if self._piper:
                self._keep_fallback_until = self._clock() + KEEP_FALLBACK_SECONDS
                self._on_fallback()
        return await self._ask_piper(self._piper, text, ticket) if self._piper else None

    async def _ask_edge(
        self, edge: EdgeVoice, text: str, voice: str, ticket: Ticket
    ) -> bytes | None:
        async with self._edge_queue.slot(ticket):
            if edge.resting:
                return None
            try:
                return await self._keep(voice, text, await edge.speak(text, voice))
            except Exception as error:
                # Only the kind of error: its message may quote the text.
                log.warning("edge-tts failed (%s)", type(error).__name__)
                return None

    async def _ask_piper(self, piper: PiperVoice, text: str, ticket: Ticket) -> bytes | None:
        if audio := await self._cached(piper.identity, text):
            return audio
        async with self._piper_queue.slot(ticket):
            try:
                audio = await asyncio.to_thread(piper.speak, text)
            except Exception as error:
                log.error("Piper failed (%s)", type(error).__name__)
                return None
            return await self._keep(piper.identity, text, audio)

    async def _cached(self, voice: str, text: str) -> bytes | None:
        key = cache_key(voice, text)
        # A miss does not yield, so new sentences reach the queue in the order they were asked for.
        return await asyncio.to_thread(self._cache.get, key) if key in self._cache else None

    async def _keep(self, voice: str, text: str, audio: bytes) -> bytes:
        await asyncio.to_thread(self._cache.put, cache_key(voice, text), audio, _asked_after.get())
        return audio


def _packaged_fallback() -> PiperVoice | None:
    if not piper_installed():
        return None
    try:
        return load_piper(None)
    except SetupError as error:
        log.warning("edge-tts has no fallback. %s", error)
        return None


def _no_voice(message: str) -> Refusal:
    return Refusal("no_voice", message, 503)
