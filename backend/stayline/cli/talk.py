"""`stayline talk`: a terminal client."""

import sys
from contextlib import AsyncExitStack
from typing import BinaryIO

import click

from stayline.cli.dialogue import Dialogue, typed_lines
from stayline.cli.display import echo
from stayline.cli.installation import credentials
from stayline.cli.options import for_installation, given_text
from stayline.cli.sound import Sound, find_player
from stayline.client import Api, Client
from stayline.protocol import ProcessingStatus
from stayline.routing.keys import normalize_key
from stayline.settings.fields import Settings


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
    player = find_player() if play else None
    words = given_text(text)
    recording = audio.read() if audio else None
    async with AsyncExitStack() as stack:
        token, tls = settings.token or "", None
        if url is None:
            url, token, tls = await stack.enter_async_context(credentials(settings))
        key = conversation and normalize_key(conversation)
        client = Client(url, token, conversation=key, live=[ProcessingStatus], ssl=tls)
        async with Api(url, token, ssl=tls) as api:
            # Once, so that a server which is not running is reported without a wait.
            await api.call("GET", "/api/me")
        await stack.enter_async_context(client)
        if output:
            output.flush()  # Opens the file, so that a bad path costs no turn.
        at_keyboard = bool(sys.stdin and sys.stdin.isatty())
        sound = Sound(client, output, player) if output or player else None
        dialogue = Dialogue(
            client, sound, at_keyboard=at_keyboard, text_aside=output is sys.stdout.buffer
        )
        await dialogue.recall_prompts()
        if recording is not None:
            # The server knows a file by its bytes, whatever format is named.
            await dialogue.follow(await client.send_audio(recording, "wav"), typed_lines)
        elif text:
            await dialogue.follow(await client.send_text(words), typed_lines)
        else:
            if at_keyboard:
                echo("Type, and press Enter. Ctrl-D ends.", err=True)
            await dialogue.converse(typed_lines)
    return 1 if dialogue.failed else 0


COMMANDS = [talk]
