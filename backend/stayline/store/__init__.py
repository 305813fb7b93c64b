"""Durable state. Nothing outside this package knows which store is in use."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from stayline.errors import SetupError
from stayline.settings import Settings
from stayline.store.base import Store
from stayline.store.model import Retention
from stayline.store.sqlite import FILE_NAME, SqliteStore


async def open_store(settings: Settings, clock: Callable[[], float], *, serving: bool) -> Store:
    """`serving` is False for a command that works beside a running server."""
    if serving:
        _make_data_dir(settings.data_dir)
    elif not (settings.data_dir / FILE_NAME).exists():
        raise SetupError(
            f"There is no Stayline data in {settings.data_dir}. Start the server once, or give "
            "the --data-dir that it uses."
        )
    retention = Retention(
        queue_ttl=settings.queue_ttl,
        session_ttl=settings.session_ttl,
        queue_events=settings.max_queue_events,
        sessions=settings.max_sessions,
        waiting_turns=settings.max_waiting_turns,
    )
    return await SqliteStore.open(settings.data_dir, retention, clock, serving=serving)


def _make_data_dir(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise SetupError(
            f"Cannot write to the data folder {folder} ({error.strerror}). "
            "Fix its permissions, or choose another --data-dir."
        ) from None
