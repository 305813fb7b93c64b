"""A real redis-server on a free loopback port, which persists every write."""

import shutil
import subprocess
from contextlib import closing

from redis import Redis

from tests.support.ports import free_port

HOW_TO_GET_IT = "No redis-server was found: apt install redis-server, or brew install redis."


class RedisServer:
    program = shutil.which("redis-server") or shutil.which("valkey-server")
    ready = "Ready to accept connections"

    def __init__(self, folder, *options):
        self.folder = folder
        self.options = options
        self.process = None
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def arguments(self):
        return [
            *(self.program, "--bind", "127.0.0.1", "--port", str(self.port)),
            *("--dir", self.folder, "--save", "", "--appendonly", "yes"),
            *("--appendfsync", "always", *self.options),
        ]

    def start(self):
        """Returns once it has loaded its data."""
        self.process = subprocess.Popen(
            self.arguments(),
            stdout=subprocess.PIPE,
            text=True,
        )
        log = ""
        while self.ready not in log:
            if not (line := self.process.stdout.readline()):
                raise RuntimeError(f"Redis did not start: {log}")
            log += line
        # Redis ignores a closed log, and would block on a full one.
        self.process.stdout.close()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def command(self, *words):
        with closing(Redis(host="127.0.0.1", port=self.port, protocol=2)) as client:
            return client.execute_command(*words)


class RedisSentinel(RedisServer):
    """Its options are the lines of its configuration file."""

    ready = "+monitor"

    def arguments(self):
        file = self.folder / f"sentinel{self.port}.conf"
        lines = ["bind 127.0.0.1", f"port {self.port}", f'dir "{self.folder}"', *self.options]
        file.write_text("\n".join(lines) + "\n")
        return [self.program, file, "--sentinel"]
