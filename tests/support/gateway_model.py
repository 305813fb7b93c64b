"""The stand-in model, as OpenClaw calls it."""

import json

from aiohttp import web

from tests.support.model_server import ModelServer, Raw, delta

_INTERNAL = "<<<BEGIN_OPENCLAW_INTERNAL_CONTEXT>>>"


def run_command(command):
    """A script's last step: the model calls OpenClaw's `exec` tool."""
    function = {"name": "exec", "arguments": json.dumps({"command": command})}
    call = {"index": 0, "id": "call1", "type": "function", "function": function}
    return Raw(delta(tool_calls=[call]) + delta("tool_calls") + b"data: [DONE]\n\n", last=True)


class GatewayModel(ModelServer):
    async def _chat(self, request):
        body = await request.json()
        for message in body["messages"]:
            if not isinstance(content := message.get("content") or "", str):
                content = "".join(part.get("text", "") for part in content)
            message["content"] = content
        # The gateway adds a user message of its own after the real one.
        body["messages"] = [m for m in body["messages"] if not m["content"].startswith(_INTERNAL)]
        request._read_bytes = json.dumps(body).encode()
        return await super()._chat(request)

    async def listen_also_on(self, port):
        await web.TCPSite(self._runner, "127.0.0.1", port, reuse_address=True).start()

    def everything_in(self, index):
        return "\n".join(message["content"] for message in self.requests[index]["messages"])
