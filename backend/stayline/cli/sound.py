"""Saves and plays the replies that `talk` gets."""

import asyncio
import shutil
import tempfile
from contextlib import aclosing
from pathlib import Path
from typing import BinaryIO

from stayline.client import Api
from stayline.errors import SetupError

_PLAYERS = (
    ("afplay",),
    ("mpv", "--really-quiet"),
    ("ffplay", "-nodisp", "-autoexit", "-loglevel", "error"),
    ("mpg123", "-q"),
)


def find_player() -> list[str]:
    for command in _PLAYERS:
        if shutil.which(command[0]):
            return list(command)
    raise SetupError("--play found no player. Install mpv, or use --output FILE.")


class Sound:
    def __init__(self, api: Api, output: BinaryIO | None, player: list[str] | None) -> None:
        self._api = api
        self._output = output
        self._player = player

    async def give(self, audio_url: str) -> None:
        mp3 = bytearray()
        async with aclosing(self._api.stream_audio(audio_url)) as chunks:
            async for chunk in chunks:
                if self._output:
                    # A player at the end of a pipe takes its time, and pings must go on meanwhile.
                    await asyncio.to_thread(_write, self._output, chunk)
                if self._player:
                    mp3 += chunk
        if self._player:
            # afplay reads only whole files.
            with tempfile.TemporaryDirectory() as folder:
                (file := Path(folder, "reply.mp3")).write_bytes(mp3)
                nothing = asyncio.subprocess.DEVNULL
                playing = await asyncio.create_subprocess_exec(*self._player, file, stdin=nothing)
                await playing.wait()


def _write(output: BinaryIO, chunk: bytes) -> None:
    output.write(chunk)
    output.flush()
