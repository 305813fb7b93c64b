import errno
import os

import pytest

from stayline.speech.voices.cache import AudioCache, cache_key
from stayline.speech.voices.mp3 import silent_mp3

AUDIO = silent_mp3()
A, B, C = (cache_key("voice", text) for text in "abc")


def stored(folder):
    return {path.stem for path in folder.iterdir()}


@pytest.mark.parametrize("restart", [False, True])
def test_the_least_recently_used_goes_first(tmp_path, restart):
    cache = AudioCache(tmp_path, 2 * len(AUDIO))
    cache.put(A, AUDIO)
    cache.put(B, AUDIO)
    assert cache.get(A) == AUDIO
    if restart:
        cache = AudioCache(tmp_path, 2 * len(AUDIO))
    cache.put(C, AUDIO)
    cache.put(B, AUDIO * 3)
    assert stored(tmp_path) == {A, C}
    assert cache.get(B) is None


def test_a_start_trims_its_own_files_only(tmp_path):
    for name in (f"{A}.mp3", f"{B}.x.part", "song.mp3"):
        (tmp_path / name).write_bytes(AUDIO)
    AudioCache(tmp_path, 1)
    assert stored(tmp_path) == {"song"}


def test_files_are_private(tmp_path):
    folder = tmp_path / "audio"
    AudioCache(folder, 2**20).put(A, AUDIO)
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]


@pytest.mark.parametrize("damage", [b"", AUDIO[:-1], bytes(len(AUDIO))], ids=len)
def test_a_torn_file_is_a_miss(tmp_path, damage):
    (tmp_path / f"{A}.mp3").write_bytes(damage)
    assert AudioCache(tmp_path, 2**20).get(A) is None
    assert not stored(tmp_path)


def test_a_full_disk_keeps_audio_in_memory(tmp_path, monkeypatch):
    def full(descriptor, _mode):
        os.close(descriptor)
        raise OSError(errno.ENOSPC, "No space left on device")

    cache = AudioCache(tmp_path, 2**20)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fdopen", full)
        cache.put(A, AUDIO)
    assert A in cache
    assert cache.get(A) == AUDIO
    assert not stored(tmp_path)
