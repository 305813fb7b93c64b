"""Word errors between two texts, ignoring case, punctuation and how numbers are written."""

import re

_SMALL = (  # noqa: SIM905
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen"
).split()
_TENS = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"]
_SCALES = [(10**9, "billion"), (10**6, "million"), (1000, "thousand"), (100, "hundred")]
_ORDINALS = {
    "one": "first",
    "two": "second",
    "three": "third",
    "five": "fifth",
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}


def words(text):
    text = re.sub(r"['’]|(?<=\d),(?=\d{3})", "", text.lower()).replace("%", " percent")
    text = re.sub(r"(\d+)(st|nd|rd|th)?", lambda match: f" {_spell(*match.groups())} ", text)
    return re.findall(r"[^\W_]+", text)


def word_errors(reference, heard):
    """Substitutions, insertions and deletions that turn `reference` into `heard`."""
    got = words(heard)
    row = list(range(len(got) + 1))
    for index, expected in enumerate(words(reference), 1):
        above, row = row, [index]
        for column, word in enumerate(got):
            row.append(min(above[column] + (word != expected), above[column + 1] + 1, row[-1] + 1))
    return row[-1]


def _spell(digits, ordinal):
    number = int(digits)
    is_year = 1100 <= number < 2000 and number % 100 >= 10
    spelt = _cardinal(number // 100) + _cardinal(number % 100) if is_year else _cardinal(number)
    if ordinal:
        spelt[-1] = _ORDINALS.get(spelt[-1], re.sub("y$", "ie", spelt[-1]) + "th")
    return " ".join(spelt)


def _cardinal(number):
    if number < 20:
        return [_SMALL[number]]
    if number < 100:
        head, rest = [_TENS[number // 10 - 2]], number % 10
    else:
        scale, name = next(pair for pair in _SCALES if number >= pair[0])
        head, rest = [*_cardinal(number // scale), name], number % scale
    return head + (_cardinal(rest) if rest else [])
