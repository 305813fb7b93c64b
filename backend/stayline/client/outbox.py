"""Input that the server has not accepted yet.

One input is under way at a time: a later one would overtake one that is refused for now.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterable, Awaitable, Callable

from msgspec import ValidationError, json, structs

from stayline.client.timings import Timings
from stayline.errors import Refusal
from stayline.protocol import (
    Accepted,
    AudioEnd,
    AudioStart,
    Cancel,
    Error,
    Frame,
    Text,
    UploadProgress,
)

Send = Callable[[Frame | bytes], Awaitable[None]]

_AUDIO_FRAME_BYTES = 32 * 1024


class _Input:
    def __init__(self, frame: Text | AudioStart, audio: bytes | AsyncIterable[bytes]) -> None:
        self.frame = frame
        self.result: asyncio.Future[Accepted] = asyncio.get_running_loop().create_future()
        # The server's answer to the present attempt, or why the audio could not be read.
        self.answer: Accepted | Error | Exception | None = None
        self.changed = asyncio.Event()
        self.audio = bytearray()
        self.recorder: asyncio.Task[None] | None = None
        if isinstance(audio, AsyncIterable):
            self.recorder = asyncio.create_task(self._record(audio))
        else:
            self.audio += audio

    def tell(self, answer: Accepted | Error | Exception) -> None:
        if self.answer is None or isinstance(answer, Accepted):
            self.answer = answer
        self.changed.set()

    async def change(self) -> None:
        await self.changed.wait()
        self.changed.clear()

    def stop_recording(self) -> None:
        if self.recorder:
            self.recorder.cancel()
        self.recorder = None
        self.changed.set()

    def settle(self, outcome: Accepted | Exception) -> None:
        self.stop_recording()
        if self.result.cancelled():
            return
        if isinstance(outcome, Accepted):
            self.result.set_result(outcome)
        else:
            self.result.set_exception(outcome)

    async def _record(self, source: AsyncIterable[bytes]) -> None:
        try:
            async for chunk in source:
                self.audio += chunk
                self.changed.set()
        except Exception as error:
            self.answer = error
        self.recorder = None
        self.changed.set()


class Outbox:
    def __init__(self, timings: Timings) -> None:
        self._timings = timings
        self._inputs: deque[_Input] = deque()
        self._added = asyncio.Event()

    def add(
        self, frame: Text | AudioStart, audio: bytes | AsyncIterable[bytes] = b""
    ) -> asyncio.Future[Accepted]:
        try:
            # The server could not say which input it refuses if the id itself were bad.
            json.decode(json.encode(frame), type=type(frame))
        except (ValidationError, UnicodeError) as error:
            raise Refusal("bad_request", f"This cannot be sent: {error}") from None
        self._inputs.append(item := _Input(frame, audio))
        self._added.set()
        return item.result

    def answer(self, frame: Accepted | Error) -> bool:
        """Whether the frame is about the input that is under way."""
        if item := self._under_way(frame.client_msg_id):
            item.tell(frame)
        return item is not None

    def speech_ended(self, client_msg_id: str) -> None:
        if item := self._under_way(client_msg_id):
            item.stop_recording()

    def fail(self, error: Exception) -> None:
        while self._inputs:
            item = self._inputs.popleft()
            item.settle(item.answer if isinstance(item.answer, Accepted) else error)

    async def drain(self, send: Send, frame_bytes: int, upload: UploadProgress | None) -> None:
        """Send on one socket for as long as it lasts. `upload` is what its session holds."""
        while True:
            while not self._inputs:
                self._added.clear()
                await self._added.wait()
            item = self._inputs[0]
            offset = 0
            if upload and upload.client_msg_id == item.frame.client_msg_id:
                offset = upload.bytes
            item.settle(await self._deliver(item, send, frame_bytes, offset))
            self._inputs.popleft()

    def _under_way(self, client_msg_id: str | None) -> _Input | None:
        if self._inputs and self._inputs[0].frame.client_msg_id == client_msg_id:
            return self._inputs[0]
        return None

    async def _deliver(
        self, item: _Input, send: Send, frame_bytes: int, offset: int
    ) -> Accepted | Exception:
        if len(json.encode(item.frame)) > frame_bytes:
            return Refusal("frame_too_large", f"A frame may be at most {frame_bytes} bytes.", 413)
        waits = self._timings.backoff()
        while True:
            if item.answer is None:
                offset = await _attempt(item, send, min(frame_bytes, _AUDIO_FRAME_BYTES), offset)
            while (answer := item.answer) is None:
                await item.change()
            if isinstance(answer, Exception):
                await send(Cancel(upload_only=True))
            if not isinstance(answer, Error):
                return answer
            if not answer.retry:
                return Refusal(answer.code, answer.message)
            item.answer = None
            offset = offset if answer.bytes is None else answer.bytes
            await asyncio.sleep(next(waits))


async def _attempt(item: _Input, send: Send, chunk_bytes: int, offset: int) -> int:
    """Send the input from that byte on, unless it is answered first. Return the byte reached."""
    if isinstance(item.frame, Text):
        await send(item.frame)
        return 0
    offset = min(offset, len(item.audio))
    await send(structs.replace(item.frame, offset=offset))
    while item.answer is None:
        if chunk := bytes(item.audio[offset : offset + chunk_bytes]):
            await send(chunk)
            offset += len(chunk)
        elif item.recorder:
            await item.change()
        else:
            await send(AudioEnd(offset))
            break
    return offset
