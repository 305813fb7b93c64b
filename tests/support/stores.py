"""Every kind of store behind one set of faults, and the things that tests put in a store."""

import asyncio
import sqlite3
from contextlib import closing
from functools import partial

import pytest
from msgspec import json

from stayline.delivery.posts import agent_post, input_post
from stayline.protocol import OWNER
from stayline.store.model import Retention, Revoked, Turn
from stayline.store.redis import RedisStore
from stayline.store.sqlite import FILE_NAME, SqliteStore
from stayline.support.ids import new_id

# Only a test that is about to fail waits this long.
PATIENCE = 20


class Rig:
    """A store on a clock that moves only when `now` is changed.

    A kind of store adds `connect`, `crash`, `lose_server` and `fail`.
    """

    def __init__(self):
        self.now = 1_800_000_000.0
        self.retention = Retention()
        self.store = None
        self._notices = asyncio.Queue()

    def clock(self):
        return self.now

    async def start(self, **retention):
        """Start, or stop cleanly and start again with these limits."""
        await self.stop()
        if retention:
            self.retention = Retention(**retention)
        self.store = await self.connect()
        self._notices = asyncio.Queue()
        self.store.listen(self._notices.put_nowait)
        return self.store

    async def stop(self):
        store, self.store = self.store, None
        if store:
            await store.close()

    async def notices(self, *kinds):
        """Those given since the last call. Notices keep their order, so a marker ends them."""
        marker, found = Revoked(new_id()), []
        await self.store.announce(marker)
        async with asyncio.timeout(PATIENCE):
            while (notice := await self._notices.get()) != marker:
                found.append(notice)
        return [notice for notice in found if not kinds or isinstance(notice, kinds)]


class SqliteRig(Rig):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    async def connect(self):
        return await SqliteStore.open(self.folder, self.retention, self.clock, serving=True)

    async def crash(self):
        """Go on from what is committed now: steps that are under way are lost."""
        before, self.folder = self.folder, self.folder / "next"
        self.folder.mkdir()
        with (
            closing(sqlite3.connect(before / FILE_NAME)) as source,
            closing(sqlite3.connect(self.folder / FILE_NAME)) as copy,
        ):
            source.backup(copy)
        return await self.start()

    async def lose_server(self):
        """The server that held the leases is gone, and `store` is another's."""
        return await self.crash()

    async def fail(self, *, writes, reads=False):
        """Make SQLite refuse. A write fails at its commit, after its step has run."""
        database = self.store._db
        await database._writer.set_authorizer(_refusing("COMMIT" if writes else None))
        await database._reader.set_authorizer(_refusing("BEGIN" if reads else None))


def _refusing(statement):
    def authorize(action, name, *_):
        refused = action == sqlite3.SQLITE_TRANSACTION and name == statement
        return sqlite3.SQLITE_DENY if refused else sqlite3.SQLITE_OK

    return authorize if statement else None


class RedisRig(Rig):
    def __init__(self, redis):
        super().__init__()
        self.redis = redis
        self._refuse(writes=False, reads=False)
        redis.command("FLUSHALL")

    async def connect(self):
        self._refuse(writes=False, reads=False)
        return await RedisStore.open(self.redis.url, self.retention, self.clock)

    async def crash(self):
        self.redis.kill()
        self.redis.start()
        return await self.start()

    async def lose_server(self):
        await self.start()
        self.redis.command("HINCRBYFLOAT", "stayline:meta", "lease_clock", self.retention.lease_ttl)
        return self.store

    async def fail(self, *, writes, reads=False):
        """Redis cannot refuse reads alone, so with them it refuses writes too."""
        self._refuse(writes=writes, reads=reads)

    def _refuse(self, *, writes, reads):
        self.redis.command("CONFIG", "SET", "min-replicas-to-write", int(writes))
        self.redis.command("ACL", "SETUSER", "default", "-evalsha" if reads else "+evalsha")


@pytest.fixture(params=["sqlite", "redis"])
def make_rig(request, tmp_path_factory):
    """Makes rigs that are empty and not yet started."""
    if request.param == "sqlite":
        return lambda: SqliteRig(tmp_path_factory.mktemp("store"))
    return partial(RedisRig, request.getfixturevalue("redis"))


def said(text, conversation="main", message_id=None):
    """A post by the agent."""
    return agent_post(
        message_id=message_id or new_id(),
        conversation=conversation,
        ts=0,
        turn_id=None,
        text=text,
        audio=(None, []),
        reason="proactive",
    )


def new_turn(name, conversation="main", identity=OWNER, **fields):
    return Turn(
        **{"turn_id": name, "client_msg_id": name, "source": "text", **fields},
        conversation=conversation,
        identity=identity,
        message_id=new_id(),
        accepted_at=0,
    )


async def accept(store, name, *where, **fields):
    """Accept a typed turn whose id and text are `name`."""
    turn = new_turn(name, *where, **fields)
    return await store.accept_turn(turn, name, None, [input_post(turn, name)])


def numbered_texts(page):
    return [(seq, json.decode(event)["text"]) for seq, event in page.events]


async def queued(store, session_id):
    return numbered_texts(await store.read_queue(session_id, 0, 1000))


async def history_texts(store, conversation="main"):
    return [message.text for message in await store.history(conversation, None, 1000)]
