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

from tests.support.gateway_tools import Refuse, Tools, without_media
from tests.support.ports import free_port

GATEWAY_TOKEN = "the-gateways-token-for-tests"
_AGENTS = ("main", "guest")
_DIRECTIVE = re.compile(r"(?<!\S)/(status|think|model|exec|whoami)(?=$|\s|:)")
_FAILED = "LLM request failed."
_COMMANDS = {
    "/status": "OpenClaw stand-in",
    "/compact": "Compaction finished",
    "/model": "Current: scripted/model",
    "/think": "Thinking disabled.",
}
_REWRITE_SECONDS = 0.3


@dataclass
class Run:
    id: str
    key: str
    text: str = ""
    status: str = "timeout"
    task: asyncio.Task | None = None
    scopes: tuple = ()
    mirrored: str = ""


@dataclass
class Session:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    active: Run | None = None
    queued: list[str] = field(default_factory=list)
    steering: list[tuple[Run, str]] = field(default_factory=list)


def _row(role, text, run_id=None, origin=(), **fields):
    content = text if role == "user" else [{"type": "text", "text": text}]
    marks = {"runId": run_id, "id": str(uuid.uuid4()), "recordTimestampMs": time.time() * 1000}
    return {"role": role, "content": content, "__openclaw": marks | dict(origin), **fields}


def _bytes(text):
    return base64.urlsafe_b64decode(text + "==")


