"""`stayline talk`: a terminal client."""

import asyncio
import shutil
import sys
import tempfile
import threading
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, BinaryIO

import click

from stayline.cli.display import printable
from stayline.cli.installation import credentials
from stayline.cli.options import for_installation, given_text
from stayline.client import Api, Client, Missed, Received
from stayline.errors import Refusal, SetupError
from stayline.protocol import (
    Accepted,
    AgentEvent,
    Error,
    Event,
    FinalTranscript,
    SessionExpired,
    TurnComplete,
)
from stayline.routing import normalize_key
from stayline.settings import Settings

_PLAYERS = (
    ("afplay",),
    ("mpv", "--really-quiet"),
    ("ffplay", "-nodisp", "-autoexit", "-loglevel", "error"),
    ("mpg123", "-q"),
)
_ENDINGS = {"no_speech": "No speech was heard.", "cancelled": "The turn was cancelled."}


@click.command()
@click.argument("text", nargs=-1)
@click.option("--audio", type=click.File("rb"), help="Say this recording.")
@click.option("--output", type=click.File("wb"), help="Save the spoken replies as MP3.")
@click.option("--play", is_flag=True, help="Play the replies, with afplay, mpv, ffplay or mpg123.")
@click.option("--conversation", metavar="KEY", help="By default your own.")
@click.option("--url", help="A server elsewhere; needs --token.")
@for_installation
async def talk(
    settings: Settings,
    text: tuple[str, ...],
    audio: BinaryIO | None,
    output: BinaryIO | None,
    play: bool,
    conversation: str | None,
    url: str | None,
) -> int:
    """Send TEXT or --audio and show the reply. With neither, each line you type is a turn."""
    if text and audio:
        raise click.UsageError("Give TEXT or --audio, not both.")
    if url and not (settings.token and url.startswith(("http://", "https://"))):
        raise click.UsageError("--url takes an http:// or https:// address, and needs --token.")
    player = _find_player() if play else None
    words = given_text(text)
    recording = audio.read() if audio else None
    async with AsyncExitStack() as stack:
        token, tls = settings.token or "", None
        if url is None:
            url, token, tls = await stack.enter_async_context(credentials(settings))
        key = conversation and normalize_key(conversation)
        client = Client(url, token, conversation=key, live=False, ssl=tls)
        async with Api(url, token, ssl=tls) as api:
            # Once, so that a server which is not running is reported without a wait.
            await api.call("GET", "/api/me")
        await stack.enter_async_context(client)
        if output:
            output.flush()  # Opens the file, so that a bad path costs no turn.
        terminal = _Terminal(client, output, player)
        if recording is not None:
            # The server knows a file by its bytes, whatever format is named.
            await terminal.follow(await client.send_audio(recording, "wav"))
        elif text:
            await terminal.follow(await client.send_text(words))
        else:
            await terminal.converse()
    return 1 if terminal.failed else 0


class _Terminal:
    def __init__(self, client: Client, output: BinaryIO | None, player: list[str] | None) -> None:
        self.failed = False
        self._client = client
        self._output = output
        self._player = player
        self._text_aside = output is sys.stdout.buffer

    async def follow(self, turn: Accepted) -> None:
        async for item in self._client:
            await self._show(item)
            if isinstance(item, TurnComplete) and item.turn_id == turn.turn_id:
                return
            if isinstance(item, Missed | SessionExpired):
                self.failed = True  # The turn's end may be among what was lost.
                return

    async def converse(self) -> None:
        if sys.stdin.isatty():
            click.echo("Type, and press Enter. Ctrl-D ends.", err=True)
        lines = _typed_lines()
        while (line := await self._show_until(asyncio.ensure_future(lines.get()))) is not None:
            try:
                if line.strip():
                    await self.follow(await self._client.send_text(line.strip()))
            except Refusal as refusal:
                self._complain(refusal.message)

    async def _show_until(self, line: asyncio.Future[str | None]) -> str | None:
        """The agent may speak first while the user types."""
        while not line.done():
            item = asyncio.ensure_future(anext(self._client))
            either: list[asyncio.Future[Any]] = [item, line]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not item.cancel():
                await self._show(item.result())
        return line.result()

    async def _show(self, item: Received) -> None:
        if isinstance(item, Event) and item.conversation != self._client.conversation:
            return
        match item:
            case FinalTranscript():
                click.echo(f"> {printable(item.text)}", err=self._text_aside)
            case AgentEvent():
                click.echo(printable(item.text), err=self._text_aside)
                if item.audio_url and (self._output or self._player):
                    await self._sound(await self._client.fetch_audio(item.audio_url))
                elif self._output or self._player:
                    click.echo("That message has no audio.", err=True)
            case TurnComplete() if item.status != "done":
                self._complain(item.error or _ENDINGS.get(item.status, item.status))
            case TurnComplete() if item.withheld:
                click.echo("Sending is off here. The reply is in the history.", err=True)
            case Error():
                self._complain(item.message)
            case Missed() | SessionExpired():
                self._complain("Some messages may have been missed. They are in the history.")

    async def _sound(self, mp3: bytes) -> None:
        if self._output:
            self._output.write(mp3)
            self._output.flush()
        if self._player:
            with tempfile.TemporaryDirectory() as folder:
                (file := Path(folder, "reply.mp3")).write_bytes(mp3)
                nothing = asyncio.subprocess.DEVNULL
                playing = await asyncio.create_subprocess_exec(*self._player, file, stdin=nothing)
                await playing.wait()

    def _complain(self, message: str) -> None:
        self.failed = True
        click.echo(f"stayline: {printable(message)}", err=True)


def _find_player() -> list[str]:
    for command in _PLAYERS:
        if shutil.which(command[0]):
            return list(command)
    raise SetupError("--play found no player. Install mpv, or use --output FILE.")


def _typed_lines() -> asyncio.Queue[str | None]:
    """Standard input's lines, then None. A daemon thread reads them, so that Ctrl-C can exit."""
    lines: asyncio.Queue[str | None] = asyncio.Queue()
    loop = asyncio.get_running_loop()

    def read() -> None:
        with open(sys.stdin.fileno(), errors="replace", closefd=False) as typed:
            for line in typed:
                loop.call_soon_threadsafe(lines.put_nowait, line)
        loop.call_soon_threadsafe(lines.put_nowait, None)

    threading.Thread(target=read, daemon=True).start()
    return lines


COMMANDS = [talk]
