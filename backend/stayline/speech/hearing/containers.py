"""Tells audio containers apart by their first bytes. The names are FFmpeg's demuxers."""

# Enough for three MP3 frame headers at the highest bit rate.
SNIFF_BYTES = 3000

_MPEG1_KBPS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_MPEG2_KBPS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_MPEG_RATES = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}


def sniff(data: bytes) -> str | None:
    """The container that `data` unmistakably is: raw samples must never pass for one."""
    if data[:4] in (b"RIFF", b"RF64") and data[8:12] == b"WAVE":
        return "wav"
    if data[:4] == b"\x1a\x45\xdf\xa3":
        return "matroska"
    if data[4:8] == b"ftyp":
        return "mp4"
    if data[:5] == b"OggS\0":
        return "ogg"
    if data[:4] == b"fLaC":
        return "flac"
    if tag_length := _id3_length(data):
        return "flac" if data.startswith(b"fLaC", tag_length) else "mp3"
    return "mp3" if _starts_with_mp3_frames(data) else None


def _id3_length(data: bytes) -> int:
    if len(data) < 10 or data[:5] not in (b"ID3\2\0", b"ID3\3\0", b"ID3\4\0"):
        return 0
    return 10 + (data[6] << 21 | data[7] << 14 | data[8] << 7 | data[9])


def _starts_with_mp3_frames(data: bytes) -> bool:
    # One header proves nothing: quiet samples are full of 0xFF bytes.
    position = 0
    for _ in range(3):
        length = _mp3_frame_length(data[position : position + 3])
        if not length:
            return False
        position += length
    # A constant signal that looks like a header would look like one at every step.
    return data[:4] != data[4:8]


def _mp3_frame_length(header: bytes) -> int:
    if len(header) < 3 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return 0
    version, bit_rate, rate = header[1] >> 3 & 3, header[2] >> 4, header[2] >> 2 & 3
    if version not in _MPEG_RATES or bit_rate in (0, 15) or rate == 3:
        return 0
    scale, kbps = (144_000, _MPEG1_KBPS) if version == 3 else (72_000, _MPEG2_KBPS)
    return scale * kbps[bit_rate - 1] // _MPEG_RATES[version][rate] + (header[2] >> 1 & 1)
