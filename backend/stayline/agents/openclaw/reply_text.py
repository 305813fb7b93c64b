"""The gateway sends a reply's whole text again and again, and may rewrite it. Speech only grows."""

import re

_WHOLE_SENTENCES = re.compile(r".*(?:[.!?]\s|[。！？\n])", re.DOTALL)


class ReplyText:
    def __init__(self) -> None:
        self.preambles: list[str] = []
        self._passed_on = ""

    def advance(self, text: str) -> str:
        """What `text` and the preambles add to all that was returned before."""
        whole = self._with_preambles(text)
        before = self._passed_on
        if before.startswith(whole):
            return ""
        self._passed_on = whole
        if whole.startswith(before):
            return whole[len(before) :]
        # Nothing can be unsaid, so go on from the first sentence that changed.
        same = next(index for index, sign in enumerate(before) if sign != whole[index])
        kept = _WHOLE_SENTENCES.match(whole, 0, same)
        return "\n\n" + whole[kept.end() if kept else 0 :].lstrip()

    def _with_preambles(self, text: str) -> str:
        # The stream has only those that came slowly, the transcript has all. After a crash the
        # reply must read the same from either.
        for preamble in self.preambles:
            if f"{preamble}\n\n".startswith(text):
                text = ""
            text = text.removeprefix(f"{preamble}\n\n")
        return "\n\n".join([*self.preambles, text])
