"""`stayline say` and `scheduled`."""

import time
from datetime import datetime
from urllib.parse import quote

import click

from stayline.cli.display import echo, print_table, when
from stayline.cli.installation import ask_server, post_once
from stayline.cli.options import for_installation, given_text, seconds
from stayline.settings.fields import Settings
from stayline.support.ids import new_id


@click.command()
@click.argument("text", nargs=-1, required=True)
@click.option("--conversation", metavar="KEY", help="By default the last active one.")
@click.option("--in", "delay", metavar="DURATION", help="Say it later, such as in 10m.")
@click.option("--at", metavar="TIME", help="Say it at a time, such as 2030-01-31T09:00.")
@click.option("--silent", is_flag=True, help="Show it without speaking it.")
@click.option("--key", metavar="TEXT", help="A repeat with this key, within 7 days, says nothing.")
@for_installation
async def say(
    settings: Settings,
    text: tuple[str, ...],
    conversation: str | None,
    delay: str | None,
    at: str | None,
    silent: bool,
    key: str | None,
) -> None:
    """Say TEXT on the owner's phone. With - it is read from standard input."""
    if key is not None and not 0 < len(key := key.strip()) <= 256:
        raise click.UsageError("--key takes a text of 1 to 256 characters.")
    body = {
        "text": given_text(text),
        "conversation": conversation,
        "speak": not silent,
        "deliver_at": _moment(delay, at),
    }
    receipt = await post_once(settings, "/api/messages", body, key or new_id())
    outcome = "Kept in the history, as sending is off," if receipt.get("withheld") else "Sent"
    if "deliver_at" in receipt:
        outcome = f"Scheduled for {when(receipt['deliver_at'])}"
    echo(f"{outcome} in {receipt['conversation']}: {receipt['message_id']}")


def _moment(delay: str | None, at: str | None) -> float | None:
    if delay and at:
        raise click.UsageError("Give --in or --at, not both.")
    if delay is not None:
        return time.time() + seconds(delay, "--in")
    try:
        return datetime.fromisoformat(at).timestamp() if at is not None else None
    except ValueError:
        raise click.UsageError("--at takes a time such as 2030-01-31T09:00.") from None


@click.command()
@click.option("--cancel", metavar="ID", help="Cancel this message.")
@for_installation
async def scheduled(settings: Settings, cancel: str | None) -> None:
    """List the messages that wait for their time, or cancel one."""
    if cancel == "":
        raise click.UsageError("--cancel takes the ID of a message.")
    if cancel:
        await ask_server(settings, "DELETE", f"/api/scheduled/{quote(cancel, safe='')}")
        echo("Cancelled.")
        return
    waiting = (await ask_server(settings, "GET", "/api/scheduled"))["scheduled"]
    rows = [
        (m["message_id"], when(m["deliver_at"]), m["conversation"], m["text"][:60]) for m in waiting
    ]
    print_table(("ID", "DUE", "CONVERSATION", "TEXT"), rows)


COMMANDS = [say, scheduled]
