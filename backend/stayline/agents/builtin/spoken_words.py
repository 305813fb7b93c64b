"""One spelling for the many that Whisper gives the same words."""

import re
from bisect import bisect_left

_TOKEN = re.compile(
    r"(?:(?<!\S)[-.])?\d+(?:[.,:/]\d+)*(?:(?:st|nd|rd|th)\b)?"
    r"|[ap]\. ?m\b|[^\W\d]+(?:['’][^\W\d]+)*",
    re.I,
)
_UNITS = "one two three four five six seven eight nine"
_TEENS = "ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen"
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
_NUMBERS = {word: n for n, word in enumerate(f"zero {_UNITS} {_TEENS}".split())} | {
    word: 10 * n for n, word in enumerate(_TENS.split(), 2)
}


class Words:
    """`text` has lower-case words, single spaces, digits for numbers and no punctuation."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._spans: list[tuple[int, int]] = []
        words: list[str] = []
        awaits_unit = False
        for token in _TOKEN.finditer(source):
            word, start = token[0].lower(), token.start()
            number = _NUMBERS.get(word)
            if number is None:
                word = re.sub(r"['’]|(?<=[ap])\. ?|,(?=\d{3}\b)", "", word)
            elif awaits_unit and 0 < number < 10:
                word, start = str(int(words.pop()) + number), self._spans.pop()[0]
            else:
                word = str(number)
            awaits_unit = number is not None and number >= 20
            words.append(word)
            self._spans.append((start, token.end()))
        self.text = " ".join(words)
        # Where each word begins in `text`.
        self.starts = [word.start() for word in re.finditer(r"\S+", self.text)]

    def pauses_before(self, start: int) -> bool:
        """Whether punctuation stands before the word at `text[start]`."""
        index = bisect_left(self.starts, start)
        return bool(self._source[self._spans[index - 1][1] : self._spans[index][0]].strip(" -"))

    def as_written(self, start: int, end: int) -> str:
        """What the user wrote for `text[start:end]`, with any symbols such as "$" and "%"."""
        first, after = bisect_left(self.starts, start), bisect_left(self.starts, end)
        if first >= after:
            return ""
        left = self._spans[first - 1][1] if first else 0
        right = self._spans[after][0] if after < len(self._spans) else None
        return inert(self._source[left:right]).strip(" ,.;:!?-")


def inert(text: str) -> str:
    """The user's words must not act as a comment, which would split or hide the reply."""
    return " ".join(re.sub("<(?=![-–—])", "< ", text).split())
