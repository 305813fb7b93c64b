"""`stayline doctor`."""

import logging
import os

import click

from stayline.cli.display import printable
from stayline.cli.options import with_settings
from stayline.settings.fields import Settings

_COLOURS = {"ok": "green", "warning": "yellow", "failed": "red"}


@click.command()
@with_settings(warn=False)
async def doctor(settings: Settings) -> int:
    """Check each part, with the same flags as `serve`, and give the cure for each failure."""
    # Imported late: it loads the speech libraries.
    from stayline.app.doctor import Doctor

    logging.disable()  # What goes wrong is a finding.
    failed = False
    async for part, verdict, text in Doctor(settings, os.environ).examine():
        click.echo(f"{click.style(f'{verdict:8}', fg=_COLOURS[verdict])}{part:9}{printable(text)}")
        failed |= verdict == "failed"
    return int(failed)


COMMANDS = [doctor]
