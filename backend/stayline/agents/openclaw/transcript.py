"""What became of a run, read from its session's transcript, which outlives the gateway."""

from dataclasses import dataclass, field
from typing import Literal

from stayline.agents.base import Usage
from stayline.agents.openclaw.frames import History, Row
from stayline.agents.openclaw.link import Link

# "unfinished" was taken up, but has no last word; "unknown" left no trace.
State = Literal["running", "done", "length", "aborted", "error", "unfinished", "unknown"]

_PAGES = (20, 1000)
_ENDINGS: dict[str | None, State] = {
    "stop": "done",
    "length": "length",
    "aborted": "aborted",
    "error": "error",
}


@dataclass
class Trace:
    state: State
    # What the agent said before each of its tool calls, and what it has said since.
    preambles: list[str] = field(default_factory=list)
    text: str = ""
    error: str = ""
    usage: Usage | None = None
    # The gateway's own, if the message had to wait.
    run_id: str = ""
    # The rows that have files, and its last words, which may yet get some.
    with_files: list[Row] = field(default_factory=list)
    # What it said through the `message` tool, which comes as remarks.
    asides: list[str] = field(default_factory=list)


async def read_trace(link: Link, session_key: str, run_id: str) -> Trace:
    for limit in _PAGES:
        history = await link.history(session_key, limit)
        if has_start(history, run_id) or not history.has_more:
            break
    return trace_of(history, run_id)


def has_start(history: History, run_id: str) -> bool:
    return _start(history.messages, run_id) is not None


def trace_of(history: History, run_id: str) -> Trace:
    start = _start(history.messages, run_id)
    if start is not None and history.messages[start].origin.steer_target_run_id:
        # The run that it steered has the reply.
        return Trace("done")
    said = [row for row in _rows_of(history.messages, run_id) if row.role == "assistant"]
    rows = [row for row in said if not row.is_aside]
    trace = Trace(_state(history, run_id, rows[-1] if rows else None), usage=_usage(rows))
    trace.run_id = rows[-1].run_id if rows else run_id
    trace.asides = [row.text for row in said if row.is_aside]
    trace.with_files = [row for row in rows if row.is_said or row.has_files]
    since: list[str] = []
    for row in rows:
        if row.stop_reason == "error":
            trace.error = row.text
        elif row.text:
            since.append(row.text)
        if row.stop_reason == "toolUse":
            trace.preambles += since
            since = []
    if trace.state != "running":
        trace.text = "\n\n".join(since)
    elif history.in_flight_run and history.in_flight_run.run_id == run_id:
        trace.text = history.in_flight_run.text.strip()
    return trace


def _start(rows: list[Row], run_id: str) -> int | None:
    key = f"{run_id}:user"
    return next((index for index, row in enumerate(rows) if row.idempotency_key == key), None)


def _rows_of(rows: list[Row], run_id: str) -> list[Row]:
    own = [row for row in rows if run_id in (row.origin.run_id, row.idempotency_key)]
    if own or (start := _start(rows, run_id)) is None:
        return own
    # A message that waited behind another client's run is answered under an id of the gateway's.
    following = rows[start + 1 :]
    for row in following:
        if row.provenance or row.origin.turn_boundary:
            break
        if row.origin.run_id and not row.origin.run_id.startswith("announce:"):
            return [other for other in following if other.origin.run_id == row.origin.run_id]
        if row.role == "user" and not row.origin.steer_target_run_id:
            break
    return []


def _state(history: History, run_id: str, last: Row | None) -> State:
    session, in_flight = history.session_info, history.in_flight_run
    if run_id in (session.active_run_ids or ()) or (in_flight and in_flight.run_id == run_id):
        return "running"
    if last and last.openclaw_abort:
        return "aborted"
    if last and last.stop_reason in _ENDINGS:
        return _ENDINGS[last.stop_reason]
    for waiting in history.pending_inputs.items:
        if waiting.run_id == run_id:
            return "running" if waiting.state == "queued" else "aborted"
    if last is None and not has_start(history, run_id):
        return "unknown"
    return "running" if session.has_active_run else "unfinished"


def _usage(rows: list[Row]) -> Usage | None:
    counts = [row.usage for row in rows if row.usage]
    read = sum(count.input + count.cache_read + count.cache_write for count in counts)
    written = sum(count.output for count in counts)
    return Usage(read, written) if read or written else None
