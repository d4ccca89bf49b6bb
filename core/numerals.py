"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

_LONGEST = 64
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_TYPOGRAPHY |= str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
# A spreadsheet saves TRUE and FALSE in its own language.
_TRUE = "true on yes wahr vrai verdadero vero verdadeiro waar prawda adevărat истина"
_FALSE = "false off no falsch faux falso onwaar fałsz fals ложь"
_SWITCHES: dict[str, bool] = {word: word in _TRUE.split() for word in f"{_TRUE} {_FALSE}".split()}


class AmbiguousNumber(ValueError):
    """A number such as 1,234, whose mark may part decimals or thousands."""

    def __init__(self, text: str) -> None:
        whole, fraction = re.sub("[.,]", "", text), text.replace(",", ".")
        super().__init__(f"'{text}' may mean {fraction} or {whole}")
        self.remedy = f"Write {text}0 for the first, or {whole} for the second."


def parse_number(text: str, decimal: str = "", *, trust: bool = False) -> float | None:
    """The finite number that `text` spells, or None.

    `decimal` is the mark that the file's other numbers show. 1,234 is ambiguous unless that is a comma,
    and so is 1.234 if it is. With `trust`, the mark that is not `decimal` parts thousands instead.
    """
    text = _plain(text)
    if len(text) > _LONGEST:
        return None
    if (either := _EITHER.fullmatch(text)) and either[1] != (decimal or "."):
        if not (trust and decimal):
            raise AmbiguousNumber(text)
        text = text.replace(either[1], "")
    elif not _PLAIN.fullmatch(text):
        if not (grouped := _GROUPED.fullmatch(text)):
            return None
        text = text.replace(grouped[1], "")
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def parse_switch(text: str) -> bool | None:
    return _SWITCHES.get(text.lower())


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells show beyond doubt."""
    marks: set[str] = set()
    for cell in cells:
        if len(cell) > _LONGEST or ("," not in cell and "." not in cell):
            continue
        text = _plain(cell)
        if _PLAIN.fullmatch(text):
            if not _EITHER.fullmatch(text):
                marks.add("," if "," in text else ".")
        elif (grouped := _GROUPED.fullmatch(text)) and grouped[2]:
            marks.add(grouped[2])
    return marks


def _plain(text: str) -> str:
    text = text.translate(_TYPOGRAPHY).strip()
    # Some databases print the sign last.
    return "-" + text[:-1] if text.endswith("-") and text[:1].isdigit() else text
