"""A recording's first samples, column by column, from which its layout is judged."""

import re
from collections.abc import Collection

from ...core.problems import InputError, Problem
from ...core.tags import suggest
from .header import Header, Rows, is_number
from .names import plain_key

Places = Collection[int | None]

_QUANTITY = re.compile(r"\W*\d[\d.,]*(?:[ %°\"].{0,8})?")


class Preview:
    """Columns are known by their place, counted from 0. `keys` are their names without unit or marks."""

    def __init__(self, file: str, rows: Rows, header: Header) -> None:
        self.file = file
        self.header = header
        self.written = _trimmed(rows[header.row]) if header.row < header.first_sample else []
        """The header's row as the file has it, if it has one."""
        self.names = _trimmed(header.names)
        width = len(self.names)
        self.keys = [plain_key(name) for name in self.names]
        self.units = padded(header.units, width)
        below = (padded(row, width) for row in rows[header.first_sample :])
        self.rows = [row for row in below if any(row) and row != padded(self.written, width)]
        self.above = [padded(row, width) for row in rows[: header.row] if any(row)]

    def cells(self, place: int) -> list[str]:
        """Those that are filled."""
        return [row[place] for row in self.rows if row[place]]

    def columns(self, taken: Places) -> dict[int, tuple[str, list[str]]]:
        """The name and cells of each column that is not taken."""
        return {
            place: (name, self.cells(place)) for place, name in enumerate(self.names) if place not in taken
        }

    def named(self, pattern: re.Pattern[str], taken: Places) -> list[int]:
        """The columns with such a name: first those that are filled, and with words rather than an id."""
        places = [
            place for place, key in enumerate(self.keys) if pattern.fullmatch(key) and place not in taken
        ]
        return sorted(places, key=lambda place: (not self.cells(place), self.keys[place].endswith("id")))

    def has_words_only(self, place: int) -> bool:
        cells = set(self.cells(place))
        return bool(cells) and not any(is_number(cell) or _QUANTITY.fullmatch(cell) for cell in cells)

    def place(self, column: str, option: str) -> int:
        """Of the column that an option names."""
        if column in self.names:
            return self.names.index(column)
        if (key := plain_key(column)) in self.keys:
            return self.keys.index(key)
        remedy = suggest(column, self.names, f"The header has: {', '.join(self.names[:20])}.")
        raise self.error(f"there is no column '{column}', which {option} names", remedy)

    def error(self, message: str, remedy: str, place: int | None = None) -> InputError:
        column = None if place is None else self.names[place]
        return InputError(Problem(self.file, message, remedy, self.header.row + 1, column))

    def warning(self, message: str, remedy: str) -> Problem:
        return Problem(self.file, message, remedy, self.header.row + 1, None, "warning")


def padded(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((place + 1 for place, cell in enumerate(row) if cell), default=0)]
