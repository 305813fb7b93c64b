"""The socket protocol as a JSON Schema, generated from its structs."""

from functools import cache
from typing import Any, get_args

from msgspec import json

from stayline.protocol import PROTOCOL_VERSION, ClientFrame, LiveFrame, QueuedEvent


@cache
def protocol_schema() -> dict[str, Any]:
    groups = {"ClientFrame": ClientFrame, "QueuedEvent": QueuedEvent, "LiveFrame": LiveFrame}
    unions, definitions = json.schema_components(groups.values())
    # An event is stored without its seq and replayed as raw bytes. On the wire it is whole.
    for event in get_args(QueuedEvent):
        definitions[event.__name__]["properties"]["seq"] = {"type": "integer", "minimum": 1}
        definitions[event.__name__]["required"].append("seq")
    pending = definitions["SessionRestored"]["properties"]["pending_messages"]
    pending["items"] = {"$ref": "#/$defs/QueuedEvent"}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"Stayline's socket protocol, version {PROTOCOL_VERSION}",
        "anyOf": [{"$ref": f"#/$defs/{name}"} for name in groups],
        "$defs": dict(zip(groups, unions, strict=True)) | definitions,
    }
