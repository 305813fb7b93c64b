"""Turns one sentence of Markdown into the words that a voice should say."""

import re

from markdown_it import MarkdownIt

# Links are left to the patterns below, because a long sentence may be cut inside one.
# HTML stays off: it is text like any other.
_MARKDOWN = MarkdownIt("zero").enable(
    ["backticks", "emphasis", "entity", "escape", "strikethrough"]
)
_INLINE_MARK = re.compile(r"[`*_~\\&]")
_PRONOUNCEABLE = re.compile(r"[^\W_]")

# Marks inside code are content. Control characters, which no reply holds, stand in for them.
_MARKS, _STAND_INS = "*_~[]|#>", "\x01\x02\x03\x04\x05\x06\x07\x08"
_PROTECT = str.maketrans(_MARKS, _STAND_INS)
_RESTORE = str.maketrans(_STAND_INS, _MARKS)

PICTURES = (
    "\u2022\u203c\u2049\u20e3\u231a\u231b\u23e9-\u23fa\u2500-\u266c\u2670-\u27bf\u2b00-\u2bff"
    "\ufe0e\ufe0f\ufffd\U0001f000-\U0001faff\U000e0020-\U000e007f"
)
# Chinese and Japanese put no space after an address.
NOT_IN_ADDRESS = r'\s<>"`|\u2014\u2018-\u201f\u3000-\u9fff\uff00-\uffef'

# In a table's cell or between numbers, a picture is the content.
_MEANINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?<=\|) ?[✅✓✔☑]\ufe0f? ?(?=\||$)", " yes "),
        (r"(?<=\|) ?[❌❎✕✖✗✘]\ufe0f? ?(?=\||$)", " no "),
        *(
            (rf"(?<=\d) ?[{pictures}]\ufe0f? ?(?=\d)", f" {sign} ")
            for pictures, sign in (("➕", "+"), ("➖", "−"), ("✕✖", "×"), ("➗", "÷"))
        ),
    )
]
_PRODUCT = re.compile(r"(?<=\d) ?\* ?(?=\d)")
_OPERATOR = re.compile(r"(?<=\d)\*\*?(?=[A-Za-z0-9(])|(?<=[A-Za-z)])\*\*?(?=\d)")
_TARGET = r"""\]\((?:<[^<>]*>|(?:[^\s()]|\([^\s()]*\))*)(?: "[^"]*"| '[^']*')?\)"""
_LINK = re.compile(rf"!?\[((?:[^\[\]]|\[[^\[\]]*\])*+){_TARGET}")
_LINK_END = re.compile(_TARGET)
_ADDRESS = re.compile(
    rf"(<)?(?:(?:https?|ftp|wss?)://(?:[^/@{NOT_IN_ADDRESS}]*@)?(?:www\.)?|(?<![\w.@])www\.)"
    rf"(?P<site>(?:(?![{NOT_IN_ADDRESS}])[\w.-])*[^\W_](?<![{NOT_IN_ADDRESS}]))"
    rf"(?:[:/?#](?:\([^\s()]*\)|[^(){NOT_IN_ADDRESS}])*(?<![.,;:!?'\]*]))?(?(1)>)",
    re.IGNORECASE,
)
_CLEAN_UP = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (rf" ?(?:[{PICTURES}]\u200d?)++(?=[.,;:!?])", ""),
        (rf"\ufe0f?\u20e3|(?:[{PICTURES}]\u200d?)+|<br ?/?>", " "),
        # Emphasis that began or ends in another sentence, and marks that close nothing.
        (r"(?<![ *])\*++|(?<!\*)\*++(?! )|(?<!\w)_++|(?<!_)_++(?!\w)|~~+|`+", ""),
        (r"^>+(?=[^\W\d])| #+$|^[ |]+|[ |]+$", ""),
        (r"(?<=[.,;:!?]) ?\|[ |]*", " "),
        (r" ?\|[ |]*", ", "),
    )
]


def spoken_form(markdown: str) -> str:
    """What to say for one line or sentence; empty if there is nothing to pronounce."""
    if not markdown.isascii():
        for pattern, replacement in _MEANINGS:
            markdown = pattern.sub(replacement, markdown)
    if not _PRONOUNCEABLE.search(markdown):
        return ""
    # Markdown would read 3*4*5 as 345 with an emphasised 4.
    text = _PRODUCT.sub(" × ", markdown)
    text = _OPERATOR.sub(lambda stars: _protect_operator(stars, text), text)
    if _INLINE_MARK.search(text):
        text = "".join(
            token.content.translate(_PROTECT) if token.type == "code_inline" else token.content
            for token in _MARKDOWN.parseInline(text)[0].children or ()
        )
    if "](" in text:
        text = _LINK_END.sub("", _LINK.sub(r"\1", _LINK.sub(r"\1", text)))
    text = _ADDRESS.sub(r"\g<site>", text)
    for pattern, replacement in _CLEAN_UP:
        text = pattern.sub(replacement, text)
    text = " ".join(text.translate(_RESTORE).split())
    return text if _PRONOUNCEABLE.search(text) else ""


def _protect_operator(stars: re.Match[str], text: str) -> str:
    """Keeps the star of 2*x, unless it closes emphasis, as in *5*th."""
    closes_emphasis = re.search(r"(?:^|[ (])\*+[^ *]", text[: stars.start()])
    return stars[0] if closes_emphasis else stars[0].translate(_PROTECT)
