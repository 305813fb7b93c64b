"""Speech in: the one object through which the rest of Stayline decodes and recognises audio."""

import asyncio
from collections.abc import Callable
from pathlib import Path

import numpy as np
from faster_whisper.tokenizer import _LANGUAGE_CODES as WHISPER_LANGUAGES

from stayline.errors import Refusal, SetupError
from stayline.speech.hearing import decoding
from stayline.speech.hearing.activity import ActivityDetector
from stayline.speech.hearing.decoding import RATE, Samples, open_stream
from stayline.speech.hearing.listener import Listener
from stayline.speech.hearing.transcription import Doubtful, Transcription
from stayline.speech.hearing.utterance import Utterance
from stayline.speech.hearing.whisper import AUTO, Recognizer
from stayline.speech.hearing.worker import Worker
from stayline.speech.models import MULTILINGUAL_WHISPER, PACKAGED_WHISPER, whisper_path

__all__ = ["Doubtful", "Hearing", "Listener", "Samples"]


class Hearing:
    """Bound to no event loop. Creating it blocks while the models load and warm up."""

    def __init__(self, model: str | None, language: str, download_dir: Path) -> None:
        self._language = _primary(language)
        if self._language not in (AUTO, *WHISPER_LANGUAGES):
            raise SetupError(
                f"Whisper knows no language {language!r}. "
                "Give --language a code such as en, de, es, fr or zh, or auto."
            )
        model = model or (PACKAGED_WHISPER if self._language == "en" else MULTILINGUAL_WHISPER)
        folder = whisper_path(model, download_dir)
        self._recognizer = Recognizer(folder, short_window=model == PACKAGED_WHISPER)
        self.description = Path(model).name or folder.resolve().name
        self.languages = self._recognizer.languages
        if self._language not in (AUTO, *self.languages):
            raise SetupError(
                f"The speech model {self.description} hears only English, not {language!r}. "
                f"Leave out --stt-model, or choose a multilingual one: {MULTILINGUAL_WHISPER}."
            )
        second_of_silence = np.zeros(RATE, np.float32)
        ActivityDetector().push(second_of_silence + np.float32(0.01))
        self._recognizer.draft(second_of_silence, self._language)
        self._worker = Worker(self._recognizer.lanes)

    async def decode(
        self, data: bytes, format: str | None, sample_rate: int = RATE, *, max_seconds: float
    ) -> Samples:
        """Containers are recognised by their bytes; `format` matters only for streams."""
        return await asyncio.to_thread(decoding.decode, data, format, sample_rate, max_seconds)

    async def transcribe(self, samples: Samples, language: str | None = None) -> str:
        """The words in `samples`, or "" if there is no speech."""
        transcription = self._transcription(language)
        try:
            await asyncio.to_thread(_find_speech, samples, transcription.utterance)
            return await transcription.final()
        finally:
            transcription.close()

    def listen(
        self,
        format: str,
        sample_rate: int,
        *,
        auto_end: bool,
        language: str | None,
        offset: int,
        max_seconds: float,
        on_partial: Callable[[str], None],
        on_speech_end: Callable[[], None],
    ) -> Listener | None:
        """A listener for an upload, or None if its format decodes only as a whole."""
        stream = open_stream(format, sample_rate, offset)
        if stream is None:
            return None

        async def transcribe_file(data: bytes) -> str:
            samples = await self.decode(data, format, sample_rate, max_seconds=max_seconds)
            return await self.transcribe(samples, language)

        return Listener(
            stream,
            self._transcription(language),
            transcribe_file,
            auto_end=auto_end,
            offset=offset,
            max_seconds=max_seconds,
            on_partial=on_partial,
            on_speech_end=on_speech_end,
        )

    def close(self) -> None:
        self._worker.close()

    def _transcription(self, language: str | None) -> Transcription:
        code = _primary(language) if language else self._language
        if code not in (AUTO, *self.languages):
            message = f"The speech model {self.description} cannot hear the language {code[:20]!r}."
            raise Refusal("bad_language", message)
        if len(self.languages) == 1:
            [code] = self.languages
        return Transcription(self._recognizer, self._worker, code)


def _primary(language: str) -> str:
    """Browsers say "en-US" where Whisper says "en"."""
    return language.lower().replace("_", "-").partition("-")[0]


def _find_speech(samples: Samples, utterance: Utterance) -> None:
    detector = ActivityDetector()
    # In blocks, because Silero's memory grows with the length of one call.
    *blocks, last = np.array_split(samples, len(samples) // (10 * RATE) + 1)
    for frame in [*(f for block in blocks for f in detector.push(block)), *detector.finish(last)]:
        utterance.add(*frame)
