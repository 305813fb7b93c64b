"""SQLite's files in trouble, under a running server."""

import asyncio
import shutil
import sqlite3
from contextlib import closing

import pytest

from stayline.store.sqlite import database


async def refusal(phone):
    await phone.send("text", content="x" * 60_000)
    error = await phone.until("error", code="store_unavailable", retry=True)
    assert not phone.all("accepted")
    return error["message"]


async def store_up(line):
    text = (await line.request("GET", "/metrics")).data.decode()
    return "stayline_store_up 1.0" in text


async def test_another_process_with_the_lock_costs_everybody_one_wait(serve, monkeypatch):
    monkeypatch.setattr(database, "_LOCK_SECONDS", 0.2)
    line = await serve(tts="none")
    phone, db = await line.connect(), line.services.store._db
    tries, transact = [], db._transact
    monkeypatch.setattr(db, "_transact", lambda *given: (tries.append(1), transact(*given))[1])
    with closing(sqlite3.connect(line.services.store.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        writes = [line.services.store.check() for _ in range(50)]
        tries.clear()
        failures = await asyncio.gather(*writes, return_exceptions=True)
        assert len(tries) <= 1
        assert all("write lock" in failure.message for failure in failures)
        assert "write lock" in await refusal(phone)
        health = await line.request("GET", "/health")
        assert health.status == 503 and b"write lock" in health.data and b"room" not in health.data
    assert (await phone.ask("Hello"))["status"] == "done"


@pytest.mark.parametrize("harm", ["empty", "remove", "replace", "log"])
async def test_nothing_is_accepted_into_files_that_are_gone(line, harm, tmp_path):
    phone, folder = await line.connect(), line.settings.data_dir
    if harm == "remove":
        shutil.rmtree(folder)
    elif harm == "replace":
        shutil.move(shutil.copy(folder / "stayline.db", tmp_path / "copy"), folder / "stayline.db")
    else:
        for file in folder.glob("stayline.db*" if harm == "empty" else "*-wal"):
            file.unlink()
    assert "removed from the data folder" in await refusal(phone)
    assert (await line.request("GET", "/health")).status == 503
    assert not await store_up(line)


async def test_a_full_disk_shows_in_the_metric_and_names_the_cure(line):
    resource = pytest.importorskip("resource")
    phone, limits = await line.connect(), resource.getrlimit(resource.RLIMIT_FSIZE)
    # No file of this process can grow, or be written past its first page.
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        message, was_up = await refusal(phone), await store_up(line)
        deleting = await line.request("DELETE", "/api/conversations/main")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "To make room" in message and b"To make room" in deleting.data and not was_up
    assert await store_up(line)
