"""The commands, run as processes beside a server, with nothing but its data folder."""

import json
import re

import pytest

from tests.support.process import stayline


@pytest.fixture
def run(line):
    async def run(*arguments, code=0):
        result = await stayline(*arguments, "--data-dir", line.settings.data_dir)
        assert result[0] == code, result
        return result[1] + result[2]

    return run


async def test_say_now_and_later(line, run):
    phone = await line.connect()
    await run("say", "$(date)", "is text")
    await phone.until("server_message", text="$(date) is text")

    message_id = (await run("say", "--in", "10m", "Later")).split()[-1]
    assert message_id in await run("scheduled")
    await run("scheduled", "--cancel", message_id)
    assert await line.services.announcer.scheduled() == []
    assert len(await line.services.store.records("device")) == 1


async def test_pair_a_guest_into_a_room_then_revoke_them(line, run):
    code = re.search(r"in the app: (\S+)", await run("pair", "--guest", "ada", "--room", "den"))[1]
    paired = await line.call("POST", "/api/pair", {"code": code}, token=None)
    assert (await line.conversations(token=paired["token"])).keys() == {"guest_ada", "room_den"}
    phone = await line.connect(token=paired["token"])

    assert paired["device_id"] in await run("devices", "list")
    await run("devices", "revoke", paired["device_id"])
    assert await phone.closed() == 4003


async def test_a_phone_that_is_replaced_can_keep_what_it_scheduled(line, run):
    old = await line.call("POST", "/api/devices", {"name": "Old", "role": "owner"})
    later = {"text": "Later", "deliver_at": line.clock() + 3600}
    await line.call("POST", "/api/messages", later, token=old["token"])
    await run("devices", "revoke", old["device_id"], "--keep-scheduled")
    assert (await line.request("GET", "/api/me", token=old["token"])).status == 401
    assert len(await line.services.announcer.scheduled()) == 1


async def test_status_sessions_and_export_with_the_server_up_and_down(line, run):
    line.clock.skipped = -7200
    for number in range(3):
        await line.post(f"Old {number}", conversation="archive")
    line.clock.skipped = 0
    await (await line.connect()).ask("Hello")
    assert "running at" in await run("status")
    await line.stop()

    assert "not running" in await run("status", code=1)
    assert "Check that the server is running" in await run("say", "Hello", code=1)
    [active] = json.loads(await run("sessions", "--json", "--active", "60"))
    assert (active["key"], active["output_tokens"]) == ("main", 3)
    exported = [json.loads(row)["text"] for row in (await run("export")).splitlines()]
    assert exported == ["Old 0", "Old 1", "Old 2", "Hello", "You said: Hello"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("say", "--in", "", "Later"), "--in"),
        (("say", "caf\udce9"), "not UTF-8"),
        (("talk", "Hello", "--output", "/dev/null/reply.mp3"), "reply.mp3"),
    ],
)
async def test_a_mistake_gets_one_line_and_sends_nothing(line, run, arguments, cause):
    [said] = (await run(*arguments, code=1)).splitlines()
    assert cause in said
    assert not await line.services.store.history("main", None, 1)


async def test_talk_through_pipes_in_another_encoding(line):
    result = await stayline(
        *("talk", "-", "--data-dir", line.settings.data_dir),
        typed="\ufeffHi 👍 there",
        PYTHONIOENCODING="cp1252",
    )
    assert result == (0, "You said: Hi ? there\n", "")
