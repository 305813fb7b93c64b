"""What a push service's answer means. Each service words its refusals in its own way."""

import re
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple

import aiohttp
from msgspec import DecodeError, json

_BODY_BYTES = 4096
_REASON_CHARS = 160
# 406 is Microsoft's word for 429.
THROTTLED = (406, 429)
# The signature was refused, which a corrected clock or --push-contact mends.
UNSIGNED = (401, 403)
# Apple's, Mozilla's and Google's words for a subscription that was made with another key.
_OTHER_KEY = re.compile(r"VapidPkHashMismatch|key mismatch|do not correspond", re.IGNORECASE)
# A service may quote the endpoint or our token.
_SECRET = re.compile(r"\w+://\S+|[\w%+/=:.~-]{32,}")


class Answer(NamedTuple):
    # None if there was no answer.
    status: int | None
    reason: str = ""
    retry: bool = False
    retry_after: float = 0

    @property
    def delivered(self) -> bool:
        return self.status is not None and self.status < 300

    @property
    def other_key(self) -> bool:
        return bool(_OTHER_KEY.search(self.reason))


async def read_answer(reply: aiohttp.ClientResponse) -> Answer:
    status, headers = reply.status, reply.headers
    if status < 300:
        return Answer(status)
    body = b""
    # The status stands, even if the body never comes.
    with suppress(aiohttp.ClientError, OSError):
        while len(body) < _BODY_BYTES and (more := await reply.content.read(_BODY_BYTES)):
            body += more
    reason = headers.get("X-WNS-Error-Description") or headers.get("X-WNS-Status") or _reason(body)
    reason = _SECRET.sub("...", reason[:_BODY_BYTES].replace(reply.url.raw_path_qs, "/..."))
    reason = " ".join("".join(char if char.isprintable() else " " for char in reason).split())
    answer = Answer(status, reason[:_REASON_CHARS].rstrip("."))
    retry = status >= 500 or (status in (408, *THROTTLED, *UNSIGNED) and not answer.other_key)
    return answer._replace(retry=retry, retry_after=_seconds(headers.get("Retry-After", "")))


def _reason(body: bytes) -> str:
    """Apple sends JSON with `reason`, Mozilla with `message`, and Google text or a page."""
    text = body.decode(errors="replace")
    with suppress(DecodeError, RecursionError):
        fields = json.decode(text, type=dict[str, object])
        return str(fields.get("reason") or fields.get("message") or fields.get("error") or "")
    title = re.search(r"<title>([^<]*)", text, re.IGNORECASE)
    return title[1] if title else text


def _seconds(retry_after: str) -> float:
    try:
        if retry_after.isdecimal():
            return float(retry_after)
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0
