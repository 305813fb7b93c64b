"""Things drawn in a terminal."""

import io
import json
import re
import sys
from collections.abc import Sequence
from datetime import datetime

import click
import segno

# The joiners are part of the spelling of Persian, Hindi and emoji.
_KEPT = "\n\u200c\u200d"
_PAST_ASCII = re.compile(r"[^\x00-\x7e]+")


def qr_code(link: str) -> str:
    blocks = (sys.stdout.encoding or "").lower().startswith("utf")
    drawing = io.StringIO()
    segno.make(link, error="L").terminal(drawing, compact=blocks, border=2)
    return drawing.getvalue()


def printable(text: str) -> str:
    """Text from users and agents must not steer the terminal."""
    return "".join(char if char.isprintable() or char in _KEPT else " " for char in text)


def echo(text: str = "", *, err: bool = False) -> None:
    click.echo(printable(text), err=err)


def printable_json(encoded: bytes) -> bytes:
    """The same value. An encoder escapes only ASCII controls, and others steer terminals too."""

    def escape(run: re.Match[str]) -> str:
        if run[0].isprintable():
            return run[0]
        return "".join(c if c.isprintable() or c in _KEPT else json.dumps(c)[1:-1] for c in run[0])

    return _PAST_ASCII.sub(escape, encoded.decode()).encode()


def when(seconds: float | None) -> str:
    return f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M}" if seconds else "never"


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    cells = [[printable(str(cell)).replace("\n", " ") for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
