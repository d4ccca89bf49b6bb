"""Which of a recording's first rows names the columns, and where the samples begin."""

import re
from collections import Counter

from ...core.numerals import parse_number
from ...core.problems import InputError, Problem
from .names import name_key, split_unit
from .options import ReadOptions
from .spellings import spelling_of

TIME_NAME = re.compile(
    r"(?:utc|local|unix|epoch|elapsed|rel|relative|sample|source|sim|log)?"
    r"(?:t|ts|tstamp|times?|timestamp|datetime|dateandtime|date|timestring|epoch|unix|elapsed|seconds|minutes|hours"
    r"|zeit|zeitstempel|datum|uhrzeit|temps|heure|horodatage|tiempo|fecha|hora|tempo|timp|ora|tijd|czas|время|时间)"
    r"(?:utc|local|ns|us|ms|s|secs?|seconds|min|minutes|h|hours)?"
)
TAG_NAME = re.compile(
    r"(?:tag|var|variable|point|item|signal|channel|sensor)(?:name|path|id)?|name|nodeid|metric|field"
    r"|messstelle|datenpunkt"
)
UNPARTED = "Name what parts the cells with --separator. If a spreadsheet saved the file, use the original."
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[°%/³²].*|-|units?|hh:mm.*|[mk]?(?:s|m|g|v|a|w|pa|bar|hz|nm)|k|c|rpm|deg ?[cf]"
)


def is_number(cell: str) -> bool:
    return parse_number(cell, ".", trust=True) is not None


def find_header(name: str, rows: list[list[str]], options: ReadOptions) -> tuple[int, int]:
    """The places of the header and of the first row of samples."""
    filled = [(place, row[:200]) for place, row in enumerate(rows) if any(row)]
    numeric = [row for _, row in filled if any(map(is_number, row))]
    stamps = Counter(p for row in numeric[-50:] for p, cell in enumerate(row) if spelling_of(cell))
    stamped = [place for place, count in stamps.items() if count * 2 > len(numeric[-50:])]

    def names_time(cell: str) -> bool:
        key = name_key(split_unit(cell)[0])
        if options.time_column:
            return bool(key) and key == name_key(split_unit(options.time_column[0])[0])
        return bool(TIME_NAME.fullmatch(key))

    def has_stamp(row: list[str]) -> bool:
        return any(place < len(row) and spelling_of(row[place]) for place in stamped)

    def is_data(row: list[str]) -> bool:
        if stamped:
            return has_stamp(row) and any(map(is_number, row))
        return any(map(is_number, row)) and not any(map(names_time, row))

    # Details above the table may hold numbers and dates too, so a row that names the time wins.
    named = [
        place
        for place, row in filled[:-1] or filled
        if any(map(names_time, row)) and sum(map(bool, row)) > 1 and not any(map(spelling_of, row))
    ]
    data = [place for place, row in filled if is_data(row) or (not numeric and any(map(spelling_of, row)))]
    typical = sorted(sum(map(bool, rows[place])) for place in data)[len(data) // 2] if data else 0
    named = [place for place in named if sum(map(bool, rows[place])) >= typical - 1]
    named = [place for place in named if not all(is_number(c) for c in rows[place][1:2]) or typical > 2]
    if named:
        first = next((place for place in data if place > named[0]), len(rows))
        header = max(reversed([p for p in named if p < first]), key=lambda p: not is_units(rows[p]))
    else:
        first = next((p for p in data if stamped or sum(map(bool, rows[p])) >= typical), len(rows))
        above = [place for place, row in filled if place < first and not has_stamp(row)]
        if not above:
            message = "no row above the samples names the columns"
            raise InputError(Problem(name, message, "Add a header row with the tags' names.", first + 1))
        header = max(reversed(above), key=lambda place: _likeness_to_header(rows[place]))
    early = (place for place, row in filled if header < place < first and _starts_as_data(row))
    first = next(early, first)
    if first == len(rows) and len(filled) > 2 and all(sum(map(bool, row)) == 1 for _, row in filled):
        raise InputError(Problem(name, "each row has only one cell", UNPARTED))
    if first == len(rows):
        message = "there are no samples below the header"
        raise InputError(Problem(name, message, "Export a span of time that has some.", header + 1))
    return header, first


def is_units(row: list[str]) -> bool:
    cells = [cell.lower() for cell in row if cell]
    units = sum(len(cell) <= 12 and bool(_UNIT.fullmatch(cell)) and not split_unit(cell)[1] for cell in cells)
    return units > 0 and units * 2 >= len(cells)


def _likeness_to_header(row: list[str]) -> tuple[bool, int, bool]:
    """Rows of units, ranges and descriptions may stand beside the one with the tags' names."""
    words = {cell for cell in row if cell and not is_number(cell)}
    return not is_units(row), len(words), bool(TAG_NAME.fullmatch(name_key(row[0])))


def _starts_as_data(row: list[str]) -> bool:
    return any(map(spelling_of, row[:3])) or is_number(row[0])
