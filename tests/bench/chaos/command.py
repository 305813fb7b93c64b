"""The chaos benchmark's flags and report."""

import asyncio
import tempfile
from collections import Counter
from pathlib import Path

import click

from tests.bench.chaos.checker import FAULTS, check
from tests.bench.chaos.run import PHRASES, Plan, run
from tests.support.redis_server import HOW_TO_GET_IT, RedisServer

_EXAMPLES = 5
_REDIS_FAULTS = 5
_COUNT, _POSITIVE = click.IntRange(0), click.IntRange(1)
_SECONDS = click.FloatRange(0, min_open=True)


def _flag(name, kind, about):
    default = getattr(Plan, name.replace("-", "_"))
    return click.option(f"--{name}", type=kind, default=default, show_default=True, help=about)


@click.command()
@_flag("store", click.Choice(["sqlite", "redis"]), "The benchmark starts its own Redis.")
@_flag("nodes", _POSITIVE, "Servers. Each connection lands on any of them.")
@_flag("clients", _POSITIVE, "Clients, each behind a proxy of its own.")
@_flag("owners", _COUNT, "How many of them are the owner's, and see every conversation.")
@_flag("turns", _POSITIVE, "Turns sent. Each gets one to three messages in reply.")
@_flag("uploads", click.IntRange(0, len(PHRASES)), "How many of them are speech, cut half way.")
@_flag("posts", _COUNT, "Messages posted over HTTP.")
@_flag("faults", _COUNT, "Cuts and stalls of live connections.")
@_flag("kills", _COUNT, "How often a server gets kill -9.")
@click.option("--pauses", type=_COUNT, help="How often one is paused past its lease.  [Redis: 5]")
@click.option("--redis-kills", type=_COUNT, help="How often Redis gets kill -9.  [Redis: 5]")
@_flag("lease-ttl", _SECONDS, "The servers' --lease-ttl.")
@_flag("seed", int, "Picks the faults and their moments.")
@_flag("answer-within", _SECONDS, "Seconds after which a client takes silence for a stall.")
@_flag("patience", _SECONDS, "Seconds without any event after which the run is stuck.")
def main(**flags):
    """Send messages both ways through cuts, stalls and kills, and count what went wrong."""
    on_redis = flags["store"] == "redis"
    for name in ("pauses", "redis_kills"):
        if flags[name] is None:
            flags[name] = _REDIS_FAULTS if on_redis else 0
    plan = Plan(**flags)
    if not on_redis and (plan.nodes > 1 or plan.pauses or plan.redis_kills):
        raise click.UsageError("--nodes, --pauses and --redis-kills need --store redis.")
    if on_redis and not RedisServer.program:
        raise click.ClickException(HOW_TO_GET_IT)
    if plan.owners > plan.clients or plan.uploads > plan.turns:
        raise click.UsageError("--owners cannot exceed --clients, nor --uploads --turns.")
    with tempfile.TemporaryDirectory(prefix="stayline-chaos-") as folder:
        outcome = asyncio.run(run(plan, Path(folder)))
    text, passed = report(plan, outcome)
    click.echo(text)
    raise SystemExit(0 if passed else 1)


def report(plan, outcome):
    """The text, and whether the run passed."""
    record, hits = outcome.record, outcome.hits
    findings = check(record)
    counts = Counter(kind for kind, _ in findings)
    messages = [message for page in record.history.values() for message in page]
    down = sum(message.role == "assistant" for message in messages)
    events = sum(len(witness.taken) for witness in record.witnesses)
    interrupted = {message.text for message in messages if message.status == "interrupted"}
    lines = [
        f"{plan.store}, servers: {plan.nodes}, "
        f"{plan.clients} clients ({plan.owners} the owner's), seed {plan.seed}, "
        f"{outcome.seconds:.0f} s",
        f"up: {len(record.turns)} turns, {plan.uploads} of them spoken",
        f"down: {down} messages, {len(record.posts)} of them posted; clients took {events} events",
        f"faults: {hits['cuts']} cuts and {hits['stalls']} stalls, on {hits['on sockets']} live "
        f"sockets and {hits['on posts']} posts under way",
        f"uploads: {hits['uploads cut']} cut half way, {hits['uploads resumed']} resumed at a byte",
        f"kill -9: {hits['kills']}, {hits['kills in a reply']} of them while the agent was "
        f"answering ({hits['replies killed']} replies)",
    ]
    if plan.store == "redis":
        lines.append(
            f"paused past the lease: {hits['pauses']}; Redis killed: {hits['redis kills']}"
        )
    lines += [
        "",
        *(f"{counts[kind]} {kind}" for kind in FAULTS),
        f"{len(interrupted)} turns ended interrupted, "
        f"{len(interrupted - set(record.calls))} of them before reaching the agent",
    ]
    for kind in FAULTS:
        lines += [f"{kind}: {detail}" for found, detail in findings if found == kind][:_EXAMPLES]
    if outcome.stuck:
        lines.append(f"Stuck: no client got an event for {plan.patience:g} s.")
    if (start := outcome.server_log.find(" ERROR ")) >= 0:
        lines += ["The server logged an error:", outcome.server_log[start : start + 3000]]
    return "\n".join(lines), not (outcome.stuck or any(counts[kind] for kind in FAULTS))
