"""The servers under test, each a fresh process with the same conversations."""

import asyncio
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path

from tests.bench.delivery.wire import SocketIoSocket, StaylineSocket
from tests.bench.peers import peer_python
from tests.support.phone import Remote
from tests.support.process import ServerProcess

CONVERSATIONS = [f"guest_{number}" for number in range(200)]
PEER_PACKAGES = ["python-socketio>=5.14", "aiohttp", "uvloop", "msgspec"]


class Stayline(ServerProcess):
    def __init__(self, folder, *flags):
        # With a voice, so that every message gets its sentences and audio URLs.
        super().__init__(folder, "--tts", "piper", *flags)

    async def invite_guests(self):
        self.tokens = {key: await self.guest(key.removeprefix("guest_")) for key in CONVERSATIONS}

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

    def open(self, conversation):
        client = SocketIoSocket if self.kind == "socketio" else StaylineSocket
        return client(conversation).open(self.port)

    async def unacked(self, _sockets, delivered):
        return delivered - await self.call("GET", "/acked")


def hang_up(connections):
    for connection in connections:
        connection.transport.close()


@asynccontextmanager
async def stayline(prepare=None):
    with tempfile.TemporaryDirectory() as folder:
        if prepare:
            await prepare(Path(folder))
        async with Stayline(folder) as server:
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
