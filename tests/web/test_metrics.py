import asyncio
from collections import Counter

from prometheus_client.parser import text_string_to_metric_families


async def scrape(line):
    text = (await line.request("GET", "/metrics")).data.decode()
    return Counter(
        {
            " ".join((sample.name.removeprefix("stayline_"), *sample.labels.values())): sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
        }
    )


async def test_sockets_queues_replays_misses_and_turns_are_counted(line):
    before = await scrape(line)
    phone = await line.connect()
    await phone.ask("Hello")
    await line.advance(301)
    await line.post("Later")
    connected = [await line.resume(phone), await line.connect(session_id="gone")]

    now = await scrape(line)
    assert (now["sessions"], now["queued_events"], now["unfinished_turns"]) == (2, 1, 0)
    assert now["sockets"] >= len(connected)
    grown = now - before
    assert (grown["replayed_events_total"], grown["missed_events_total"]) == (1, 3)
    for name in ("resumes_total restored", "resumes_total unknown", "turns_total done"):
        assert grown[name] == 1


async def test_a_turn_reports_its_stages_in_order(serve, model):
    line = await serve(agent="openai", agent_url=model.url)
    before = await scrape(line)
    model.script(thought := asyncio.Event(), "Here it is. And", go_on := asyncio.Event(), " more.")
    phone = await line.connect()
    await phone.send("text", content="Go")
    await model.wait_for_requests(1)
    await line.advance(100)
    thought.set()
    await line.request("GET", (await phone.until("speech_segment"))["audio_url"])
    go_on.set()

    timings = (await phone.until("turn_complete"))["timings"]
    assert [*timings] == ["heard", "asked", "first_text", "first_sentence", "first_audio", "ended"]
    assert timings["first_text"] - timings["asked"] >= 100_000
    grown = await scrape(line) - before
    assert all(grown[f"turn_stage_seconds_count {stage}"] == 1 for stage in timings)
