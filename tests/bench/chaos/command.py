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
# By default, one of each for so many turns.
_OPENCLAW_EVERY = {"late": 5, "prompts": 25, "files": 50, "link_cuts": 200, "gateway_crashes": 500}
_PICTURE_EVERY = 50
_COUNT, _POSITIVE = click.IntRange(0), click.IntRange(1)
_SECONDS = click.FloatRange(0, min_open=True)


def _flag(name, kind, about):
    default = getattr(Plan, name.replace("-", "_"))
    return click.option(f"--{name}", type=kind, default=default, show_default=True, help=about)


def _share(name, every, about):
    return click.option(f"--{name}", type=_COUNT, help=f"{about}  [default: turns / {every}]")


def _for_openclaw(name, about):
    return _share(name, _OPENCLAW_EVERY[name.replace("-", "_")], f"OpenClaw: {about}")


@click.command()
@_flag("agent", click.Choice(["openai", "openclaw"]), "Whose protocol the stand-in agent speaks.")
@_flag("store", click.Choice(["sqlite", "redis"]), "The benchmark starts its own Redis.")
@_flag("nodes", _POSITIVE, "Servers. Each connection lands on any of them.")
@_flag("clients", _POSITIVE, "Clients, each behind a proxy of its own.")
@_flag("owners", _COUNT, "How many of them are the owner's, and see every conversation.")
@_flag("turns", _POSITIVE, "Turns sent. Each gets one to three messages in reply.")
@_flag("uploads", click.IntRange(0, len(PHRASES)), "How many of them are speech, cut half way.")
@_flag("posts", _COUNT, "Messages posted over HTTP.")
@_share("pictures", _PICTURE_EVERY, "Turns that bring the agent a picture.")
@_for_openclaw("files", "Turns whose reply has a file.")
@_for_openclaw("prompts", "Turns in which the agent asks a question or for approval.")
@_for_openclaw("late", "Late results. Three more are said during each outage.")
@_for_openclaw("link-cuts", "How often the servers' links to the gateway are cut.")
@_for_openclaw("gateway-crashes", "How often the gateway crashes.")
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
    on_openclaw = flags["agent"] == "openclaw"
    for name, every in _OPENCLAW_EVERY.items():
        if flags[name] is None:
            flags[name] = flags["turns"] // every if on_openclaw else 0
        elif flags[name] and not on_openclaw:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --agent openclaw.")
    if flags["pictures"] is None:
        flags["pictures"] = flags["turns"] // _PICTURE_EVERY
    plan = Plan(**flags)
    if plan.uploads + plan.pictures + plan.files + plan.prompts > plan.turns:
        raise click.UsageError("--uploads, --pictures, --files and --prompts exceed --turns.")
    if not on_redis and (plan.nodes > 1 or plan.pauses or plan.redis_kills):
        raise click.UsageError("--nodes, --pauses and --redis-kills need --store redis.")
    if on_redis and not RedisServer.program:
        raise click.ClickException(HOW_TO_GET_IT)
    if plan.owners > plan.clients:
        raise click.UsageError("--owners cannot exceed --clients.")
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
        f"{plan.agent}, {plan.store}, servers: {plan.nodes}, "
        f"{plan.clients} clients ({plan.owners} the owner's), seed {plan.seed}, "
        f"{outcome.seconds:.0f} s",
        f"up: {len(record.turns)} turns, {plan.uploads} of them spoken",
        f"down: {down} messages, {len(record.posts)} of them posted; clients took {events} events",
        f"faults: {hits['cuts']} cuts and {hits['stalls']} stalls, on {hits['on sockets']} live "
        f"sockets and {hits['on posts']} HTTP connections",
        f"uploads: {hits['uploads cut']} cut half way, {hits['uploads resumed']} resumed at a byte",
        f"kill -9: {hits['kills']}, {hits['kills in a reply']} of them while the agent was "
        f"answering ({hits['replies killed']} replies)",
        f"attachments: {len(record.pictures)} pictures reached the agent, "
        f"{sum(len(m.attachments) for m in messages if m.role != 'user')} files came from it",
    ]
    if plan.agent == "openclaw":
        prompts = [message.prompt for message in messages if message.prompt]
        lines += [
            f"gateway: {hits['link cuts']} link cuts, {hits['gateway crashes']} crashes",
            f"late results: {len(record.late)}, {hits['late in a blow']} begun in an outage",
            f"prompts: {len(prompts)} shown, {sum(p.kind == 'approval' for p in prompts)} of them "
            f"approvals, {sum(bool(turn.answers) for turn in record.turns)} answered by an input",
            f"prompts ended by a crash: {sum(p.state == 'expired' for p in prompts)} shown, "
            f"{len(record.prompts) - len(prompts)} not yet",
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
