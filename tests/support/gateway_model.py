"""The stand-in model, as OpenClaw calls it."""

import json
import uuid

from tests.support.model_server import ModelServer, Raw, delta

_INTERNAL = "<<<BEGIN_OPENCLAW_INTERNAL_CONTEXT>>>"


def run_command(command, **options):
    """A script's last step: the model calls OpenClaw's `exec` tool."""
    return _call("exec", {"command": command, **options})


def use_tool(name, /, **arguments):
    """The same for a tool behind `tool_call`."""
    return _call("tool_call", {"id": name, "args": arguments})


def _call(name, arguments):
    function = {"name": name, "arguments": json.dumps(arguments)}
    call = {
        "index": 0,
        "id": f"call{uuid.uuid4().hex[:8]}",
        "type": "function",
        "function": function,
    }
    return Raw(delta(tool_calls=[call]) + delta("tool_calls") + b"data: [DONE]\n\n", last=True)


class GatewayModel(ModelServer):
    def __init__(self):
        super().__init__()
        # The URLs of the pictures that it has been shown.
        self.pictures = []
        self._cues = {}

    def on(self, cue, *steps):
        """Like `script`, for the next request whose last message holds `cue`."""
        self._cues[cue] = steps

    async def _chat(self, request):
        body = await request.json()
        for message in body["messages"]:
            if not isinstance(content := message.get("content") or "", str):
                self.pictures += [p["image_url"]["url"] for p in content if "image_url" in p]
                content = "".join(part.get("text", "") for part in content)
            message["content"] = content
        # The gateway adds a user message of its own after the real one.
        body["messages"] = [m for m in body["messages"] if not m["content"].startswith(_INTERNAL)]
        if cue := next((cue for cue in self._cues if cue in body["messages"][-1]["content"]), None):
            self._scripts.appendleft(self._cues.pop(cue))
        request._read_bytes = json.dumps(body).encode()
        return await super()._chat(request)

    def everything_in(self, index):
        return "\n".join(message["content"] for message in self.requests[index]["messages"])
