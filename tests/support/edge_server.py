"""A loopback stand-in for the service behind edge-tts, which the real library talks to."""

import asyncio
import html
import re
from unittest import mock

import edge_tts.communicate
import numpy as np
from aiohttp import web

from stayline.speech.voices.mp3 import SAMPLE_RATE, encode_mp3


def tone(seconds=0.5):
    times = np.arange(int(seconds * SAMPLE_RATE), dtype=np.float32) / SAMPLE_RATE
    return encode_mp3(0.3 * np.sin(2 * np.pi * 440 * times), SAMPLE_RATE)


class EdgeServer:
    """While entered, edge-tts in this process connects here.

    `mode` is "speak", "refuse" (HTTP 403), "hang" (no answer), "half" (a clean close after half
    the audio) or "stall" (silence after half the audio). Answers wait for `proceed`.
    """

    def __init__(self, mode="speak"):
        self.mode = mode
        self.audio = tone()
        self.connections = 0
        self.texts = []
        self.voices = []
        self.proceed = asyncio.Event()
        self.proceed.set()
        self._arrival = asyncio.Condition()
        self._stopping = asyncio.Event()

    async def __aenter__(self):
        app = web.Application()
        app.router.add_get("/edge", self._serve)
        self._runner = web.AppRunner(app, access_log=None)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"ws://127.0.0.1:{self._runner.addresses[0][1]}/edge?stand-in=1"
        self._patches = [
            mock.patch.object(edge_tts.communicate, "WSS_URL", self.url),
            # The library obeys proxy settings.
            mock.patch.dict("os.environ", no_proxy="127.0.0.1"),
        ]
        for patch in self._patches:
            patch.start()
        return self

    async def __aexit__(self, *_):
        self._stopping.set()
        self.proceed.set()
        await self._runner.cleanup()
        for patch in self._patches:
            patch.stop()

    async def wait_for_texts(self, count):
        async with asyncio.timeout(30), self._arrival:
            await self._arrival.wait_for(lambda: len(self.texts) >= count)

    async def _serve(self, request):
        self.connections += 1
        if self.mode == "refuse":
            return web.Response(status=403)
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        try:
            await self._answer(socket)
        except (ConnectionError, TypeError):
            socket.force_close()  # The client left first.
        return socket

    async def _answer(self, socket):
        assert "Path:speech.config" in await socket.receive_str()
        ssml = await socket.receive_str()
        self.voices.append("-".join(re.search(r"Voice \((.+?), (.+?)\)", ssml).groups()))
        self.texts.append(html.unescape(re.search(r"<prosody.*?>(.*)</prosody>", ssml, re.S)[1]))
        async with self._arrival:
            self._arrival.notify_all()
        await self.proceed.wait()
        if self.mode != "hang":
            await socket.send_str("X-RequestId:1\r\nPath:turn.start\r\n\r\n{}")
            # Cut between two MP3 frames, so that nothing in the audio shows the loss.
            middle = len(self.audio) // 288 * 144
            await socket.send_bytes(_audio_frame(self.audio[:middle]))
        if self.mode == "speak":
            await socket.send_bytes(_audio_frame(self.audio[middle:]))
            await socket.send_str("X-RequestId:1\r\nPath:turn.end\r\n\r\n{}")
        elif self.mode != "half":
            await self._stopping.wait()
        await socket.close()


def _audio_frame(audio):
    header = b"X-RequestId:1\r\nContent-Type:audio/mpeg\r\nPath:audio\r\n"
    return len(header).to_bytes(2, "big") + header + audio
