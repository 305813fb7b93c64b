import asyncio

from tests.support.hearing import shared_hearing
from tests.support.line import Line
from tests.support.model_server import ModelServer


async def test_a_reply_is_spoken_before_its_first_sentence_is_whole(tmp_path):
    clause, rest = "You have the dentist at nine,", "and then lunch with the whole team, at noon."
    async with ModelServer() as model:
        model.script(f"{clause} and", go_on := asyncio.Event(), rest.removeprefix("and"))
        settings = {"data_dir": tmp_path, "agent": "openai", "agent_url": model.url}
        async with Line(shared_hearing(), settings) as line:
            phone = await line.connect()
            await phone.send("text", content="What is on today?")
            first = await phone.until("speech_segment")
            assert (await line.request("GET", first["audio_url"])).ok
            go_on.set()
            whole = await phone.until("response_complete")
    assert [segment["text"] for segment in whole["segments"]] == [clause, rest]
    assert whole["segments"][0]["audio_url"] == first["audio_url"]
