"""`stayline backup`, `restore` and `migrate`."""

import time
from pathlib import Path

import click

from stayline import store
from stayline.cli.display import echo
from stayline.cli.options import with_settings
from stayline.settings.fields import Settings


@click.command()
@click.argument("file", type=click.Path(path_type=Path), required=False)
@with_settings("data_dir")
def backup(settings: Settings, file: Path | None) -> None:
    """Copy the database and keys to FILE. Safe while the server runs."""
    if file is None or file.is_dir():
        file = (file or Path()) / time.strftime("stayline-%Y-%m-%d-%H%M%S.db")
    store.back_up(settings, file)
    echo(f"Backed up to {file}. It holds the history and keys, so keep it private.")


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@with_settings("data_dir")
def restore(settings: Settings, file: Path) -> None:
    """Put a backup in place. Stop the server first."""
    aside = store.restore(settings, file)
    echo(f"Restored into {settings.data_dir}.")
    if aside:
        echo(f"What was there is now in {aside}.")
    echo("A device that was revoked after the backup works again: check `devices list`.")


@click.command()
@with_settings("data_dir", "store")
async def migrate(settings: Settings) -> None:
    """Copy the data folder's SQLite store, whole, into the empty Redis at --store."""
    copied = await store.migrate(settings)
    counts = ", ".join(f"{count} {name}" for name, count in copied.items())
    echo(f"Copied {counts or 'nothing'}. Start the servers with the same --store.")


COMMANDS = [backup, restore, migrate]
