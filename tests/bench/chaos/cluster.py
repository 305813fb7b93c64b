"""The server processes. Nothing else in the benchmark knows how many there are."""

from tests.support.process import ServerProcess


class Cluster:
    def __init__(self, data_dir, *flags):
        self._node = ServerProcess(data_dir, *flags)
        self.owner_token = self._node.token

    async def __aenter__(self):
        await self._node.__aenter__()
        return self

    async def __aexit__(self, *_):
        await self._node.__aexit__()

    @property
    def log(self):
        return self._node.log

    def pick_port(self):
        """Where a new connection lands."""
        return self._node.port

    async def crash(self):
        """`kill -9` a server, and return once it serves again."""
        if (code := self._node.process.returncode) is not None:
            raise RuntimeError(f"The server ended by itself with {code}: {self.log[-2000:]}")
        await self._node.kill()
        await self._node.start()

    async def add_guest(self, identity):
        """Return the guest's token."""
        device = {"name": identity, "role": "guest", "identity": identity}
        return (await self._node.call("POST", "/api/devices", device))["token"]
