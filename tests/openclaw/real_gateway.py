"""The real OpenClaw gateway on loopback, from the folder that `./run.sh test --openclaw` fills."""

import asyncio
import json
import os
import signal
import subprocess
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

from tests.support.gateway_server import GATEWAY_TOKEN
from tests.support.phone import TOKEN
from tests.support.ports import free_port

_START_SECONDS = 150


class RealGateway:
    def __init__(self, installation, folder, *, approves=True, asks=False):
        self._asks = asks
        self._approves = approves
        self.folder = Path(folder)
        self.port = free_port()
        self.model_port = free_port()
        self.process = None
        self._programs = Path(installation) / "node_modules" / ".bin"
        self.environment = {
            "PATH": f"{self._programs}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(self.folder / "home"),
            "OPENCLAW_STATE_DIR": str(self.folder / "state"),
            "OPENCLAW_CONFIG_PATH": str(self.folder / "openclaw.json"),
            "OPENCLAW_DISABLE_BONJOUR": "1",
            "OPENCLAW_SKIP_CHANNELS": "1",
            "OPENCLAW_NO_AUTO_UPDATE": "1",
            "OPENCLAW_NO_RESPAWN": "1",
            "OPENCLAW_OFFLINE": "1",
            "DO_NOT_TRACK": "1",
        }
        for name in ("home", "state", "main", "guest"):
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        (self.folder / "openclaw.json").write_text(json.dumps(self._configuration()))

    def start(self):
        log = self.folder / "output.log"
        with log.open("a") as output:
            self.process = subprocess.Popen(
                [self._programs / "openclaw", "gateway", "run"],
                env=self.environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        deadline = time.monotonic() + _START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), direct.open(f"http://127.0.0.1:{self.port}/readyz", timeout=5):
                return
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(0.25)
        self.stop()
        raise RuntimeError(f"The gateway did not start:\n{log.read_text()[-4000:]}")

    def stop(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    async def restart(self):
        self.stop()
        await asyncio.to_thread(self.start)

    def write(self, agent, name, text):
        path = self.folder / agent / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def command(self, *arguments):
        done = subprocess.run(
            [self._programs / "openclaw", *arguments],
            env=self.environment,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=_START_SECONDS,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def _configuration(self):
        model = {
            "baseUrl": f"http://127.0.0.1:{self.model_port}/v1",
            "apiKey": "unused",
            "api": "openai-completions",
            "models": [
                {
                    "id": "model",
                    "name": "model",
                    "input": ["text", "image"],
                    "contextWindow": 200_000,
                    "maxTokens": 4096,
                    "compat": {"supportsUsageInStreaming": True},
                }
            ],
        }
        return {
            "gateway": {
                "mode": "local",
                "bind": "loopback",
                "port": self.port,
                "auth": {"mode": "token", "token": GATEWAY_TOKEN},
                "nodes": {"pairing": {"autoApproveLocal": self._approves}},
                "controlUi": {"enabled": False},
                "http": {"endpoints": {"chatCompletions": {"enabled": True}}},
            },
            "update": {"checkOnStart": False},
            "telemetry": {"enabled": False},
            "discovery": {"mdns": {"mode": "off"}},
            "logging": {"file": str(self.folder / "openclaw.log")},
            "browser": {"enabled": False},
            "plugins": {
                "allow": ["memory-core"],
                "entries": {"memory-core": {"config": {"dreaming": {"enabled": False}}}},
            },
            "memory": {"search": {"provider": "none"}},
            "models": {
                "mode": "replace",
                "catalogRefresh": {"enabled": False},
                "providers": {"scripted": model},
            },
            "agents": {
                "ownership": "explicit",
                "defaults": {
                    "model": {"primary": "scripted/model"},
                    "skipBootstrap": True,
                    "heartbeat": {"every": "12h"},
                    "systemAgent": {"agentId": "main"},
                },
                "entries": {
                    "main": {"workspace": str(self.folder / "main")},
                    "guest": {
                        "workspace": str(self.folder / "guest"),
                        "skills": [],
                        "tools": {"deny": ["*"]},
                        "memory": {"search": {"enabled": False}},
                    },
                },
            },
            "tools": {
                "agentToAgent": {"enabled": False},
                "sessions": {"visibility": "agent"},
                **({"exec": {"mode": "ask"}} if self._asks else {}),
            },
            "cron": {
                "webhookToken": TOKEN,
                "webhookSsrfPolicy": {"allowedHostnames": ["127.0.0.1"]},
            },
        }
