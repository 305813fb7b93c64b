"""A loopback stand-in for OpenClaw's gateway. tests/openclaw holds it to the real one."""

import asyncio
import base64
import hashlib
import json
import re
import time
import uuid
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field

import aiohttp
from aiohttp import web
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from tests.support.ports import free_port

GATEWAY_TOKEN = "the-gateways-token-for-tests"
_AGENTS = ("main", "guest")
_DIRECTIVE = re.compile(r"(?<!\S)/(status|think|model|exec|whoami)(?=$|\s|:)")
_FAILED = "LLM request failed."


class Refuse(Exception):
    def __init__(self, message, **details):
        self.error = {"code": "INVALID_REQUEST", "message": message, "details": details}


@dataclass
class Run:
    id: str
    key: str
    text: str = ""
    status: str = "timeout"
    task: asyncio.Task | None = None


@dataclass
class Session:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    active: Run | None = None
    queued: list[str] = field(default_factory=list)


def _row(role, text, run_id=None, **fields):
    content = text if role == "user" else [{"type": "text", "text": text}]
    return {"role": role, "content": content, "__openclaw": {"runId": run_id}, **fields}


def _bytes(text):
    return base64.urlsafe_b64decode(text + "==")


class GatewayServer:
    def __init__(self, model):
        self.port = free_port()
        self.devices = []
        self.approves = True
        self.chat_headers = []
        self._model = model
        self._files = defaultdict(str)
        self._transcripts = defaultdict(list)

    async def __aenter__(self):
        self._started = time.monotonic()
        self._sessions = defaultdict(Session)
        self._runs = {}
        self._sockets = set()
        self._http = aiohttp.ClientSession()
        app = web.Application()
        app.router.add_get("/", self._serve)
        app.router.add_get("/v1/models", self._models)
        app.router.add_post("/v1/chat/completions", self._completions)
        self._runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
        return self

    async def __aexit__(self, *_):
        self._sockets.clear()
        tasks = [run.task for run in self._runs.values() if run.task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self._runner.cleanup()
        await self._http.close()

    async def restart(self):
        """Only the transcripts are kept."""
        await self.__aexit__()
        await self.__aenter__()

    def write(self, agent, _name, text):
        self._files[agent] += text

    async def _serve(self, request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        challenge = {"nonce": uuid.uuid4().hex, "ts": int(time.time() * 1000)}
        await socket.send_json(
            {"type": "event", "event": "connect.challenge", "payload": challenge}
        )
        try:
            async for message in socket:
                frame = message.json()
                answer = {"type": "res", "id": frame["id"], "ok": True}
                try:
                    if socket in self._sockets:
                        method = getattr(self, "_" + frame["method"].replace(".", "_"))
                        answer["payload"] = await method(**frame["params"])
                    else:
                        answer["payload"] = self._connect(challenge, **frame["params"])
                        self._sockets.add(socket)
                except Refuse as refusal:
                    answer |= {"ok": False, "error": refusal.error}
                await socket.send_json(answer)
        finally:
            self._sockets.discard(socket)
        return socket

    def _connect(self, challenge, client, role, scopes, auth, device, minProtocol, maxProtocol):
        assert minProtocol <= 4 <= maxProtocol
        if auth.get("token") != GATEWAY_TOKEN:
            raise Refuse("unauthorized: gateway token mismatch", code="AUTH_TOKEN_MISMATCH")
        public = _bytes(device["publicKey"])
        assert device["id"] == hashlib.sha256(public).hexdigest()
        signed = (
            *("v3", device["id"], client["id"], client["mode"], role, ",".join(scopes)),
            *(str(challenge["ts"]), auth["token"], challenge["nonce"], client["platform"], ""),
        )
        key = Ed25519PublicKey.from_public_bytes(public)
        key.verify(_bytes(device["signature"]), "|".join(signed).encode())
        self.devices.append(device["id"])
        if not self.approves:
            raise Refuse("pairing required", code="PAIRING_REQUIRED", requestId="request-1")
        uptime = (time.monotonic() - self._started) * 1000
        return {"server": {"version": "stand-in"}, "snapshot": {"uptimeMs": uptime}}

    async def _agents_list(self):
        return {"agents": [{"id": agent} for agent in _AGENTS]}

    async def _chat_send(self, sessionKey, message, idempotencyKey, queueMode, deliver):
        assert queueMode == "followup" and not deliver and len(sessionKey) <= 512
        if (agent := sessionKey.split(":")[1]) not in _AGENTS:
            raise Refuse(f'Agent "{agent}" no longer exists in configuration')
        if known := self._runs.get(idempotencyKey):
            return {"status": "in_flight" if known.status == "timeout" else known.status}
        run = self._runs[idempotencyKey] = Run(idempotencyKey, sessionKey.lower())
        session = self._sessions[run.key]
        if session.active:
            session.queued.append(run.id)
            run.status = "pending"
        else:
            session.active = run
        run.task = asyncio.create_task(self._run(run, session, message))
        return {"runId": run.id, "status": "started"}

    async def _chat_abort(self, sessionKey, runId):
        if (run := self._runs.get(runId)) and run.task.cancel():
            run.status = "error"
            abort = {"openclawAbort": {"aborted": True}, "stopReason": "stop"}
            self._transcripts[run.key].append(_row("assistant", run.text, runId, **abort))
            await self._chat_event(run, "aborted", stopReason="rpc")
        return {"ok": True}

    async def _chat_history(self, sessionKey, limit, maxChars):
        session, rows = self._sessions[sessionKey], self._transcripts[sessionKey]
        queued = [{"runId": id, "state": "queued"} for id in session.queued]
        history = {
            "messages": rows[-limit:],
            "hasMore": len(rows) > limit,
            "pendingInputs": {"items": queued},
            "sessionInfo": {"hasActiveRun": bool(session.active)},
        }
        if run := session.active:
            history["inFlightRun"] = {"runId": run.id, "text": run.text.strip()}
        return history

    async def _agent_wait(self, runId, timeoutMs):
        return {"status": self._runs[runId].status if runId in self._runs else "timeout"}

    async def _run(self, sent, session, message):
        run = sent
        if sent.status == "pending":
            await self._chat_event(sent, "final")
            run = Run(str(uuid.uuid4()), sent.key)
        async with session.turn:
            session.active = run
            with suppress(ValueError):
                session.queued.remove(sent.id)
            rows = self._transcripts[run.key]
            rows.append(_row("user", _DIRECTIVE.sub("", message), idempotencyKey=f"{sent.id}:user"))
            try:
                if message.startswith(("/status", "/compact")):
                    run.text = (
                        "OpenClaw stand-in" if message == "/status" else "Compaction finished"
                    )
                    rows.append(_row("assistant", run.text, run.id, stopReason="stop"))
                else:
                    async for _ in self._think(run):
                        await self._chat_event(run, "delta")
                sent.status, state, fields = "ok", "final", {"stopReason": "stop"}
            except aiohttp.ClientError:
                rows.append(_row("assistant", _FAILED, run.id, stopReason="error"))
                sent.status, state, fields = "error", "error", {"errorMessage": _FAILED}
            finally:
                session.active = None
            await self._chat_event(run, state, **fields)

    async def _think(self, run, system=""):
        """Call the model until it calls no tool, and yield its chunks. No tool is really run."""
        rows = self._transcripts[run.key]
        while True:
            messages = [{"role": "system", "content": self._files[run.key.split(":")[1]] + system}]
            messages += [{"role": row["role"], "content": row["content"]} for row in rows]
            body = {"messages": messages, "stream_options": {"include_usage": True}}
            before, said, calls_tool, usage = run.text, "", False, {}
            url = f"{self._model.url}/chat/completions"
            async with self._http.post(url, json=body, raise_for_status=True) as response:
                async for line in response.content:
                    if not line.startswith(b"data: {"):
                        continue
                    chunk = json.loads(line[6:])
                    if counts := chunk.get("usage"):
                        usage = {"input": counts["prompt_tokens"]}
                        usage["output"] = counts["completion_tokens"]
                    for choice in chunk["choices"]:
                        calls_tool |= "tool_calls" in choice["delta"]
                        said += choice["delta"].get("content", "")
                    run.text = f"{before}\n\n{said}".strip()
                    yield line
            reason = "toolUse" if calls_tool else "stop"
            rows.append(_row("assistant", said, run.id, stopReason=reason, usage=usage))
            if not calls_tool:
                return
            await self._broadcast("agent", run, data={"kind": "tool", "phase": "start"})

    async def _chat_event(self, run, state, **fields):
        if run.text:
            fields["message"] = _row("assistant", run.text)
        await self._broadcast("chat", run, state=state, **fields)

    async def _broadcast(self, event, run, **fields):
        payload = {"runId": run.id, "sessionKey": run.key, **fields}
        for socket in list(self._sockets):
            with suppress(ConnectionError):
                await socket.send_json({"type": "event", "event": event, "payload": payload})

    async def _models(self, _request):
        return web.json_response({"data": [{"id": f"openclaw/{agent}"} for agent in _AGENTS]})

    async def _completions(self, request):
        if request.headers.get("Authorization") != f"Bearer {GATEWAY_TOKEN}":
            return web.json_response({"error": {"message": "Unauthorized"}}, status=401)
        self.chat_headers.append(request.headers)
        system, user = (await request.json())["messages"]
        run = Run(str(uuid.uuid4()), request.headers["x-openclaw-session-key"].lower())
        self._transcripts[run.key].append(_row("user", user["content"]))
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(request)
        async for line in self._think(run, system["content"]):
            await response.write(line + b"\n")
        await response.write(b"data: [DONE]\n\n")
        return response
