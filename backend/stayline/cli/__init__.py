"""The `stayline` command."""

import sys

import click

from stayline.cli import data, devices, doctor, inspect, messages, talk
from stayline.cli.serve import serve
from stayline.client import ClientClosed, Unreachable
from stayline.errors import Refusal, SetupError

_MODULES = (data, devices, doctor, inspect, messages, talk)


@click.group(
    commands=[serve, *(command for module in _MODULES for command in module.COMMANDS)],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="stayline")
def stayline() -> None:
    """A voice line between your phone and your AI agent."""


def main() -> None:
    try:
        sys.exit(stayline(prog_name="stayline", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "stayline"
        click.echo(f"stayline: {error.format_message()} See {command} --help.", err=True)
        sys.exit(2)
    except (SetupError, Refusal, Unreachable, ClientClosed) as error:
        sys.exit(f"stayline: {error}")
    except click.Abort:
        sys.exit(130)
