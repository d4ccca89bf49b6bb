"""Finds loops, and what they control, by the names that control systems give their signals."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_ROLES = {
    "pv": ("pv", "processvalue", "meas", "measurement", "istwert"),
    "sp": ("sp", "sv", "wsp", "setpoint", "spt", "setp", "sollwert"),
    "op": ("op", "out", "output", "co", "mv", "cv", "cveu", "lmn", "stellgrad"),
    "mode": ("mode", "auto", "aut", "am", "automan", "man", "manual"),
}
"""In order of preference."""
_WORD = "|".join("[ _]?".join(word) if len(word) > 6 else word for words in _ROLES.values() for word in words)
_MARK = r"[\s._/\\:-]"
_PROPERTY = rf"(?:{_MARK}(?:cv|f_cv|value|val|actual))"
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<loop>.*?)(?:^|{_MARK}+|(?<=\d))(?P<word>{_WORD}){_PROPERTY}?",
        rf"(?P<word>{_WORD}){_MARK}+(?P<loop>.+)",
        rf"(?P<loop>.*[a-z])(?-i:(?<=[a-z])(?=[A-Z]))(?P<word>{_WORD})",
    )
]
_LONGEST_NAME = 300

_TYPES = {"F": "flow", "P": "pressure", "L": "level", "T": "temperature", "A": "analyser"}
_INSTRUMENT = re.compile(r"(?<![A-Z])([FPLTA])(?:D?[IRQF]{0,2}C[AVSZ]{0,2}|D?I?T)[\s._-]?\d")
_TYPE_WORDS = {"level": "level", "lvl": "level", "flow": "flow", "press": "pressure", "temp": "temperature"}


@dataclass(frozen=True, slots=True)
class LoopColumns:
    name: str
    pv: str | None = None
    op: str | None = None
    sp: str | float | None = None
    mode: str | None = None

    @property
    def columns(self) -> list[str]:
        return [one for one in (self.pv, self.op, self.sp, self.mode) if isinstance(one, str)]


def split_role(column: str) -> tuple[str, str] | None:
    """FIC101.PV as ("FIC101", "pv")."""
    for spelling in _SPELLINGS if len(column) < _LONGEST_NAME else ():
        if match := spelling.fullmatch(column.strip()):
            return match["loop"], re.sub("[ _]", "", match["word"].lower())
    return None


def find_loops(columns: Iterable[str]) -> list[LoopColumns]:
    """Every name that has one of a loop's signals. A loop that can be judged has `pv` and `op`."""
    found: dict[str, tuple[str, dict[str, str]]] = {}
    for column in columns:
        if parts := split_role(column):
            found.setdefault(parts[0].casefold(), (parts[0], {}))[1].setdefault(parts[1], column)
    return [_loop(name, words) for name, words in found.values()]


def _loop(name: str, words: dict[str, str]) -> LoopColumns:
    outputs = [word for word in _ROLES["op"] if word in words]
    measured = next((word for word in ("cv", "mv") if word in outputs), None)
    if measured and len(outputs) > 1 and not any(word in words for word in _ROLES["pv"]):
        # Beside another output, CV is the controlled variable and MV the measured value.
        words["pv"] = words.pop(measured)
    roles = {
        role: next((words[word] for word in known if word in words), None) for role, known in _ROLES.items()
    }
    return LoopColumns(name, **roles)


def means_manual(column: str) -> bool:
    """Whether a mode's name says that 1 is manual."""
    parts = split_role(column)
    return parts is not None and parts[1] in ("man", "manual")


def loop_type(name: str) -> str:
    """From the ISA letters, as in LIC101, or from a word. Empty if the name does not say."""
    if letters := _INSTRUMENT.findall(name.upper()):
        return _TYPES[letters[-1]]
    return next((kind for word, kind in _TYPE_WORDS.items() if word in name.lower()), "")
