"""What only the SQLite store promises."""

import asyncio
import sqlite3
import stat
from contextlib import closing

import pytest

from stayline.errors import SetupError
from stayline.protocol import OWNER
from stayline.settings.fields import Settings
from stayline.store import open_store
from stayline.store.model import Lease, LeaseLost, Progress, Record, Step, StoreUnavailable
from stayline.store.sqlite import FILE_NAME, SqliteStore, migrations
from stayline.store.sqlite.migrations import MIGRATIONS
from tests.support.stores import SqliteRig, accept, history_texts, queued, said


@pytest.fixture
def make_rig(tmp_path):
    return lambda: SqliteRig(tmp_path)


def run_sql(folder, script):
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection:
        connection.executescript(script)


def layout(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection:
        schema = connection.execute("SELECT name, sql FROM sqlite_master ORDER BY name").fetchall()
        return schema, connection.execute("PRAGMA user_version").fetchone()


@pytest.mark.parametrize("version", range(len(MIGRATIONS) + 1))
async def test_every_earlier_format_is_migrated_with_its_data(rig, tmp_path, version):
    old = SqliteRig(tmp_path / "old")
    old.folder.mkdir()
    run_sql(old.folder, f"{';'.join(MIGRATIONS[:version])}; PRAGMA user_version = {version}")
    if version:
        run_sql(old.folder, "INSERT INTO records (kind, key, value) VALUES ('a', 'b', x'63')")
    store = await old.start()
    kept = await store.get("a", "b")
    await old.stop()
    assert kept == (b"c" if version else None)
    assert layout(old.folder) == layout(rig.folder)


async def test_a_migration_that_fails_leaves_the_earlier_format(rig, monkeypatch):
    await rig.stop()
    before = layout(rig.folder)
    monkeypatch.setattr(migrations, "MIGRATIONS", (*MIGRATIONS, "DROP TABLE queue; DROP TABLE no"))
    with pytest.raises(SetupError):
        await rig.start()
    assert layout(rig.folder) == before


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
async def test_a_newer_database_is_refused_untouched(rig, journal):
    await rig.stop()
    newer = len(MIGRATIONS) + 1
    run_sql(rig.folder, f"PRAGMA journal_mode = {journal}; PRAGMA user_version = {newer}")
    before = (rig.folder / FILE_NAME).read_bytes()
    with pytest.raises(SetupError, match="newer Stayline"):
        await rig.start()
    assert (rig.folder / FILE_NAME).read_bytes() == before


async def test_a_file_that_is_no_database_is_refused_untouched(tmp_path):
    (tmp_path / FILE_NAME).write_text("Not a database. " * 100)
    with pytest.raises(SetupError, match="Cannot open"):
        await SqliteRig(tmp_path).start()
    assert (tmp_path / FILE_NAME).read_text() == "Not a database. " * 100


async def test_only_the_user_can_read_the_files(tmp_path):
    folder = tmp_path / "data"
    store = await open_store(Settings(data_dir=folder), lambda: 0, serving=True)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in [folder, *folder.iterdir()]}
    await store.close()
    assert modes.pop("data") == 0o700
    assert f"{FILE_NAME}-wal" in modes
    assert set(modes.values()) == {0o600}


async def test_a_second_server_is_refused_but_a_command_works_beside_the_first(rig, store):
    await accept(store, "t")
    await store.claim_turns(1)
    for _ in range(2):
        with pytest.raises(SetupError, match="Another Stayline server"):
            await rig.connect()
    command = await SqliteStore.open(rig.folder, rig.retention, rig.clock, serving=False)
    await command.put(Record("a", "b", b"c"))
    await command.close()
    assert await store.get("a", "b") == b"c"
    assert await store.claim_turns(1) == []


async def test_a_failing_step_does_not_disturb_the_others_in_its_commit(rig, store):
    await store.open_session("s", OWNER, "main")
    await store.publish([said("first", message_id="used")])
    before, broken, refused, after, _ = await asyncio.gather(
        store.publish([said("before")]),
        store.publish([said("half"), said("clash", message_id="used")]),
        store.advance_turn(Lease("none", 1), Step(progress=Progress())),
        store.publish([said("after")]),
        accept(store, "typed"),
        return_exceptions=True,
    )
    assert (before, after) == (True, True)
    assert (type(broken), type(refused)) == (sqlite3.IntegrityError, LeaseLost)
    assert await queued(store, "s") == list(enumerate(["first", "before", "after", "typed"], 1))


async def test_a_nearly_full_disk_refuses_only_what_does_not_fit(store):
    await store._db._writer.execute("PRAGMA max_page_count = 100")
    large, small = await asyncio.gather(
        store.publish([said("x" * 10**6)]), store.publish([said("small")]), return_exceptions=True
    )
    assert (type(large), small) == (StoreUnavailable, True)
    assert await history_texts(store) == ["small"]


async def test_a_step_completes_though_its_caller_is_cancelled(store):
    callers = [asyncio.create_task(store.publish([said(text)])) for text in "ab"]
    await asyncio.sleep(0)
    callers[0].cancel()
    assert await callers[1]
    assert await history_texts(store) == ["a", "b"]


async def test_closing_finishes_what_has_begun_and_refuses_the_rest(rig, store):
    begun = asyncio.create_task(store.publish([said("a")]))
    await asyncio.sleep(0)
    await rig.stop()
    assert await begun
    store.ack("s", 1)
    for step in (store.check(), store.get("a", "b")):
        with pytest.raises(StoreUnavailable):
            await step
    assert await history_texts(await rig.start()) == ["a"]


async def test_a_listener_that_fails_does_not_fail_the_step(store, caplog):
    store.listen(lambda notice: 1 / 0)
    assert await store.publish([said("a")])
    assert "A listener failed" in caplog.text
