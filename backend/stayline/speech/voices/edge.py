"""edge-tts: Microsoft's online voices."""

import asyncio
import re
from collections.abc import Callable

import edge_tts

from stayline.errors import SetupError
from stayline.speech.voices.mp3 import is_bare_mp3, to_bare_mp3

FIRST_AUDIO_SECONDS = 2.5
# With no other voice to take over, late audio is better than none.
PATIENT_FIRST_AUDIO_SECONDS = 10.0
# Once audio flows it must come at least about as fast as it is spoken.
_SECONDS_A_CHARACTER = 0.06
FIRST_REST_SECONDS = 60.0
_LONGEST_REST_SECONDS = 900.0

_MULTILINGUAL = ("en-US-EmmaMultilingual", "en-US-AndrewMultilingual")
_VOICES = {
    "ar": ("ar-SA-Zariyah", "ar-SA-Hamed"),
    "de": ("de-DE-Katja", "de-DE-Conrad"),
    "en": ("en-US-Aria", "en-US-Guy", "en-GB-Sonia", "en-GB-Ryan", "en-AU-Natasha", "en-IN-Neerja"),
    "es": ("es-ES-Elvira", "es-ES-Alvaro", "es-MX-Dalia"),
    "fr": ("fr-FR-Denise", "fr-FR-Henri"),
    "hi": ("hi-IN-Swara", "hi-IN-Madhur"),
    "it": ("it-IT-Elsa", "it-IT-Diego"),
    "ja": ("ja-JP-Nanami", "ja-JP-Keita"),
    "ko": ("ko-KR-SunHi", "ko-KR-InJoon"),
    "nl": ("nl-NL-Colette", "nl-NL-Maarten"),
    "pl": ("pl-PL-Zofia", "pl-PL-Marek"),
    "pt": ("pt-BR-Francisca", "pt-BR-Antonio", "pt-PT-Raquel"),
    "ru": ("ru-RU-Svetlana", "ru-RU-Dmitry"),
    "sv": ("sv-SE-Sofie", "sv-SE-Mattias"),
    "tr": ("tr-TR-Emel", "tr-TR-Ahmet"),
    "uk": ("uk-UA-Polina", "uk-UA-Ostap"),
    "zh": ("zh-CN-Xiaoxiao", "zh-CN-Yunxi"),
}


class IncompleteAudio(Exception):
    pass


class EdgeVoice:
    def __init__(
        self, voice: str | None, language: str, *, has_fallback: bool, clock: Callable[[], float]
    ) -> None:
        if voice and not re.fullmatch(r"[a-z]{2,}-[A-Z]{2,}-[\w-]+Neural", voice, re.ASCII):
            raise SetupError(
                f"--voice {voice!r} is neither an edge-tts voice, such as en-US-AriaNeural, "
                "nor a Piper .onnx file. `edge-tts --list-voices` prints the names."
            )
        known = _VOICES.get(language.lower().partition("-")[0], _MULTILINGUAL)
        names = [f"{name}Neural" for name in known]
        # The first is the default.
        self.names = tuple(dict.fromkeys([voice or names[0], *names]))
        self._has_fallback = has_fallback
        self._clock = clock
        self._rest_seconds = FIRST_REST_SECONDS
        self._rest_until = float("-inf")

    @property
    def resting(self) -> bool:
        return self._clock() < self._rest_until

    async def speak(self, text: str, voice: str) -> bytes:
        """The whole audio, or an error. After an error the voice rests, longer each time."""
        try:
            audio = await self._fetch(text, voice)
            if not is_bare_mp3(audio):
                audio = await asyncio.to_thread(to_bare_mp3, audio)
        except Exception:
            if self._has_fallback and not self.resting:
                self._rest_until = self._clock() + self._rest_seconds
                self._rest_seconds = min(2 * self._rest_seconds, _LONGEST_REST_SECONDS)
            raise
        self._rest_seconds = FIRST_REST_SECONDS
        return audio

    async def _fetch(self, text: str, voice: str) -> bytes:
        patience = FIRST_AUDIO_SECONDS if self._has_fallback else PATIENT_FIRST_AUDIO_SECONDS
        end = asyncio.get_running_loop().time() + patience + len(text) * _SECONDS_A_CHARACTER
        call = edge_tts.Communicate(text, voice)
        audio = bytearray()
        async with asyncio.timeout(patience) as deadline:
            async for chunk in call.stream():
                if chunk["type"] == "audio":
                    audio += chunk["data"]
                    deadline.reschedule(end)
        # A clean close in mid-audio raises nothing. But the library adds to this count only when
        # the service says `turn.end`.
        if not audio or call.state["cumulative_audio_bytes"] != len(audio):
            raise IncompleteAudio
        return bytes(audio)
