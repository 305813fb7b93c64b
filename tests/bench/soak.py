"""`./run.sh bench soak`: steady turns and reconnects, and whether anything grows."""

import asyncio
import itertools
import statistics
import tempfile
from collections import Counter
from pathlib import Path

import click
from prometheus_client.parser import text_string_to_metric_families

from tests.bench.report import print_table
from tests.support.audio import pcm16, say
from tests.support.model_server import ModelServer
from tests.support.process import ServerProcess

CACHE_MB = 4
# The metric, its unit, and by how much its median may rise from the second quarter to the last.
WATCHED = {
    "Memory, MiB": ("process_resident_memory_bytes", 2**20, 15),
    "File handles": ("process_open_fds", 1, 5),
    "Tasks": ("stayline_tasks", 1, 10),
    "Audio cache, MiB": ("stayline_audio_cache_bytes", 2**20, CACHE_MB),
}
# These rise and fall with the pace of turns, so they are held to zero at the end instead.
EMPTIED = ("stayline_sockets", "stayline_sessions", "stayline_queued_events")
SESSION_TTL = 15
PHRASES = ("What is on my calendar today?", "Please tell me about the weather in London.")


@click.command()
@click.option("--minutes", default=10.0, show_default=True)
@click.option("--clients", default=6, show_default=True)
def main(minutes, clients):
    """Run steady turns and reconnects, and fail if the server keeps growing. Linux only."""
    with tempfile.TemporaryDirectory() as folder:
        samples, at_rest, done = asyncio.run(_soak(Path(folder), minutes * 60, clients))
        on_disk = sum(file.stat().st_size for file in Path(folder, "audio").iterdir())
    click.echo(", ".join(f"{count} {name}" for name, count in done.items()) + "\n")
    rows, size = [], len(samples) // 4
    for title, (name, unit, allowed) in WATCHED.items():
        values = [sample[name] / unit for sample in samples]
        quarters = [statistics.median(values[n * size : (n + 1) * size]) for n in range(4)]
        flat = quarters[3] - quarters[1] <= allowed
        rows.append(
            (title, *(f"{q:.0f}" for q in (*quarters, max(values))), "flat" if flat else "GROWS")
        )
    print_table(("Median", "1st quarter", "2nd", "3rd", "4th", "Highest", ""), rows)
    click.echo(f"The audio cache holds {on_disk / 2**20:.2f} MiB of its {CACHE_MB} on disk.")
    left = {name.removeprefix("stayline_"): int(at_rest[name]) for name in EMPTIED}
    click.echo(
        "Left once the sessions have expired: " + ", ".join(f"{n} {k}" for k, n in left.items())
    )
    grows = any(row[-1] != "flat" for row in rows)
    raise SystemExit(int(grows or on_disk > CACHE_MB * 2**20 or any(left.values())))


async def _scrape(server):
    families = text_string_to_metric_families(
        (await server.request("GET", "/metrics")).data.decode()
    )
    return {sample.name: sample.value for family in families for sample in family.samples}


async def _soak(folder, seconds, clients):
    done, samples = Counter(), []
    flags = ("--tts", "piper", "--audio-cache-mb", CACHE_MB, "--session-ttl", SESSION_TTL)
    async with (
        ModelServer() as model,
        ServerProcess(folder, *flags, "--agent", "openai", "--agent-url", model.url) as server,
        asyncio.TaskGroup() as group,
    ):
        talkers = [group.create_task(_talk(server, f"guest{n}", done)) for n in range(clients)]
        for _ in range(120):
            await asyncio.sleep(seconds / 120)
            samples.append(await _scrape(server))
        for talker in talkers:
            talker.cancel()
        await asyncio.wait(talkers)
        await server.http.close()
        server.open_client()
        await asyncio.sleep(SESSION_TTL * 1.5)
        return samples, await _scrape(server), done


async def _talk(server, name, done):
    token = await server.guest(name)
    phone = await server.connect(token=token)
    for number in itertools.count():
        if spoken := number % 4 == 0:
            await phone.upload(pcm16(say(PHRASES[number // 4 % 2])))
        else:
            await phone.send("text", content=f"Item {number} is ready for {name}.")
        await phone.until("accepted")
        phone.cut()
        phone = await server.resume(phone, token=token)
        phone.seen += phone.hello["pending_messages"]
        while not phone.all("turn_complete"):
            await phone.next()
        [reply], [end] = phone.all("response_complete"), phone.all("turn_complete")
        await phone.send("ack", seq=end["seq"])
        audio = await server.request("GET", reply["audio_url"])
        done.update(
            {"turns": 1, "spoken": spoken, "reconnects": 1, "KiB of audio": len(audio.data) // 1024}
        )
        if number % 10 == 9:
            # Leave a session and half an upload behind, for the sweep.
            await phone.send("audio_start", format="pcm16")
            await phone.stream(pcm16(say(PHRASES[0]))[:20_000])
            phone.cut()
            phone = await server.connect(token=token)
            done["sessions abandoned"] += 1
        await asyncio.sleep(1)
