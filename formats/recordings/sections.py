"""Exports made of one section for each series, rewritten line by line as a plain long form."""

import re
from collections.abc import Callable

from ...core.problems import InputError, Problem
from ..tables.delimited import split_line
from ..tables.text import tidy
from .header import TAG_NAME, VALUE_NAME, Rows, is_number, is_time_name, starts_as_sample
from .names import plain_key, split_unit
from .sources import PART_MARK

Rewriter = Callable[[list[str], int], list[str]]
"""Takes the cells of a line and its row number. Gives the new cells, or none to leave the line out."""

_TITLE = re.compile(
    r"(?:history|(?:tag|point|object|trend|signal|sensor|channel)(?: ?(?:name|id))?)"
    r" *[:=\t]\s*(?P<tag>[^\t]+)",
    re.IGNORECASE,
)
_NO_OTHER_SIGNAL = re.compile("val|wert|reading|time|date|status|qual|flag|^(?:|id|index|no|record)$")
_TRACE_VARIABLE = re.compile(r"\d+\.Variable")


def find_rewriter(name: str, rows: Rows) -> Rewriter | None:
    """`rows` are the file's first. None if it has no sections."""
    if any({"_time", "_value", "_field"} <= set(row) for row in rows[:5]):
        return _InfluxTables(name)
    if any(row and _TRACE_VARIABLE.fullmatch(row[0]) for row in rows):
        return _CodesysTrace()
    for place, row in enumerate(rows):
        if starts_as_sample(row):
            break
        if _is_header_of_one_value(row) and any(map(_title, rows[:place])):
            sample = next(filter(starts_as_sample, rows[place:]), [])
            numeric = [
                plain_key(column) for column, cell in zip(row, sample, strict=False) if is_number(cell)
            ]
            return _TitledSections(name) if all(map(_NO_OTHER_SIGNAL.search, numeric)) else None
    return None


def rewrite_line(rewriter: Rewriter, line: str, separator: str, row: int) -> str:
    """With tabs between the new cells."""
    cells = rewriter([tidy(cell) for cell in split_line(line, separator)], row) if line.strip() else []
    return "\t".join(cell.replace("\t", " ").replace('"', "'") for cell in cells)


class _InfluxTables:
    """Annotated CSV. Each table has its own header. All but the query's columns name the source."""

    _OWN = frozenset(("", "table", "_start", "_stop", "_time", "_value", "_field"))

    def __init__(self, name: str) -> None:
        self._name = name
        self._header: list[str] = []
        self._defaults: list[str] = []

    def __call__(self, cells: list[str], row: int) -> list[str]:
        if cells[0].startswith("#"):
            self._defaults = ["", *cells[1:]] if cells[0] == "#default" else self._defaults
            return []
        if {"_time", "_value", "_field"} <= set(cells):
            first, self._header = not self._header, cells
            return ["time", "tag", "sources", "value"] if first else []
        if "_time" in cells or {"error", "reference"} <= set(cells):
            message = "this table is an error report, or has no _field and _value"
            raise InputError(Problem(self._name, message, "Run the query again, for one kind of table.", row))
        if len(cells) < len(self._header) or any(cells[len(self._header) :]):
            return [" ".join(cells).strip()]  # to be reported as a row without a time
        named = dict(zip(self._header, self._defaults, strict=False))
        named |= {
            key: cell for key, cell in zip(self._header, cells, strict=False) if cell or key not in named
        }
        source = PART_MARK.join(named[key] for key in self._header if key not in self._OWN)
        return [named["_time"], named["_field"], source, named["_value"]]


class _CodesysTrace:
    """Settings as "key; value", and after "0.Variable; name" its samples as "; milliseconds; value"."""

    def __init__(self) -> None:
        self._tag = ""

    def __call__(self, cells: list[str], row: int) -> list[str]:
        if _TRACE_VARIABLE.fullmatch(cells[0]) and len(cells) > 1:
            first, self._tag = not self._tag, cells[1]
            return ["time [ms]", "tag", "value"] if first else []
        return [cells[1], self._tag, cells[2]] if self._tag and not cells[0] and len(cells) > 2 else []


class _TitledSections:
    """A title such as "history:Plant/theta1" names the tag whose times and values follow."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._keys: list[str] = []
        self._tag = ""
        self._unit = ""
        self._in_samples = False

    def __call__(self, cells: list[str], row: int) -> list[str]:
        if tag := _title(cells):
            self._tag, self._in_samples = tag, False
            return []
        if not starts_as_sample(cells) and _is_header_of_one_value(cells):
            return self._header(cells, row)
        self._in_samples |= bool(self._keys) and starts_as_sample(cells)
        if not self._in_samples or not any(cells):
            return []
        return [f"{self._tag} [{self._unit}]" if self._unit else self._tag, *cells]

    def _header(self, cells: list[str], row: int) -> list[str]:
        keys, first = [plain_key(cell) for cell in cells], not self._keys
        if not first and keys != self._keys:
            message = "a second header starts here, with other columns than the first"
            raise InputError(Problem(self._name, message, "Save each part in a file of its own.", row))
        value = next(place for place, key in enumerate(keys) if VALUE_NAME.fullmatch(key))
        cells[value], self._unit = split_unit(cells[value])
        self._keys, self._in_samples = keys, True
        return ["tag", *cells] if first else []


def _title(cells: list[str]) -> str:
    filled = [cell for cell in cells if cell]
    title = _TITLE.fullmatch("\t".join(filled)) if len(filled) <= 2 else None
    return title["tag"] if title else ""


def _is_header_of_one_value(cells: list[str]) -> bool:
    keys = [plain_key(cell) for cell in cells]
    values = sum(bool(VALUE_NAME.fullmatch(key)) for key in keys)
    return values == 1 and any(map(is_time_name, cells)) and not any(map(TAG_NAME.fullmatch, keys))
