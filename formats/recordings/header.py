"""Which of a recording's first rows names the columns, and where the samples begin."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ...core.numerals import parse_number
from ...core.problems import InputError, Problem
from ..tables.files import unguard
from .names import plain_key, split_unit
from .options import ReadOptions
from .quantities import split_quantity
from .spellings import spelling_of

Rows = list[list[str]]

_TIME_NAME = re.compile(
    r"(?:utc|local|unix|epoch|elapsed|rel|relative|sample|source|sim|log)?"
    r"(?:t|ts|tstamp|times?|timestamp|datetime|dateandtime|date|timestring|epoch|unix|elapsed|seconds|minutes|hours"
    r"|zeit|zeitstempel|datum|uhrzeit|temps|heure|horodatage|tiempo|fecha|hora|tempo|timp|ora|tijd|czas|время|时间)"
    r"(?:utc|local|ns|us|ms|s|secs?|seconds|min|minutes|h|hours)?"
)
_TIME_AXIS = re.compile(r"x(?:[ -]?axis)? ?[(\[][mµμun]?s[)\]]", re.IGNORECASE)
TAG_NAME = re.compile(
    r"(?:tag|var|variable|point|item|signal|channel|sensor|entity|statistic|datapoint)(?:name|path|id)?"
    r"|name|nodeid|valueid|objectname|metric|field|messstelle|datenpunkt"
)
VALUE_NAME = re.compile(
    r"(?:var|tag|real|float|double|int|bool|process|present|object)?(?:value|val)y?|(?:mess)?wert|valeur|valore?"
    r"|valoare|waarde|wartość|значение|reading"
)
UNPARTED = "Name what parts the cells with --separator. If a spreadsheet saved the file, use the original."
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[°%/³²].*|-|units?|hh:mm.*|[mk]?(?:s|m|g|v|a|w|pa|bar|hz|nm)|k|c|rpm|deg ?[cf]"
)
_ROWS_JUDGED = 50
_CELLS_JUDGED = 200


@dataclass(frozen=True, slots=True)
class Header:
    """What the rows above the samples say about the columns. Rows are counted from 0."""

    row: int
    first_sample: int
    names: list[str]
    """A column without a name is no tag."""
    units: list[str] = field(default_factory=list)
    settled: dict[str, Any] = field(default_factory=dict)
    """Reading options that the file itself gives."""
    has_qualities: bool = True
    """False for a format that has no quality columns, whatever its columns are called."""


def is_number(cell: str) -> bool:
    """With or without a unit."""
    return parse_number(split_quantity(cell)[0], ".", trust=True) is not None


def is_time_name(column: str) -> bool:
    return bool(_TIME_NAME.fullmatch(plain_key(column)) or _TIME_AXIS.fullmatch(column))


def is_units(row: list[str]) -> bool:
    cells = [cell.lower() for cell in row if cell]
    units = sum(len(cell) <= 12 and bool(_UNIT.fullmatch(cell)) and not split_unit(cell)[1] for cell in cells)
    return units > 0 and units * 2 >= len(cells)


def starts_as_sample(row: list[str]) -> bool:
    return any(map(spelling_of, row[:3])) or any(map(is_number, row[:1]))


def find_header(name: str, rows: Rows, options: ReadOptions) -> Header:
    """For a file of no known format. `rows` are its first, as trimmed cells."""
    search = _Search(name, rows, options)
    header, first = search.by_time_name() or search.by_likeness()
    first = next(
        (row for row in search.filled if header < row < first and starts_as_sample(rows[row])), first
    )
    if first == len(rows):
        if len(search.filled) > 2 and all(_width(row) <= 1 for row in rows):
            raise InputError(Problem(name, "each row has only one cell", UNPARTED))
        message = "there are no samples below the header"
        raise InputError(Problem(name, message, "Export a span of time that has some.", header + 1))
    units = next((row for row in rows[header + 1 : first] if is_units(row)), [])
    return Header(
        header, first, [unguard(cell) for cell in rows[header]], [unit.strip("[]()") for unit in units]
    )


class _Search:
    """Two ways to find the header. Each gives its row and the first sample's."""

    def __init__(self, name: str, rows: Rows, options: ReadOptions) -> None:
        self._name = name
        self._rows = rows
        self._time_key = plain_key(options.time_column[0]) if options.time_column else None
        self.filled = {place: row[:_CELLS_JUDGED] for place, row in enumerate(rows) if any(row)}
        numeric = [row for row in self.filled.values() if any(map(is_number, row))][-_ROWS_JUDGED:]
        stamps = Counter(place for row in numeric for place, cell in enumerate(row) if spelling_of(cell))
        self._stamp_columns = [place for place, count in stamps.items() if count * 2 > len(numeric)]
        self._has_numbers = bool(numeric)
        self._samples = [place for place, row in self.filled.items() if self._is_sample(row)]
        widths = sorted(_width(rows[place]) for place in self._samples)
        self._usual_width = widths[len(widths) // 2] if widths else 0

    def by_time_name(self) -> tuple[int, int] | None:
        """Details above the table may hold numbers and dates too, so a row that names the time wins."""
        places = list(self.filled)
        named = [place for place in places[:-1] or places if self._may_be_header(place)]
        if not named:
            return None
        first = next((place for place in self._samples if place > named[0]), len(self._rows))
        nearest_first = [place for place in reversed(named) if place < first]
        return max(nearest_first, key=lambda place: not is_units(self._rows[place])), first

    def by_likeness(self) -> tuple[int, int]:
        full = (p for p in self._samples if self._stamp_columns or _width(self._rows[p]) >= self._usual_width)
        first = next(full, len(self._rows))
        above = [place for place, row in self.filled.items() if place < first and not self._has_stamp(row)]
        if not above:
            message = "no row above the samples names the columns"
            raise InputError(
                Problem(self._name, message, "Add a header row with the tags' names.", first + 1)
            )
        return max(reversed(above), key=lambda place: _likeness_to_header(self._rows[place])), first

    def _may_be_header(self, place: int) -> bool:
        row = self.filled[place]
        if not self._names_time(row) or any(map(spelling_of, row)):
            return False
        is_detail = self._usual_width <= 2 and all(map(is_number, row[1:2]))  # such as "Time,10"
        return _width(self._rows[place]) >= max(2, self._usual_width - 1) and not is_detail

    def _is_sample(self, row: list[str]) -> bool:
        if not self._has_numbers:
            return any(map(spelling_of, row))
        timed = self._has_stamp(row) if self._stamp_columns else not self._names_time(row)
        return timed and any(map(is_number, row))

    def _names_time(self, row: list[str]) -> bool:
        if self._time_key is None:
            return any(map(is_time_name, row))
        return bool(self._time_key) and self._time_key in map(plain_key, row)

    def _has_stamp(self, row: list[str]) -> bool:
        return any(place < len(row) and spelling_of(row[place]) for place in self._stamp_columns)


def _width(row: list[str]) -> int:
    return sum(map(bool, row))


def _likeness_to_header(row: list[str]) -> tuple[bool, int, bool]:
    """Rows of units, ranges and descriptions may stand beside the one with the tags' names."""
    words = {cell for cell in row if cell and not is_number(cell)}
    return not is_units(row), len(words), bool(TAG_NAME.fullmatch(plain_key(row[0])))
