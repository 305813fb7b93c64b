"""The stand-in gateway's tools, approvals, questions and files. No command is really run."""

import asyncio
import mimetypes
import re
import time
import uuid
from pathlib import Path

from aiohttp import web

_MEDIA = re.compile(r"^MEDIA:(.*)$\n?", re.MULTILINE)


class Refuse(Exception):
    def __init__(self, message, **details):
        self.error = {"code": "INVALID_REQUEST", "message": message, "details": details}


def without_media(text):
    return _MEDIA.sub("", text).strip()


class Tools:
    """A part of GatewayServer."""

    def _reset_tools(self):
        self._asked = {}

    async def _use_tool(self, run, name, arguments):
        if name == "tool_call":
            name, arguments = arguments["id"], arguments["args"]
        item = {"kind": "tool", "name": name, "toolCallId": uuid.uuid4().hex}
        await self._run_event("agent", run, data=item | {"phase": "start"})
        result = await getattr(self, f"_tool_{name}")(run, **arguments)
        await self._run_event("agent", run, data=item | {"phase": "end"})
        return result

    async def _tool_exec(self, run, command, background=False):
        if run.key in self.guarded:
            if "operator.approvals" not in run.scopes:
                return "missing scope: operator.approvals"
            request = {"command": command, "sessionKey": run.key}
            request["allowedDecisions"] = ["allow-once", "deny"]
            if (await self._ask("exec.approval", request=request))["status"] != "allowed":
                return "Exec denied"
        if background:
            self.wake(run.key, f"An async command you ran earlier has completed: {command}")
            return "Command still running"
        return command.removeprefix("echo ")

    async def _tool_ask_user(self, run, questions):
        if "operator.questions" not in run.scopes:
            return "Session-scoped access requires a verified user profile."
        asked = [each | {"questionId": each["id"], "isOther": True} for each in questions]
        return str((await self._ask("question", questions=asked, sessionKey=run.key))["answers"])

    async def _tool_message(self, run, action, message):
        await self.append(run.key, message, run.id, model="delivery-mirror", stopReason="stop")
        run.mirrored = message
        return "Sent visible reply"

    async def _tool_sessions_spawn(self, run, task):
        child = f"agent:main:subagent:{uuid.uuid4()}"
        self.parents[child] = run.key

        async def work():
            await self.wake(child, f"[Subagent Task] {task}", scopes=run.scopes)
            await self.wake(run.key, "A background task completed.", f"announce:v1:{child}")

        self._spawn(work())
        return "accepted"

    async def _tool_automations(self, run, action, job):
        if "operator.admin" not in run.scopes:
            return "Unknown tool id: automations"

        async def work():
            done = await self.wake(f"agent:main:cron:{uuid.uuid4()}", f"[cron:] {job['payload']}")
            await self.append(run.key, done.text, model="automation-result", stopReason="stop")

        self._spawn(work())
        return "added"

    async def _ask(self, kind, **fields):
        now = int(time.time() * 1000)
        record = {"id": str(uuid.uuid4()), "status": "pending", **fields}
        record |= {"createdAtMs": now, "expiresAtMs": now + 900_000}
        self._asked[record["id"]] = kind, record, (ended := asyncio.Event())
        await self._broadcast(f"{kind}.requested", record)
        try:
            await ended.wait()
        finally:
            if record["status"] == "pending":
                record["status"] = "cancelled"
            await self._broadcast(f"{kind}.resolved", record)
        return record

    def _pending(self, wanted):
        records = (record for kind, record, _ in self._asked.values() if kind == wanted)
        return [record for record in records if record["status"] == "pending"]

    def _find(self, id):
        if id not in self._asked:
            raise Refuse("not found", reason="APPROVAL_NOT_FOUND")
        return self._asked[id][1]

    def _resolve(self, id, **fields):
        if self._find(id)["status"] != "pending":
            raise Refuse("already resolved", reason="APPROVAL_ALREADY_RESOLVED")
        self._find(id).update(fields)
        self._asked[id][2].set()
        return {"ok": True}

    async def _exec_approval_list(self):
        return self._pending("exec.approval")

    async def _plugin_approval_list(self):
        return []

    async def _exec_approval_resolve(self, id, decision):
        status = "denied" if decision == "deny" else "allowed"
        return self._resolve(id, status=status, decision=decision)

    async def _approval_get(self, id):
        return {"approval": self._find(id)}

    async def _question_list(self):
        return {"questions": self._pending("question")}

    async def _question_get(self, id):
        return {"question": self._find(id)}

    async def _question_resolve(self, id, answers):
        return self._resolve(id, status="answered", answers=answers)

    def _rewrite_media(self, row):
        """As the gateway does some time after a run, without a word."""
        text = row["content"][0]["text"]
        if paths := [Path(line.strip()) for line in _MEDIA.findall(text)]:
            row["content"] = [{"type": "text", "text": without_media(text)}]
        for path in paths:
            file = {"label": path.name, "mimeType": mimetypes.guess_type(path)[0]}
            if path.exists():
                self._artifacts[id := uuid.uuid4().hex] = path.read_bytes()
                file |= {"artifactId": id, "sizeBytes": path.stat().st_size}
            kind = "attachment" if path.exists() else "attachment_error"
            row["content"].append({"type": kind, "attachment": file})

    async def _artifacts_download(self, sessionKey, artifactId):
        return {"url": f"/api/chat/media/{artifactId}?mediaTicket=t"}

    async def _media_by_path(self, request):
        path = Path(request.query["source"])
        signed_in = request.headers.get("Authorization", "").startswith("Bearer ")
        return (
            web.Response(body=path.read_bytes())
            if signed_in and path.exists()
            else web.Response(status=404)
        )

    async def _media(self, request):
        return web.Response(body=self._artifacts[request.match_info["id"]])
