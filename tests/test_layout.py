"""Imports point one way."""

import ast
from pathlib import Path

import stayline

PACKAGE = Path(stayline.__file__).parent
# A module may import from its own part and from the layers below it.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"app"},
    {"web"},
    {"turns"},
    {"delivery"},
    {"speech", "agents", "access", "https"},
    {"store"},
    {"settings"},
    {"client", "routing"},
    {"support"},
    {"__init__", "protocol", "errors"},
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}


def imported_parts(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (prefix + alias.name for alias in node.names):
                if name.startswith("stayline."):
                    yield name.split(".")[1]


def test_imports_point_down():
    upward = []
    for file in PACKAGE.rglob("*.py"):
        part = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for other in set(imported_parts(file)) - {part}:
            if DEPTH[other] <= DEPTH[part]:
                upward.append(f"{file.relative_to(PACKAGE)} imports {other}")
    assert upward == []
