"""Gives a command the settings as flags."""

import functools
import os
from collections.abc import Callable
from typing import Any

import click

from stayline.configuration import OPTIONS, Option, load_settings

Command = Callable[..., Any]


def with_settings(*shown: str) -> Callable[[Command], Command]:
    """Pass the command `settings`. It takes every flag; `shown` limits those in its help."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(config: str | None, **arguments: Any) -> Any:
            flags = {name: arguments.pop(name) for name in OPTIONS}
            return command(settings=load_settings(flags, os.environ, config), **arguments)

        decorated: Command = run
        for option in reversed(OPTIONS.values()):
            decorated = _flag(option, hidden=bool(shown) and option.name not in shown)(decorated)
        return click.option("--config", metavar="FILE", help="A TOML file of settings.")(decorated)

    return decorate


def _flag(option: Option, *, hidden: bool) -> Callable[[Command], Command]:
    default = f" Default: {option.default}." if option.default else ""
    details: dict[str, Any] = {"help": option.description + default, "hidden": hidden}
    if option.form == "switch":
        both = f"{option.flag}/--no-{option.flag[2:]}"
        return click.option(both, option.name, default=None, **details)
    metavar = "|".join(map(str, option.choices)) or option.form.upper()
    return click.option(option.flag, option.name, multiple=option.many, metavar=metavar, **details)
