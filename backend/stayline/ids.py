"""Identifiers."""

import os
import time


def new_id() -> str:
    """Unique, and ordered by time so that a large index only grows at its end."""
    return f"{time.time_ns() // 1_000_000:012x}{os.urandom(10).hex()}"
