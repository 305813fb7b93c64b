"""The servers under test, each a fresh process with the same conversations."""

import asyncio
import math
import os
import tempfile
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from itertools import cycle
from pathlib import Path

from stayline.settings.fields import Settings
from tests.bench.delivery.wire import SocketIoSocket, StaylineSocket
from tests.bench.peers import peer_python
from tests.bench.report import memory_kib
from tests.support.phone import Remote
from tests.support.process import ServerProcess
from tests.support.redis_server import RedisServer

CONVERSATIONS = [f"guest_{number}" for number in range(200)]
PEER_PACKAGES = ["python-socketio>=5.14", "aiohttp", "uvloop", "msgspec"]


class Stayline(Remote):
    """One server or several. Each connection goes to the next."""

    def __init__(self, nodes, redis):
        self.nodes = nodes
        self.redis = redis
        self.tokens = {}
        self._ports = cycle([node.port for node in nodes])

    @property
    def port(self):
        return next(self._ports)

    async def invite_guests(self, suffix=""):
        for key in CONVERSATIONS:
            self.tokens[key + suffix] = await self.guest(key.removeprefix("guest_") + suffix)

    async def has_sockets(self):
        return any([(await node.call("GET", "/api/status"))["sockets"] for node in self.nodes])

    def memory_kib(self):
        return sum(memory_kib(node.process.pid) for node in self.nodes)

    def cpu_seconds(self):
        return sum(_cpu_seconds(node.process.pid) for node in self.nodes)

    def open(self, conversation):
        return StaylineSocket(self.tokens[conversation]).open(self.port)

    def reopen(self, socket):
        return StaylineSocket(socket.token, socket.hello["session_id"]).open(self.port)

    async def unacked(self, sockets, _delivered):
        resumed = [await self.reopen(socket) for socket in sockets]
        hang_up(resumed)
        return sum(len(back.hello["pending_messages"]) + back.hello["missed"] for back in resumed)


class Peer(Remote):
    def __init__(self, kind):
        self.kind = kind

    def memory_kib(self):
        return memory_kib(self.process.pid)

    def open(self, conversation):
        client = SocketIoSocket if self.kind == "socketio" else StaylineSocket
        return client(conversation).open(self.port)

    async def unacked(self, _sockets, delivered):
        return delivered - await self.call("GET", "/acked")


def hang_up(connections):
    for connection in connections:
        connection.transport.close()


def _cpu_seconds(pid):
    """With its children's. Only Linux tells."""
    if not (process := Path(f"/proc/{pid}")).exists():
        return math.nan
    ticks = map(int, (process / "stat").read_text().rpartition(")")[2].split()[11:15])
    children = [id for path in process.glob("task/*/children") for id in path.read_text().split()]
    return sum(ticks) / os.sysconf("SC_CLK_TCK") + sum(map(_cpu_seconds, children))


@contextmanager
def redis_server():
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder) as redis:
        redis.settings = Settings(data_dir=Path(folder), store=redis.url)
        yield redis


@asynccontextmanager
async def stayline(store, nodes=1, prepare=None, flags=("--tts", "piper")):
    """With a voice unless told, so that every message gets its sentences and audio URLs."""
    async with AsyncExitStack() as stack:
        if store == "redis":
            redis = stack.enter_context(redis_server())
            settings, flags = redis.settings, (*flags, "--store", redis.url)
            folders = [settings.data_dir / f"server{number}" for number in range(nodes)]
        else:
            folders = [Path(stack.enter_context(tempfile.TemporaryDirectory()))]
            redis, settings = None, Settings(data_dir=folders[0])
        if prepare:
            await prepare(settings)
        started = [await stack.enter_async_context(ServerProcess(at, *flags)) for at in folders]
        server = Stayline(started, redis)
        server.open_client()
        stack.push_async_callback(server.http.close)
        await server.invite_guests()
        yield server


@asynccontextmanager
async def peer(kind):
    server = Peer(kind)
    script = Path(__file__).with_name("peer_server.py")
    server.process = await asyncio.create_subprocess_exec(
        *(peer_python("socketio", PEER_PACKAGES), "-P", script, kind, server.token),
        stdout=asyncio.subprocess.PIPE,
    )
    server.open_client()
    try:
        server.port = int(await server.process.stdout.readline())
        yield server
    finally:
        await server.http.close()
        server.process.kill()
        await server.process.wait()
