"""The served schema describes the real frames, and the protocol page agrees with it."""

import re
from pathlib import Path

import jsonschema
import pytest

from stayline import protocol
from stayline.settings.fields import Settings
from stayline.web.schema import protocol_schema
from tests.support.audio import pcm16, say

PAGE = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()
# The page gives these once, for all queued events.
COMMON = {"message_id", "seq", "conversation", "ts", "turn_id?"}


def first_table(heading):
    section = PAGE.partition(f"\n## {heading}\n")[2]
    rows = re.search(r"(?:^\|.*\n)+", section, re.MULTILINE)[0].splitlines()[2:]
    cells = [[re.findall(r"`([^`]+)`", cell) for cell in row.split("|")[1:]] for row in rows]
    return {row[0][0]: row[1:] for row in cells if row[0]}


def frames(group):
    definitions = protocol_schema()["$defs"]
    for choice in definitions[group]["anyOf"]:
        frame = definitions[choice["$ref"].rpartition("/")[2]]
        fields = {name + "?" * (name not in frame["required"]) for name in frame["properties"]}
        yield frame["properties"]["type"]["enum"][0], fields - {"type"}


@pytest.mark.parametrize(
    ("heading", "group", "common"),
    [
        ("Client to server", "ClientFrame", set()),
        ("Server to client: queued events", "QueuedEvent", COMMON),
        ("Server to client: live frames", "LiveFrame", set()),
    ],
)
def test_the_page_lists_every_frame_with_its_fields(heading, group, common):
    listed = {name: {*cells[0], *common} for name, cells in first_table(heading).items()}
    assert listed == dict(frames(group))


def test_the_page_lists_every_limit_choice_and_close_code():
    assert first_table("Limits").keys() == set(Settings().limits().__struct_fields__)
    for choices in (protocol.AudioFormat, protocol.Reason, protocol.TurnStatus):
        assert [choice for choice in choices.__args__ if f"`{choice}`" not in PAGE] == []
    codes = {str(value) for name, value in vars(protocol).items() if name.startswith("CLOSE_")}
    assert set(re.findall(r"\b[14]0\d\d\b", PAGE.partition("## Close codes")[2])) == codes


async def test_real_frames_fit_the_served_schema(serve):
    line = await serve()
    validator = jsonschema.Draft202012Validator(await line.call("GET", "/api/schema"))
    phone = await line.connect(session_id="gone")
    await phone.upload(pcm16(say("What time is it?")))
    await phone.until("turn_complete")
    await phone.ask("help")
    await phone.send("nonsense")
    await phone.until("error")
    restored = (await line.resume(phone)).hello

    for frame in (*phone.seen, restored):
        validator.validate(frame)
    del restored["pending_messages"][0]["seq"]
    assert not validator.is_valid(restored)
