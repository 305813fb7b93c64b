"""Takes message markers, think blocks and control tokens out of a streamed reply."""

import re
from enum import Enum, auto

from stayline.speech.text.code_marks import CodeTracker


class Break(Enum):
    MESSAGE = auto()


class _Token:
    """A pattern of bounded length, given in atoms so that its beginnings can be recognised too."""

    def __init__(self, *atoms: str, hides_until: str = "", flags: int = re.IGNORECASE) -> None:
        self.whole = re.compile("".join(atoms), flags)
        self.begun = re.compile("".join(rf"(?:{atom}|\Z)" for atom in atoms) + r"\Z", flags)
        self.hides_until = re.compile(hides_until, flags) if hides_until else None


_GAP = r"\s{0,32}"
_SPACES = " {0,4}"
_DIRECTIVE = (r"\[", r"\[", _SPACES)
_DIRECTIVE_END = r"\]\]|(?=\n)"
_THINK_TAGS = ("think", "thinking", "thought", "reasoning")
_SILENT_WORDS = ("NO_REPLY", "HEARTBEAT_OK")
_WORD_END = r"(?=[^A-Za-z0-9_@])"

# Small models miscount the dashes, or set them as typographic ones.
_MORE = _Token(*"<!", "[-–—]{1,4}", _GAP, *"more", _GAP, "[-–—]{0,4}", "!?", ">")
# Text without a match is one message.
MORE_MARKER = _MORE.whole
# A reply that speaks of a tag, as in "the <think> tag", must not lose all that follows.
_MENTIONS = tuple(
    _Token(*f"<{tag}> {noun}", "s?", "(?=[^a-z])")
    for tag in _THINK_TAGS
    for noun in ("tag", "block", "token", "element")
)
_TAGS = (
    _MORE,
    *(_Token(*f"<{tag}>", hides_until=f"</{tag}>") for tag in _THINK_TAGS),
    *(_Token(*f"</{tag}>") for tag in _THINK_TAGS),
)
_DIRECTIVES = (
    _Token(r"\[", *"THINK", r"\]", hides_until=r"\[/THINK\]", flags=0),
    _Token(*_DIRECTIVE, "/?", *"tts", _SPACES, r"(?=[:\]])", hides_until=_DIRECTIVE_END),
    _Token(*_DIRECTIVE, *"reply_to", hides_until=_DIRECTIVE_END),
    _Token(*_DIRECTIVE, *"audio_as_voice", hides_until=_DIRECTIVE_END),
)
_VOICE_LINE = _Token(
    *(r"\{", _SPACES, *'"voice', "_?", "i?", "d?", '"', _SPACES, ":"),
    hides_until=r'(?=\n)|\}(?= {0,4}[^ ,}"\n])',
)
_SILENCES = tuple(_Token(*word, _WORD_END, flags=0) for word in _SILENT_WORDS)
# Alone in a message, the word takes its emphasis and its full stop with it.
_LEADING_SILENCES = tuple(
    _Token(r"\*{0,3}", *word, _WORD_END, r"[*.!]{0,4}+", r"(?=[\s\S])", flags=0)
    for word in _SILENT_WORDS
)
_ANYWHERE = {"<": _MENTIONS + _TAGS, "[": _DIRECTIVES, "N": _SILENCES, "H": _SILENCES}
_LEADING = _ANYWHERE | dict.fromkeys("*NH", _LEADING_SILENCES) | {"<": _TAGS, "{": (_VOICE_LINE,)}
# Searched for in one go, so that ordinary capitals and brackets cost little.
_TOKEN_START = re.compile(r"<(?![^!/tTrR])|\[(?![^\[T])|N(?![^O])|H(?![^E])")
_WORD_CHARACTER = re.compile(r"[A-Za-z0-9_]")
_BLANK = re.compile(r"\s*")
_SPACE_RUN = re.compile(" *")
_TICKS_OR_LINE_END = re.compile(r"`+|\n")
_LONGEST_CLOSER = 16
_SPAN_LOOKAHEAD = 200

_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u200b\ufeff\ufffe\uffff]")
_LINE_BREAK = re.compile(r"\r\n?|[\x0b\x0c\x85]")
_SURROGATE_PAIR = re.compile(r"[\ud800-\udbff][\udc00-\udfff]")


