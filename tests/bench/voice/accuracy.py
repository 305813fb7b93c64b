"""Word errors through the server, beside stock faster-whisper with the same model."""

import random
from itertools import permutations

from stayline.speech.hearing.decoding import join
from tests.bench.voice import targets
from tests.bench.voice.clips import Clip, stock_whisper
from tests.support.audio import RATE, at_peak, opus_packets, pcm16
from tests.support.scoring import word_errors, words

_ORDERS = 4
# Short enough for the short window, in which Whisper may stop after one sentence.
_PAIR_SECONDS = 11
_MOST_PAIRS = 50


async def rows(agent, every_clip, multilingual):
    english = [clip for clip in every_clip if clip.language == "en"]
    others = [clip for clip in every_clip if clip.language != "en"]
    orders = (random.Random(seed).sample(english, len(english)) for seed in range(_ORDERS))
    joined = [_joined(order[:20]) for order in orders]
    pairs = map(_joined, permutations(english, 2))
    short = [pair for pair in pairs if len(pair.samples) <= _PAIR_SECONDS * RATE][:_MOST_PAIRS]
    async with targets.stayline(agent, "--tts", "none") as server:
        stock = _stock(english)
        found = [await _row("pcm16", server, english, stock)]
        for kbps in (32, 24):
            found.append(await _row(f"Opus at {kbps} kbit/s", server, english, stock, kbps))
        found.append(await _row("joined", server, joined, _stock(joined)))
        if short:
            found.append(await _row(f"{len(short)} pairs", server, short, _stock(short)))
    if multilingual and others:
        async with targets.stayline(agent, "--tts", "none", "--stt-model", multilingual) as server:
            found.append(
                await _row("other languages", server, others, _stock(others, multilingual))
            )
    return found


def _joined(order):
    samples = join(at_peak(clip.samples, -6) for clip in order)
    return Clip("joined", " ".join(clip.text for clip in order), "en", samples)


def _stock(clips, model=None):
    heard = (stock_whisper(model).transcribe(clip.samples, clip.language)[0] for clip in clips)
    return _percent(clips, ["".join(part.text for part in parts) for parts in heard])


async def _row(name, server, clips, stock, kbps=None):
    texts = []
    for clip in clips:
        data = b"".join(opus_packets(clip.samples, 1000 * kbps)) if kbps else pcm16(clip.samples)
        format = "opus" if kbps else "pcm16"
        texts.append(await server.transcript(data, format=format, language=clip.language))
    ours = _percent(clips, texts)
    outcome = "met" if ours - stock <= 1 else "MISSED"
    cells = f"{ours:.1f} %", f"{stock:.1f} %", f"{ours - stock:+.1f}", "at most +1", outcome
    return f"Word errors, {name}", *cells


def _percent(clips, texts):
    errors = sum(word_errors(clip.text, text) for clip, text in zip(clips, texts, strict=True))
    return 100 * errors / sum(len(words(clip.text)) for clip in clips)
