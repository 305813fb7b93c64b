"""How far a session's transcript has been read, and whose each run in it is. No I/O."""

import re
from typing import Literal

from msgspec import Struct

from stayline.agents.openclaw.frames import Row

# "late" is the agent speaking first, "user" and "assistant" are another client's exchange.
Kind = Literal["late", "user", "assistant"]

_OTHER = ""
_REMEMBERED_RUNS = 16
# As the gateway has it: a heartbeat with this word at either end and little else is all well.
_ALL_WELL = re.compile(r"\W*HEARTBEAT_OK.{0,300}|.{0,300}HEARTBEAT_OK\W*", re.DOTALL)


class Cursor(Struct, kw_only=True):
    conversation: str
    # The last row read. The gateway's own `deltaCursor` lapses even at a call of some tools.
    row_id: str = ""
    row_ms: float = 0
    # The transcript that has that row. A reset in OpenClaw begins another.
    session_id: str | None = None
    # Who waits for an answer: a turn's id, _OTHER for another client, or None.
    asker: str | None = None
    # The askers of the latest runs.
    runs: dict[str, str] = {}
    # Our turns that may yet break off, and whose replies would then come from here.
    turns: list[str] = []

    def reaches(self, rows: list[Row]) -> bool:
        return any(row.origin.id == self.row_id or 0 < row.ms < self.row_ms for row in rows)

    def unread(self, rows: list[Row]) -> list[Row]:
        ids = [row.origin.id for row in rows]
        if self.row_id and self.row_id in ids:
            return rows[len(ids) - ids[::-1].index(self.row_id) :]
        # The session has been reset or compacted.
        return [row for row in rows if row.ms > self.row_ms]

    def pass_over(self, row: Row) -> None:
        if row.origin.id:
            self.row_id, self.row_ms = row.origin.id, max(row.ms, self.row_ms)

    def read(self, row: Row, *, is_our_turn: bool) -> Kind | None:
        """Move past a row, and say what it is if it is to be passed on. `is_our_turn` tells
        whether its `run_id` is the id of one of our turns."""
        self.pass_over(row)
        run = row.run_id
        if is_our_turn and run not in self.turns:
            self.turns.append(run)
        if row.origin.turn_boundary or row.provenance:
            self.asker = None
        if row.role == "user" and not row.provenance:
            if not row.origin.steer_target_run_id:
                self.asker = run if is_our_turn else _OTHER
            return None if is_our_turn else "user"
        if row.role != "assistant":
            return None
        asker = self._asker_of(run, is_our_turn)
        if not (row.is_said or row.has_files) or _ALL_WELL.fullmatch(row.text):
            return None
        if asker == _OTHER:
            return "assistant"
        return "late" if asker is None or row.is_aside else None

    def close_turn(self, turn_id: str) -> None:
        self.turns.remove(turn_id)
        if self.asker == turn_id:
            self.asker = None

    def _asker_of(self, run: str, is_our_turn: bool) -> str | None:
        if is_our_turn:
            self.asker = None if self.asker == run else self.asker
            return run
        # A message that had to wait, or came by a channel, is answered under an id of the
        # gateway's. A sub-agent's report and a cron job's result answer nobody.
        if run and run not in self.runs and not run.startswith("announce:"):
            if self.asker is not None:
                self.runs[run], self.asker = self.asker, None
            self.runs = dict(list(self.runs.items())[-_REMEMBERED_RUNS:])
        return self.runs.get(run)
