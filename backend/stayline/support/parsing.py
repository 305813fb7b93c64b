"""Reading JSON from outside, within limits."""

import re
from itertools import accumulate
from typing import TypeVar

from msgspec import DecodeError, ValidationError, json

from stayline.errors import Refusal

T = TypeVar("T")

_ALL_BUT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)
# An escaped backslash or a surrogate pair, which are kept; or else half a pair.
_ESCAPE = re.compile(rb"(?i)(\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w)|\\ud[89a-f][0-9a-f]{2}")


def parse(data: bytes, decoder: json.Decoder[T], max_depth: int) -> T:
    if data.count(b"[") + data.count(b"{") > max_depth:
        steps = (1 if bracket in b"[{" else -1 for bracket in _ALL_BUT_BRACKETS.sub(b"", data))
        if any(depth > max_depth for depth in accumulate(steps)):
            raise Refusal("too_deep", f"JSON may nest at most {max_depth} levels deep.")
    if b"\\ud" in data or b"\\uD" in data:
        # JavaScript cuts text in the middle of an emoji. That costs the emoji, not the message.
        data = _ESCAPE.sub(lambda match: match[1] or rb"\ufffd", data)
    try:
        return decoder.decode(data)
    except ValidationError as error:
        raise wrong_field(error) from None
    except (DecodeError, UnicodeDecodeError) as error:
        raise Refusal("bad_json", f"That is not valid JSON: {str(error)[:200]}.") from None


def wrong_field(error: ValidationError) -> Refusal:
    return Refusal("bad_request", f"A field is wrong: {str(error)[:200]}.")


def check_text(text: str, max_bytes: int) -> None:
    if len(text.encode()) > max_bytes:
        raise Refusal("text_too_long", f"Text may be at most {max_bytes} bytes. Send less.", 413)
    if not text or text.isspace():
        raise Refusal("empty_text", "The text is empty. Send at least one character.")
