"""Identifiers."""

import hashlib
import os
import time


def new_id() -> str:
    """Unique, and ordered by time so that a large index only grows at its end."""
    return f"{time.time_ns() // 1_000_000:012x}{os.urandom(10).hex()}"


def id_after(first: str, steps: int) -> str:
    """The id that is this many places after one of `new_id`'s."""
    return f"{int(first, 16) + steps:0{len(first)}x}"


def derived_id(*parts: str) -> str:
    """The same for the same parts, whatever their length and characters."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:40]