class GatewayServer(Tools):
    context_rows = 50
    dumps = staticmethod(json.dumps)

    def __init__(self, model):
        self.port = free_port()
        self.devices = []
        self.approves = True
        # The scopes of the device's pairing. None grants whatever is asked for.
        self.granted = None
        self.guarded = set()
        self.parents = {}
        self._artifacts = {}
        self._pictures = {}
        self._broken = []
        self.chat_headers = []
        self._model = model
        self._files = defaultdict(str)
        self._transcripts = defaultdict(list)

    async def __aenter__(self):
        self._started = time.monotonic()
        self._sessions = defaultdict(Session)
        self._runs = {}
        self._sockets = {}
        self._tasks = set()
        self._reset_tools()
        self._http = aiohttp.ClientSession()
        app = web.Application()
        app.router.add_get("/", self._serve)
        app.router.add_get("/api/chat/media/{id}", self._media)
        app.router.add_get("/__openclaw__/assistant-media", self._media_by_path)
        app.router.add_get("/v1/models", self._models)
        app.router.add_post("/v1/chat/completions", self._completions)
        self._runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
        while self._broken:
            key = self._broken.pop()
            provenance = {"kind": "internal_system", "sourceTool": "main_session_restart_recovery"}
            await self.append(key, "Go on.", role="user", provenance=provenance)
            self.wake(key, "Continue from a previous active turn.")
        return self

    async def __aexit__(self, *_):
        self._sockets.clear()
        self._broken = [key for key, session in self._sessions.items() if session.active]
        tasks = list(self._tasks)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self._runner.cleanup()
        await self._http.close()

    async def restart(self):
        """As after `kill -9`: only the transcripts are kept, and broken runs are taken up anew."""
        await self.__aexit__()
        await self.__aenter__()

    def write(self, agent, _name, text):
        self._files[agent] += text

    async def append(self, key, text, run_id=None, role="assistant", **fields):
        """Add a row to a session's transcript."""
        self._transcripts[key].append(row := _row(role, text, run_id, **fields))
        await self._broadcast("session.message", {"sessionKey": key, "message": row})
        return row

    def wake(self, key, prompt, run_id=None, scopes=()):
        """Start a run that no client has asked for, with a prompt that the transcript hides."""
        run = Run(run_id or str(uuid.uuid4()), key, scopes=scopes)

        async def work():
            async with (session := self._sessions[key]).turn:
                session.active = run
                await self._answer(run, run, session, prompt)
            return run

        return self._spawn(work())

    def _spawn(self, work):
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task

    async def _serve(self, request):
        socket = web.WebSocketResponse(max_msg_size=25 * 2**20)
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
                        if frame["method"] == "chat.send":
                            frame["params"]["scopes"] = self._sockets[socket]
                        answer["payload"] = await method(**frame["params"])
                    else:
                        answer["payload"] = self._connect(challenge, **frame["params"])
                        self._sockets[socket] = frame["params"]["scopes"]
                except Refuse as refusal:
                    answer |= {"ok": False, "error": refusal.error}
                await socket.send_json(answer, dumps=self.dumps)
        finally:
            self._sockets.pop(socket, None)
        return socket

    def _connect(self, challenge, client, role, scopes, auth, device, caps=(), **versions):
        assert versions["minProtocol"] <= 4 <= versions["maxProtocol"]
        assert "exec-approvals" in caps or "operator.approvals" not in scopes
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
        if self.granted is not None and not set(scopes) <= set(self.granted):
            details = {"reason": "scope-upgrade", "approvedScopes": self.granted}
            raise Refuse("pairing required", code="PAIRING_REQUIRED", requestId="wider", **details)
        uptime = (time.monotonic() - self._started) * 1000
        return {
            "server": {"version": "stand-in"},
            "snapshot": {"uptimeMs": uptime},
            "auth": {"scopes": scopes},
            "policy": {"maxPayload": 25 * 2**20, "attachments": {"maxImageBytes": 6 * 2**20}},
        }

    async def _sessions_subscribe(self):
        return {"subscribed": True}

    async def _sessions_create(self, key, permissionMode):
        self.guarded.add(key)

    async def _sessions_describe(self, key):
        known = key in self.parents or self._transcripts.get(key)
        return {
            "session": {"spawnedBy": self.parents.get(key), "sessionId": key} if known else None
        }

    async def _sessions_patch(self, key, archived, expectedSessionId):
        return {"ok": True}

    async def _sessions_delete(self, key, archivedOnly, deleteTranscript):
        self._transcripts.pop(key, None)
        return {"ok": True}

    async def _sessions_abort(self, key, clearQueued):
        if run := self._sessions[key].active:
            await self._chat_abort(key, run.id)
        return {"status": "aborted" if run else "no-active-run"}

    async def _agents_list(self):
        return {"agents": [{"id": agent} for agent in _AGENTS]}

    async def _chat_send(
        self, sessionKey, message, idempotencyKey, queueMode, deliver, scopes, attachments=()
    ):
        assert queueMode in ("followup", "steer") and not deliver and len(sessionKey) <= 512
        if (agent := sessionKey.split(":")[1]) not in _AGENTS:
            raise Refuse(f'Agent "{agent}" no longer exists in configuration')
        if known := self._runs.get(idempotencyKey):
            return {"status": "in_flight" if known.status == "timeout" else known.status}
        run = self._runs[idempotencyKey] = Run(idempotencyKey, sessionKey.lower(), scopes=scopes)
        session = self._sessions[run.key]
        if attachments:
            urls = (f"data:{each['mimeType']};base64,{each['content']}" for each in attachments)
            pictures = [{"type": "image_url", "image_url": {"url": url}} for url in urls]
            self._pictures[run.id] = pictures
        # Even in an idle session, since a run that no client started may still get in first.
        session.queued.append(run.id)
        if session.active:
            run.status = "pending"
            if queueMode == "steer":
                session.steering.append((run, message))
                return {"runId": run.id, "status": "started"}
        else:
            session.active = run
        run.task = self._spawn(self._run(run, session, message))
        return {"runId": run.id, "status": "started"}

    async def _chat_abort(self, sessionKey, runId):
        if (run := self._runs.get(runId)) and run.task.cancel():
            run.status = "error"
            abort = {"openclawAbort": {"aborted": True}, "stopReason": "stop"}
            await self.append(run.key, run.text, runId, **abort)
            await self._chat_event(run, "aborted", stopReason="rpc")
        return {"ok": True}

    async def _chat_history(self, sessionKey, limit, maxChars, offset=0):
        session, rows = self._sessions[sessionKey], self._transcripts[sessionKey]
        queued = [{"runId": id, "state": "queued"} for id in session.queued]
        history = {
            "messages": rows[-limit - offset : -offset or None],
            "hasMore": len(rows) > limit + offset,
            "nextOffset": limit + offset,
            "pendingInputs": {"items": queued},
            "sessionInfo": {"hasActiveRun": bool(session.active)},
        }
        if run := session.active:
            history["inFlightRun"] = {"runId": run.id, "text": without_media(run.text)}
        return history

    async def _agent_wait(self, runId, timeoutMs):
        return {"status": self._runs[runId].status if runId in self._runs else "timeout"}

    async def _run(self, sent, session, message):
        run = sent
        if sent.status == "pending":
            await self._chat_event(sent, "final")
            run = Run(str(uuid.uuid4()), sent.key, scopes=sent.scopes)
            if pictures := self._pictures.pop(sent.id, None):
                self._pictures[run.id] = pictures
        async with session.turn:
            session.active = run
            with suppress(ValueError):
                session.queued.remove(sent.id)
            words = _DIRECTIVE.sub("", message)
            await self.append(run.key, words, role="user", idempotencyKey=f"{sent.id}:user")
            if reply := _COMMANDS.get(message.partition(" ")[0]):
                run.text, session.active, sent.status = reply, None, "ok"
                await self.append(run.key, reply, idempotencyKey=run.id, stopReason="stop")
                await self._chat_event(run, "final")
            else:
                await self._answer(sent, run, session)

    async def _answer(self, sent, run, session, hidden=None):
        try:
            async for _ in self._think(run, hidden=hidden):
                await self._chat_event(run, "delta")
            sent.status, state, fields = "ok", "final", {"stopReason": "stop"}
        except aiohttp.ClientError:
            await self.append(run.key, _FAILED, run.id, stopReason="error")
            sent.status, state, fields = "error", "error", {"errorMessage": _FAILED}
        finally:
            session.active = None
            # Words that came too late to steer get a run of their own.
            while session.steering and self._sockets:
                late, message = session.steering.pop(0)
                late.task = self._spawn(self._run(late, session, message))
        await self._chat_event(run, state, **fields)
        if run.mirrored:
            await self._chat_event(Run(run.id, run.key, run.mirrored), "final")

    async def _think(self, run, system="", hidden=None):
        """Call the model until it calls no tool, and yield its chunks."""
        rows, session = self._transcripts[run.key], self._sessions[run.key]
        unstored = [{"role": "user", "content": hidden}] if hidden else []
        origin = {"turnBoundary": True} if hidden and not run.id.startswith("announce:") else {}
        while True:
            messages = [{"role": "system", "content": self._files[run.key.split(":")[1]] + system}]
            recent = rows[-self.context_rows :]
            messages += [{"role": row["role"], "content": row["content"]} for row in recent]
            if pictures := self._pictures.pop(run.id, None):
                asking = next(each for each in reversed(messages) if each["role"] == "user")
                asking["content"] = [{"type": "text", "text": asking["content"]}, *pictures]
            body = {"messages": messages + unstored, "stream_options": {"include_usage": True}}
            before, said, calls, usage = run.text, "", [], {}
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
                        calls += [
                            each["function"] for each in choice["delta"].get("tool_calls", ())
                        ]
                        said += choice["delta"].get("content", "")
                    run.text = f"{before}\n\n{said}".strip()
                    yield line
            fields = {"stopReason": "toolUse" if calls else "stop", "usage": usage}
            row = await self.append(run.key, said, run.id, origin=origin, **fields)
            if not calls:
                asyncio.get_running_loop().call_later(_REWRITE_SECONDS, self._rewrite_media, row)
                return
            result = await self._use_tool(run, calls[0]["name"], json.loads(calls[0]["arguments"]))
            unstored = [{"role": "tool", "content": result}]
            while session.steering:
                steer, message = session.steering.pop(0)
                marks = {
                    "idempotencyKey": f"{steer.id}:user",
                    "origin": {"steerTargetRunId": run.id},
                }
                await self.append(run.key, message, role="user", **marks)
                session.queued.remove(steer.id)
                steer.status, unstored = "ok", []
                await self._chat_event(steer, "final")

    async def _chat_event(self, run, state, **fields):
        if text := without_media(run.text):
            fields["message"] = _row("assistant", text)
        await self._run_event("chat", run, state=state, **fields)

    async def _run_event(self, event, run, **fields):
        await self._broadcast(event, {"runId": run.id, "sessionKey": run.key, **fields})

    async def _broadcast(self, event, payload):
        frame = self.dumps({"type": "event", "event": event, "payload": payload})
        for socket in list(self._sockets):
            with suppress(ConnectionError):
                await socket.send_str(frame)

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
