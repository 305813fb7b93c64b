"""Durable state. Nothing outside this package knows which store is in use."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import AsyncExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from stayline.errors import SetupError
from stayline.settings.fields import Settings
from stayline.store.base import Store
from stayline.store.model import Retention
from stayline.store.sqlite import FILE_NAME, SqliteStore, backup

if TYPE_CHECKING:
    from stayline.store.redis import RedisStore


async def open_store(
    settings: Settings, clock: Callable[[], float], *, serving: bool, create: bool = False
) -> Store:
    """`serving` is False for a command that works beside a running server. Only a server makes
    the data folder and its store, unless `create` says so."""
    if create := create or serving:
        _make_data_dir(settings.data_dir)
    if _is_sqlite(settings):
        return await _open_sqlite(settings, clock, serving=serving, must_exist=not create)
    return await _open_redis(settings, clock)


def back_up(settings: Settings, target: Path) -> None:
    _refuse_redis(settings)
    backup.back_up(settings.data_dir, target)


def restore(settings: Settings, source: Path) -> Path | None:
    _refuse_redis(settings)
    _make_data_dir(settings.data_dir)
    return backup.restore(source, settings.data_dir)


async def migrate(settings: Settings) -> Counter[str]:
    """Copy the data folder's SQLite store into the Redis that the settings name."""
    if _is_sqlite(settings):
        raise SetupError("Name the Redis to copy into, as in --store redis://127.0.0.1:6379/0.")
    # Opened as if to serve, so that no server changes it meanwhile.
    source = await _open_sqlite(settings, time.time, serving=True, must_exist=True)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(source.close)
        target = await _open_redis(settings, time.time, migrating=True)
        stack.push_async_callback(target.close)
        from stayline.store.migration import copy_into_redis

        return await copy_into_redis(source, target)


def _refuse_redis(settings: Settings) -> None:
    if not _is_sqlite(settings):
        raise SetupError("Redis has its own backups: use `redis-cli --rdb FILE` (docs/redis.md).")


def _is_sqlite(settings: Settings) -> bool:
    return settings.store is None or settings.store.lower() == "sqlite"


async def _open_sqlite(
    settings: Settings, clock: Callable[[], float], *, serving: bool, must_exist: bool
) -> SqliteStore:
    if must_exist and not (settings.data_dir / FILE_NAME).exists():
        raise SetupError(
            f"There is no Stayline data in {settings.data_dir}. Start the server once, or give "
            "the --data-dir or --store that it uses."
        )
    return await SqliteStore.open(settings.data_dir, _retention(settings), clock, serving=serving)


async def _open_redis(
    settings: Settings, clock: Callable[[], float], *, migrating: bool = False
) -> "RedisStore":
    if find_spec("redis") is None:
        raise SetupError("--store needs the redis extra. In the checkout: pip install '.[redis]'.")
    from stayline.store.redis import RedisStore

    url = settings.store or ""
    return await RedisStore.open(
        url, _retention(settings), clock, replicas=settings.store_replicas, migrating=migrating
    )


def _retention(settings: Settings) -> Retention:
    return Retention(
        queue_ttl=settings.queue_ttl,
        session_ttl=settings.session_ttl,
        queue_events=settings.max_queue_events,
        sessions=settings.max_sessions,
        waiting_turns=settings.max_waiting_turns,
        guest_bytes=settings.max_guest_bytes,
        lease_ttl=settings.lease_ttl,
    )


def _make_data_dir(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise SetupError(
            f"Cannot write to the data folder {folder} ({error.strerror}). "
            "Fix its permissions, or choose another --data-dir."
        ) from None
