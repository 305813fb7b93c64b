"""Spoken sentences on disk. The least recently used go first, and any can be made again."""

import hashlib
import logging
import os
import tempfile
import threading
import time
from collections import OrderedDict
from contextlib import suppress
from itertools import islice
from pathlib import Path

from stayline.speech.voices.mp3 import is_bare_mp3

log = logging.getLogger(__name__)

# Audio that the disk refused stays in memory, so that a reply is not made anew for each request.
_MAX_UNSAVED = 64
_KEY_PATTERN = "[0-9a-f]" * 64
_ERASED = ".erased"


def cache_key(voice: str, text: str) -> str:
    return hashlib.sha256(f"{voice}\n{text}".encode()).hexdigest()


class AudioCache:
    """`get` and `put` block on the disk and may run in any thread; `in` does not block."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self._folder = folder
        self._max_bytes = max_bytes
        self._lock = threading.Lock()
        self._sizes: OrderedDict[str, int] = OrderedDict()
        self._total = 0
        self._warned = False
        self._unsaved: OrderedDict[str, bytes] = OrderedDict()
        # The latest deletion of which the folder holds no speech.
        self.erased: str | None = None
        with suppress(OSError, ValueError):
            self.erased = (folder / _ERASED).read_text()
        found = []
        for path in folder.glob(f"{_KEY_PATTERN}.*"):
            with suppress(OSError):
                if path.suffix == ".part":
                    path.unlink()
                elif path.suffix == ".mp3":
                    status = path.stat()
                    found.append((status.st_mtime_ns, path.stem, status.st_size))
        for _, key, size in sorted(found):
            self._add(key, size)
        self._make_room(0)

    @property
    def size(self) -> int:
        return self._total

    def __contains__(self, key: str) -> bool:
        return key in self._sizes or key in self._unsaved

    def get(self, key: str) -> bytes | None:
        with self._lock:
            if key not in self._sizes:
                return self._unsaved.get(key)
            try:
                audio = self._path(key).read_bytes()
            except OSError:
                audio = b""
            # Files are not synced, so a power cut can leave one empty or torn.
            if len(audio) != self._sizes[key] or not is_bare_mp3(audio):
                self._remove(key)
                return None
            self._sizes.move_to_end(key)
            self._touch(key)
            return audio

    def clear(self, erased: str) -> None:
        """Empty the folder: a file does not say whose words it is. The latest stay in memory,
        for players that are in the middle of them."""
        for key in list(self._sizes)[-_MAX_UNSAVED:]:
            if audio := self.get(key):
                with self._lock:
                    self._hold(key, audio)
        self.erased = erased
        while self._sizes:
            with self._lock:
                for key in list(islice(self._sizes, 100)):
                    self._remove(key)
        with suppress(OSError):
            (self._folder / _ERASED).touch(mode=0o600)
            (self._folder / _ERASED).write_text(erased)

    def put(self, key: str, audio: bytes, asked_after: str | None = None) -> None:
        """`asked_after` is what `erased` was when the audio was asked for."""
        if len(audio) > self._max_bytes:
            return
        with self._lock:
            if asked_after != self.erased:
                self._hold(key, audio)
                return
            if key in self._sizes:
                self._remove(key)
            self._make_room(len(audio))
            try:
                self._write(key, audio)
            except OSError as error:
                if not self._warned:
                    self._warned = True
                    log.warning("Audio cannot be cached in %s: %s", self._folder, error.strerror)
                self._hold(key, audio)
            else:
                self._add(key, len(audio))
                self._touch(key)

    def _hold(self, key: str, audio: bytes) -> None:
        self._unsaved[key] = audio
        if len(self._unsaved) > _MAX_UNSAVED:
            self._unsaved.popitem(last=False)

    def _write(self, key: str, audio: bytes) -> None:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, name = tempfile.mkstemp(".part", f"{key}.", self._folder)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(audio)
            Path(name).replace(self._path(key))
        finally:
            Path(name).unlink(missing_ok=True)

    def _touch(self, key: str) -> None:
        """A file's time carries the order of use over a restart."""
        now = time.time_ns()
        with suppress(OSError):
            os.utime(self._path(key), ns=(now, now))

    def _make_room(self, size: int) -> None:
        while self._sizes and self._total + size > self._max_bytes:
            self._remove(next(iter(self._sizes)))

    def _add(self, key: str, size: int) -> None:
        self._sizes[key] = size
        self._total += size

    def _remove(self, key: str) -> None:
        self._total -= self._sizes.pop(key)
        with suppress(OSError):
            self._path(key).unlink()

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.mp3"