def printable(text: str) -> str:
    """Text that any encoder takes: plain newlines, no control characters or lone surrogates."""
    if not _UNPRINTABLE.search(text):
        return text
    text = _SURROGATE_PAIR.sub(
        lambda pair: pair[0].encode("utf-16", "surrogatepass").decode("utf-16"), text
    )
    return _UNPRINTABLE.sub("", _LINE_BREAK.sub("\n", text))


class MarkerFilter:
    """Gives a reply's visible text and its breaks. No message's text begins with white space.

    Text that may yet become a token is held back, and never more than a few hundred characters.
    """

    def __init__(self) -> None:
        self._half = ""  # the first half of a surrogate pair or of a CR LF
        self._held = ""
        self._hidden_until: re.Pattern[str] | None = None
        self._start_message()

    def _start_message(self) -> None:
        self._code = CodeTracker()
        self._last = ""  # the message's last visible character
        self._after_token = False

    def feed(self, chunk: str) -> list[str | Break]:
        chunk, self._half = self._half + chunk, ""
        if chunk and (chunk[-1] == "\r" or "\ud800" <= chunk[-1] <= "\udbff"):
            chunk, self._half = chunk[:-1], chunk[-1]
        return self._scan(self._held + printable(chunk), final=False)

    def finish(self) -> list[str | Break]:
        return [*self._scan(self._held, final=True), Break.MESSAGE]

    def _scan(self, text: str, final: bool) -> list[str | Break]:
        out: list[str | Break] = []
        at = 0
        while at < len(text):
            if self._hidden_until:
                closer = self._hidden_until.search(text, at)
                if not closer:
                    at = max(at, len(text) - _LONGEST_CLOSER)
                    break
                self._hidden_until = None
                at = closer.end()
            elif (after := self._step(text, at, final, out)) is None:
                break
            else:
                at = after
        self._held = "" if final else text[at:]
        return out

    def _step(self, text: str, at: int, final: bool, out: list[str | Break]) -> int | None:
        """Consumes something at `at` and says where it ended, or None if that is not yet known."""
        if not self._last and text[at].isspace():
            return _end_of(_BLANK, text, at)
        if self._after_token and text[at] == " " == self._last:
            return _end_of(_SPACE_RUN, text, at)
        for token in self._candidates(text[at]):
            found = token.whole.match(text, at)
            if not found and not token.begun.match(text, at):
                continue
            if not found and not final:
                return None
            if token in _MENTIONS:
                if found:
                    break
                continue
            if not found and text[at] not in "<[{" and "_" not in text[at:]:
                continue  # "NO" and "HEART" are words
            end = found.end() if found else len(text)
            quoted = self._span_closes(text, end, final)
            if quoted is None:
                return None
            if quoted:
                break
            self._after_token = True
            self._hidden_until = token.hides_until
            if token is _MORE:
                out.append(Break.MESSAGE)
                self._start_message()
            return end
        following = _TOKEN_START.search(text, at + 1)
        end = following.start() if following else len(text)
        for char in text[at:end]:
            self._code.push(char)
        out.append(text[at:end])
        self._last = text[end - 1]
        self._after_token = False
        return end

    def _candidates(self, char: str) -> tuple[_Token, ...]:
        if not self._last:
            return _LEADING.get(char, ())
        if self._code.in_block_content or (char in "NH" and _WORD_CHARACTER.match(self._last)):
            return ()
        return _ANYWHERE.get(char, ())

    def _span_closes(self, text: str, at: int, final: bool) -> bool | None:
        """Whether a token that ends at `at` is quoted as code, not just after a stray backtick."""
        ticks = self._code.open_span
        if not ticks:
            return False
        limit = at + _SPAN_LOOKAHEAD
        settled = final or len(text) >= limit
        for found in _TICKS_OR_LINE_END.finditer(text, at, limit):
            if found[0] == "\n":
                return False
            if len(found[0]) == ticks and (settled or found.end() < len(text)):
                return True
        return False if settled else None


def _end_of(run: re.Pattern[str], text: str, at: int) -> int:
    found = run.match(text, at)
    return found.end() if found else at
