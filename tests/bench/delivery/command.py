"""`./run.sh bench delivery`."""

import statistics
from functools import partial

import click
import uvloop

from stayline.cli.serve import allow_many_sockets
from tests.bench.delivery import costs, scenarios, targets
from tests.bench.report import print_table, verdict
from tests.support.redis_server import HOW_TO_GET_IT, RedisServer

PEERS = {
    "python-socketio": partial(targets.peer, "socketio"),
    "bare aiohttp": partial(targets.peer, "bare"),
}
PARTS = ("rate", "memory", "resume", "history", "costs")


@click.command()
@click.option("--store", type=click.Choice(["sqlite", "redis"]), default="sqlite")
@click.option("--nodes", default=1, type=click.IntRange(1), help="Servers on the one Redis.")
@click.option("--only", type=click.Choice(PARTS), multiple=True, help="Run just these parts.")
@click.option("--seconds", default=3.0, show_default=True, help="Of each throughput round.")
@click.option("--rounds", default=3, show_default=True, help="The rate gets four times as many.")
@click.option("--sessions", default=10_000, type=click.IntRange(2000, 50_000), show_default=True)
@click.option("--stored", default=1_000_000, type=click.IntRange(1000), show_default=True)
def main(store, nodes, only, **sizes):
    """Delivery beside python-socketio, which stores nothing, and bare aiohttp."""
    if store == "sqlite" and (nodes > 1 or "costs" in only):
        raise click.UsageError("--nodes and --only costs need --store redis.")
    if store == "redis" and not RedisServer.program:
        raise click.ClickException(HOW_TO_GET_IT)
    allow_many_sockets()
    uvloop.run(_run(store, nodes, only or PARTS, **sizes))


async def _run(store, nodes, parts, seconds, rounds, sessions, stored):
    stayline, rows = partial(targets.stayline, store, nodes), []
    servers = {"Stayline": stayline, **PEERS}
    if "rate" in parts:
        rows += await _rate(servers, seconds, 4 * rounds)
    if "memory" in parts:
        rows += await _memory(servers, sessions)
    if "resume" in parts:
        rows += await _resume(stayline, sessions, rounds)
    if "history" in parts:
        rows += await _history(stayline, stored)
    if "costs" in parts and store == "redis":
        rows += await costs.run(sessions, nodes if nodes > 1 else 3)
    print_table(("Figure", "Measured", "Against", "Ratio", "Target", ""), rows)


async def _rate(servers, seconds, rounds):
    results = {name: [] for name in servers}
    for _ in range(rounds):
        for name, start in servers.items():
            async with start() as server:
                results[name].append(await scenarios.throughput(server, seconds))
    rates, rows = {}, []
    for name, runs in results.items():
        each, shares, _ = zip(*runs, strict=True)
        rates[name] = statistics.median(each)
        spread = f"{min(each):,.0f} to {max(each):,.0f}"
        rows.append((name, f"{rates[name]:,.0f}", spread, f"{max(shares):.0%}"))
        if name != "bare aiohttp" and max(shares) > 0.8:
            click.echo(f"The load generator may have limited {name}: distrust its figure.")
    print_table(("Server", "Messages a second", "Range", "Generator's use of a core"), rows)
    ours, theirs = rates["Stayline"], rates["python-socketio"]
    # A shared machine's speed drifts, so each round is compared with the peer's right after it.
    pairs = zip(results["Stayline"], results["python-socketio"], strict=True)
    ratios = [mine[0] / peer[0] for mine, peer in pairs]
    click.echo("Each round's ratio: " + ", ".join(f"{ratio:.2f}" for ratio in ratios) + "\n")
    cells = f"{ours:,.0f}", f"{theirs:,.0f} (python-socketio)"
    outcome = verdict(statistics.median(ratios), at_least=1.0)
    return [("Delivered and acked a second", *cells, *outcome)]


async def _memory(servers, sessions):
    sizes = {}
    for name, start in servers.items():
        async with start() as server:
            sizes[name] = await scenarios.idle_memory(server, sessions)
    ours, theirs, bare = sizes.values()
    cells = f"{ours:.1f} KiB", f"{theirs:.1f} KiB (python-socketio; bare {bare:.1f})"
    return [(f"An idle session, at {sessions:,}", *cells, *verdict(ours / theirs, at_most=0.8))]


async def _resume(stayline, sessions, rounds):
    times = {sessions: [], sessions // 10: []}
    for count in [*times] * rounds:
        async with stayline() as server:
            seconds, incomplete = await scenarios.resume_at_once(server, count)
        if incomplete:
            raise click.ClickException(f"{incomplete} of {count} sessions lost events.")
        times[count].append(seconds)
    many, few = map(statistics.median, times.values())
    cells = f"{many:.2f} s, none lost", f"{few:.2f} s ({sessions // 10:,})"
    return [(f"{sessions:,} resuming at once", *cells, *verdict(many / few, at_most=12))]


async def _history(stayline, stored):
    middles = []

    async def fill(count, settings):
        middles.append(await scenarios.fill_history(settings, count))

    async with (
        stayline(partial(fill, stored)) as large,
        stayline(partial(fill, 1000)) as small,
    ):
        many, few = await scenarios.step_times([large, small], middles, rounds=100)
    return [
        (
            *(f"{step}, {stored:,} stored", f"{many[step] * 1000:.2f} ms"),
            *(f"{few[step] * 1000:.2f} ms (1,000)", *verdict(many[step] / few[step], at_most=1.5)),
        )
        for step in many
    ]
