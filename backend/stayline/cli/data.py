"""`stayline migrate`."""

import click

from stayline import store
from stayline.cli.options import with_settings
from stayline.settings import Settings


@click.command()
@with_settings("data_dir", "store")
async def migrate(settings: Settings) -> None:
    """Copy the data folder's SQLite store, whole, into the empty Redis at --store."""
    copied = await store.migrate(settings)
    counts = ", ".join(f"{count} {name}" for name, count in copied.items())
    click.echo(f"Copied {counts or 'nothing'}. Start the servers with the same --store.")


COMMANDS = [migrate]
