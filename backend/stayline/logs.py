"""Logging: one line an event, on standard error."""

import logging

from aiohttp.http import HttpProcessingError


def set_up_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    handler.addFilter(_holds_no_request)
    # Libraries stay at warnings: their debug lines quote SQL parameters and spoken text.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("stayline").setLevel(level.upper())


def _holds_no_request(record: logging.LogRecord) -> bool:
    """aiohttp's report of a malformed request quotes it, token and all."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
