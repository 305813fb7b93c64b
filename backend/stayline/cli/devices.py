"""`stayline pair`, `devices` and `rooms`."""

from urllib.parse import quote

import click

from stayline.cli.display import echo, print_table, qr_code, when
from stayline.cli.installation import ask_server
from stayline.cli.options import for_installation, seconds
from stayline.settings.fields import Settings

_guest = click.option("--guest", metavar="IDENTITY", help="For a guest, and not for the owner.")
_rooms = click.option("--room", "rooms", multiple=True, help="A room that the guest joins.")


def _who(guest: str | None, rooms: tuple[str, ...]) -> dict[str, object]:
    if rooms and guest is None:
        raise click.UsageError("--room needs --guest: the owner is in every room.")
    if guest == "" or "" in rooms:
        raise click.UsageError("--guest and --room each need a name.")
    return {"role": "owner" if guest is None else "guest", "identity": guest, "rooms": rooms}


@click.command()
@_guest
@_rooms
@click.option("--ttl", default="10m", show_default=True, help="How long the code works.")
@for_installation
async def pair(settings: Settings, guest: str | None, rooms: tuple[str, ...], ttl: str) -> None:
    """Show a QR code and a short code that sign in one device."""
    body = {**_who(guest, rooms), "ttl": seconds(ttl, "--ttl")}
    invitation = await ask_server(settings, "POST", "/api/pairings", body)
    click.echo(qr_code(invitation["url"]))
    echo(f"Scan this, or open {invitation['url']}")
    echo(f"Or type this code in the app: {invitation['code']}")
    echo(f"It works once, until {when(invitation['expires_at'])}.")


@click.group()
def devices() -> None:
    """List, add and revoke devices and their tokens."""


@devices.command("list")
@for_installation
async def list_devices(settings: Settings) -> None:
    """List the devices that can sign in."""
    listed = (await ask_server(settings, "GET", "/api/devices"))["devices"]
    rows = [
        (d["device_id"], d["identity"], d["scope"], when(d["created_at"]), d["name"])
        for d in listed
    ]
    print_table(("DEVICE", "IDENTITY", "SCOPE", "ADDED", "NAME"), rows)


@devices.command()
@click.argument("name")
@_guest
@_rooms
@click.option("--post-only", is_flag=True, help="The token can only post messages.")
@for_installation
async def add(
    settings: Settings, name: str, guest: str | None, rooms: tuple[str, ...], post_only: bool
) -> None:
    """Make a token for a script or another client, and print it."""
    body = {**_who(guest, rooms), "name": name, "scope": "post" if post_only else "full"}
    echo((await ask_server(settings, "POST", "/api/devices", body))["token"])


@devices.command()
@click.argument("device")
@click.option("--keep-scheduled", is_flag=True, help="Still send the messages that it scheduled.")
@for_installation
async def revoke(settings: Settings, device: str, keep_scheduled: bool) -> None:
    """Sign a device out, and cancel its turns and the messages that it scheduled."""
    path = f"/api/devices/{quote(device, safe='')}?keep_scheduled={keep_scheduled:d}"
    await ask_server(settings, "DELETE", path)
    echo("Revoked.")


@click.command()
@click.argument("action", type=click.Choice(["add", "remove"]))
@click.argument("room")
@click.argument("guest")
@for_installation
async def rooms(settings: Settings, action: str, room: str, guest: str) -> None:
    """Add a guest to a room, or remove one."""
    path = f"/api/rooms/{quote(room, safe='')}/members/{quote(guest, safe='')}"
    await ask_server(settings, "PUT" if action == "add" else "DELETE", path)
    echo("Added." if action == "add" else "Removed.")


COMMANDS = [pair, devices, rooms]
