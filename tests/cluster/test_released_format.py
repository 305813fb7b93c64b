"""What the first release stored in Redis still opens whole. The fixture is never made anew."""

import shutil
import time
from pathlib import Path

from stayline.store.redis.connecting import FORMAT, META
from tests.support.hearing import shared_hearing
from tests.support.line import Line

FIXTURE = Path(__file__).parents[1] / "fixtures" / "redis-format-1.aof"
WRITTEN_AT = 1_800_000_000


async def test_format_1(redis, model, tmp_path, caplog):
    """Written by that release's store, in mid-reply, with a turn waiting and an upload begun."""
    redis.kill()
    redis.folder = tmp_path
    shutil.copy(FIXTURE, tmp_path / "appendonly.aof")
    redis.start()
    assert int(redis.command("HGET", META, "format")) == FORMAT
    redis.command("HINCRBYFLOAT", META, "lease_clock", 60)
    agent = {"agent": "openai", "agent_url": model.url, "tts": "none"}
    line = Line(shared_hearing(), {"data_dir": tmp_path, "token": None, "store": redis.url} | agent)
    line.clock.skipped = WRITTEN_AT + 60 - time.time()
    async with line:
        assert line.services.installation == "0badcafe"
        await line.services.turns.intake.ended("Waiting")
        assert [(message["text"], message.get("status")) for message in await line.history()] == [
            *(("Acked", None), ("Pending", None), ("Running", "interrupted"), ("Waiting", "done")),
            *(("So far", None), ("You said: Waiting", None)),
        ]
        assert model.prompts == ["Waiting"]
        assert (await line.conversations())["room_den"]["title"] == "The den"
        assert await line.services.store.members("room_den") == ["ada"]
        hello = (await line.connect(session_id="tab")).hello
        assert hello["pending_messages"][0]["text"] == "Pending"
        assert hello["upload"] == {"client_msg_id": "half", "bytes": 4}
    assert "lost" not in caplog.text
