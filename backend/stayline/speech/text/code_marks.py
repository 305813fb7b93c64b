"""Knows, as Markdown arrives, whether it is inside code."""

import re

# What may stand before a fence on its line: indentation, quote marks and list marks.
_BEFORE_OPENING = re.compile(r"(?:>|[-*+]|\d{1,3}[.)])*")
_BEFORE_CLOSING = re.compile(r">*")
_LONGEST_LEAD = 16


class CodeTracker:
    """Follows fenced blocks and inline code spans. A span never outlives its line."""

    def __init__(self) -> None:
        self._fence = ""  # the marks that opened the current block
        self._start_line()

    def _start_line(self) -> None:
        self._lead = ""  # the start of the line, without its white space
        self._mark = ""
        self._run = 0  # how many of `_mark` came last
        self._span = 0
        self._opener = ""
        self._closing = False

    @property
    def in_block(self) -> bool:
        """Between a block's opening line and the end of its closing line."""
        return bool(self._fence)

    @property
    def in_block_content(self) -> bool:
        """In a block, and this line is not, so far, the one that closes it."""
        return bool(self._fence) and not (self._closing or self._run_closes_block())

    @property
    def open_span(self) -> int:
        """How many backticks would close the open span; 0 if none is open."""
        if self._mark != "`" or not self._run or self._fence:
            return self._span
        return 0 if self._run == self._span else self._span or self._run

    @property
    def may_be_code(self) -> bool:
        """In an open span, or on a line that looks set to open a block."""
        return bool(self._opener or self.open_span)

    def push(self, char: str) -> None:
        if self._run and char != self._mark:
            self._end_run()
        if char == "\n":
            self._fence = "" if self._closing else self._fence or self._opener
            self._start_line()
        elif char in "`~":
            self._mark = char
            self._run += 1
            self._closing = False
            if char == "`" and self._opener.startswith("`"):
                self._opener = ""
        elif not char.isspace():
            self._closing = False
            if len(self._lead) < _LONGEST_LEAD:
                self._lead += char

    def _run_closes_block(self) -> bool:
        return (
            self._run >= len(self._fence)
            and self._mark == self._fence[0]
            and self._leads_with(_BEFORE_CLOSING)
        )

    def _leads_with(self, pattern: re.Pattern[str]) -> bool:
        return len(self._lead) < _LONGEST_LEAD and pattern.fullmatch(self._lead) is not None

    def _end_run(self) -> None:
        if self._fence:
            self._closing = self._run_closes_block()
        else:
            self._span = self.open_span
            if self._run >= 3 and self._leads_with(_BEFORE_OPENING):
                self._opener = self._mark * self._run
        if len(self._lead) < _LONGEST_LEAD:
            self._lead += self._mark
        self._run = 0
