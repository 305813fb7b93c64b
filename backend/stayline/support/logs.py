"""Logging: one line an event, on standard error, as text or JSON."""

import errno
import logging
import traceback
from datetime import UTC, datetime
from pathlib import Path

from aiohttp.http import HttpProcessingError
from msgspec import json


class _OneLine(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage()
        if record.exc_info and (error := record.exc_info[1]):
            # asyncio goes on to quote the failed callback's arguments.
            message = f"{message.partition(chr(10))[0]}: {self._describe(error)}"
        message = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in message)
        time = datetime.fromtimestamp(record.created, UTC).astimezone()
        if not self._as_json:
            return f"{time:%Y-%m-%d %H:%M:%S} {record.levelname:7} {message}"
        entry = {"time": time, "level": record.levelname.lower(), "logger": record.name}
        return json.encode({**entry, "message": message}).decode()

    def _describe(self, error: BaseException) -> str:
        places = reversed(traceback.extract_tb(error.__traceback__))
        trail = " < ".join(f"{Path(place.filename).name}:{place.lineno}" for place in places)
        # An error's own words may quote what somebody said, or a request's token. Its code cannot.
        code = getattr(error, "sqlite_errorname", None)
        if isinstance(error, OSError) and error.errno:
            code = errno.errorcode.get(error.errno)
        return f"{type(error).__name__}{f' ({code})' if code else ''} at {trail}"


def set_up_logging(level: str, format: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine(format == "json"))
    handler.addFilter(_holds_no_request)
    # Libraries stay at warnings: their debug lines quote SQL parameters and spoken text.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("stayline").setLevel(level.upper())


def _holds_no_request(record: logging.LogRecord) -> bool:
    """aiohttp's report of a malformed request quotes it, token and all."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
