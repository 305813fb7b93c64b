"""Prints what programs can rely on, for whichever `stayline` is importable."""

import importlib
import inspect
import json

from stayline.web.application import ROUTES

try:
    from stayline.settings.fields import Settings
except ImportError:  # Its home in the first release.
    from stayline.settings import Settings

MODULES = ("client", "protocol", "errors", "agents.base", "agents.openai", "speech.splitter")


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        found = []
    named = [one for one in found if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    return {
        "all": [one.name for one in named],
        "required": [one.name for one in named if one.default is one.empty],
        "positional": [one.name for one in named if one.kind is not one.KEYWORD_ONLY],
    }


def names(path):
    """A module's public names and their members, each with its parameters."""
    module = importlib.import_module(f"stayline.{path}")
    for name, value in vars(module).items():
        if name.startswith("_") or inspect.ismodule(value):
            continue
        home = getattr(value, "__module__", "") if callable(value) else module.__name__
        own = home.startswith(module.__name__) or name in getattr(module, "__all__", ())
        yield f"{path}.{name}", {"own": own, **parameters(value)}
        if inspect.isclass(value) and home.startswith("stayline."):
            for member, held in inspect.getmembers(value):
                if not member.startswith("_"):
                    yield f"{path}.{name}.{member}", {"own": own, **parameters(held)}


def surface():
    return {
        "names": {name: shape for path in MODULES for name, shape in names(path)},
        "settings": list(Settings.__struct_fields__),
        "routes": [f"{route.method} {route.path}" for route in ROUTES],
    }


if __name__ == "__main__":
    print(json.dumps(surface()))
