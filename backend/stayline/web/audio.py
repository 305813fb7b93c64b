"""Serves a message's or a sentence's audio, making it if the cache has none."""

import hashlib

from aiohttp import web

from stayline.errors import Refusal
from stayline.web.call import Call, Routes, Who

routes = Routes()

_LOOK_AHEAD = 2


@routes.add("GET", r"/audio/{message_id}/{signature}/{part:all|[0-9]{1,6}}.mp3", Who.ANYONE)
async def audio(call: Call) -> web.Response:
    request, speaker = call.request, call.services.speaker
    path, voice = request.match_info, request.query.get("voice")
    sentences = await call.services.urls.sentences(path["message_id"], path["signature"])
    wanted = range(len(sentences))
    if path["part"] != "all":
        wanted = wanted[int(path["part"]) :][:1]
    if not wanted:
        raise Refusal("not_found", "There is no such audio. Its message may be deleted.", 404)
    pieces = []
    for index in wanted:
        if request.transport is None:
            raise ConnectionResetError
        urgent = index == wanted[0]
        speaker.prefetch(sentences[index], voice=voice, urgent=urgent)
        for upcoming in sentences[index + 1 : index + 1 + _LOOK_AHEAD]:
            speaker.prefetch(upcoming, voice=voice)
        pieces.append(await speaker.audio(sentences[index], voice=voice, urgent=urgent))
    return _ranged(request, b"".join(pieces))


def _ranged(request: web.Request, data: bytes) -> web.Response:
    # Audio that is made again differs in its bytes, so ranges of two makings must not be mixed.
    tag = f'"{hashlib.blake2b(data, digest_size=12).hexdigest()}"'
    headers = {
        "Content-Type": "audio/mpeg",
        "Accept-Ranges": "bytes",
        "Cache-Control": "private, max-age=86400",
        "ETag": tag,
    }
    try:
        wanted = request.http_range
    except ValueError:
        wanted = slice(None)
    if wanted.start is None or request.headers.get("If-Range", tag) != tag:
        return web.Response(body=data, headers=headers)
    start, stop, _ = wanted.indices(len(data))
    if start >= stop:
        return web.Response(status=416, headers={"Content-Range": f"bytes */{len(data)}"})
    headers["Content-Range"] = f"bytes {start}-{stop - 1}/{len(data)}"
    return web.Response(status=206, body=data[start:stop], headers=headers)
