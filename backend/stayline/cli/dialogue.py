"""What `talk` shows, and when it takes the next line."""

import asyncio
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from stayline.cli.display import echo, when
from stayline.cli.sound import Sound
from stayline.client import Client, Missed, Received
from stayline.errors import Refusal
from stayline.protocol import (
    Accepted,
    AgentEvent,
    Error,
    Event,
    FinalTranscript,
    ProcessingStatus,
    Prompt,
    ServerMessage,
    SessionExpired,
    TurnComplete,
)

# None follows the last line.
Lines = asyncio.Queue[str | None]

_ENDINGS = {"no_speech": "No speech was heard.", "cancelled": "The turn was cancelled."}
_RECALLED_MESSAGES = 20


class Dialogue:
    def __init__(
        self, client: Client, sound: Sound | None, *, at_keyboard: bool, text_aside: bool = False
    ) -> None:
        self.failed = False
        self._client = client
        self._sound = sound
        self._at_keyboard = at_keyboard
        self._text_aside = text_aside
        # Ours, until they end.
        self._turns: set[str] = set()
        # The turn that may be about to settle a prompt.
        self._answering: str | None = None
        self._prompts: dict[str, Prompt] = {}
        self._explained: set[str] = set()
        self._held: set[str] = set()

    async def recall_prompts(self) -> None:
        """One that was asked before we came holds up our turns too."""
        with suppress(Refusal):
            key = self._client.conversation or ""
            for message in await self._client.history(key, limit=_RECALLED_MESSAGES):
                prompt = message.prompt
                if prompt and prompt.state == "open" and prompt.expires_at > time.time():
                    self._prompts[prompt.prompt_id] = prompt
                    echo(message.text, err=True)

    async def follow(self, turn: Accepted, lines: Callable[[], Lines]) -> None:
        """Until that turn ends. A pipe is left unread: it may be meant for the rest of a script."""
        self._turns.add(turn.turn_id)
        await self._run(lines if self._at_keyboard else None, answers_only=True)

    async def converse(self, lines: Callable[[], Lines]) -> None:
        await self._run(lines, answers_only=False)

    async def _run(self, lines: Callable[[], Lines] | None, *, answers_only: bool) -> None:
        item = asyncio.ensure_future(anext(self._client))
        line: asyncio.Future[str | None] | None = None
        try:
            while self._turns or (lines and not answers_only):
                self._explain(can_type=lines is not None)
                if lines and not line and self._wants_line(answers_only=answers_only):
                    line = asyncio.ensure_future(lines().get())
                either: list[asyncio.Future[Any]] = [item, line] if line else [item]
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
                if line and line.done():
                    words, line = line.result(), None
                    if words is None:
                        lines = None
                        self._explained.clear()
                    elif words.strip():
                        await self._send(words.strip())
                else:
                    await self._show(item.result())
                    item = asyncio.ensure_future(anext(self._client))
        finally:
            item.cancel()
            if line:
                line.cancel()

    def _wants_line(self, *, answers_only: bool) -> bool:
        """A person sees what is going on. A pipe's next line waits until it is called for."""
        asked = not self._answering and any(not each.secret for each in self._prompts.values())
        return asked or (not answers_only and (self._at_keyboard or not self._turns))

    async def _send(self, words: str) -> None:
        # Imported late, since it would slow the start of every command.
        from stayline.turns.prompt_words import is_about_approval

        try:
            turn = await self._client.send_text(words)
        except Refusal as refusal:
            self._complain(refusal.message)
            return
        self._turns.add(turn.turn_id)
        # Other input waits behind the turn that asked, so its end cannot be waited for.
        asks = any(prompt.kind == "question" for prompt in self._prompts.values())
        if self._prompts and ((asks and not words.startswith("/")) or is_about_approval(words)):
            self._answering = turn.turn_id

    def _explain(self, *, can_type: bool) -> None:
        for prompt in self._prompts.values():
            if prompt.prompt_id in self._explained or self._answering:
                continue
            self._explained.add(prompt.prompt_id)
            command = f"stayline talk --conversation {self._client.conversation} ANSWER"
            how = f"Answer in the app, or with: {command}"
            if prompt.secret:
                how = "Enter the secret on its card in the app."
            elif can_type:
                how = "Type your answer."
            echo(f"The agent waits until {when(prompt.expires_at)}. {how}", err=True)

    async def _show(self, item: Received) -> None:
        here = self._client.conversation
        if isinstance(item, Event | ProcessingStatus) and item.conversation != here:
            # An approval that arises in a room is asked in the owner's own conversation.
            if isinstance(item, ServerMessage) and item.prompt and self._turns:
                echo(f"The agent waits for an answer in {item.conversation}.", err=True)
            return
        match item:
            case FinalTranscript():
                echo(f"> {item.text}", err=self._text_aside)
            case ServerMessage(settles=Prompt() as settled):
                if self._prompts.pop(settled.prompt_id, None):
                    echo(item.text, err=True)
            case AgentEvent():
                await self._say(item)
            case ProcessingStatus() if item.held:
                if not self._held:
                    echo(item.message, err=True)
                self._held.add(item.turn_id)
            case TurnComplete():
                self._ended(item)
            case Error():
                self._complain(item.message)
            case Missed() | SessionExpired():
                self._complain("Some messages may have been missed. They are in the history.")
                # The ends of turns and prompts may be among them.
                self._turns.clear()
                self._prompts.clear()
                self._answering = None

    async def _say(self, message: AgentEvent) -> None:
        if isinstance(message, ServerMessage) and (prompt := message.prompt):
            self._prompts[prompt.prompt_id] = prompt
        echo(message.text, err=self._text_aside)
        if self._sound and not message.audio_url:
            echo("That message has no audio.", err=True)
        elif self._sound and message.audio_url:
            try:
                await self._sound.give(message.audio_url)
            except Refusal as refusal:
                self._complain(refusal.message)

    def _ended(self, turn: TurnComplete) -> None:
        self._turns.discard(turn.turn_id)
        self._held.discard(turn.turn_id)
        if self._answering == turn.turn_id:
            self._answering = None
        if turn.status != "done":
            self._complain(turn.error or _ENDINGS.get(turn.status, turn.status))
        elif turn.withheld:
            echo("Sending is off here. The reply is in the history.", err=True)

    def _complain(self, message: str) -> None:
        self.failed = True
        echo(f"stayline: {message}", err=True)


@cache
def typed_lines() -> Lines:
    """Standard input's lines. A daemon thread reads them, so that Ctrl-C can exit."""
    lines: Lines = asyncio.Queue()
    loop = asyncio.get_running_loop()

    def read() -> None:
        # The loop is closed if the command has ended meanwhile.
        with suppress(RuntimeError):
            with open(sys.stdin.fileno(), errors="replace", closefd=False) as typed:
                for line in typed:
                    loop.call_soon_threadsafe(lines.put_nowait, line)
            loop.call_soon_threadsafe(lines.put_nowait, None)

    threading.Thread(target=read, daemon=True).start()
    return lines
