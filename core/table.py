"""A table of text cells, and typed access to it that reports every problem."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeVar

from .numerals import AmbiguousNumber, parse_number, parse_switch
from .problems import Problem
from .tags import suggest

_Default = TypeVar("_Default")
_SHORT_FLAGS = {"y": True, "1": True, "x": True, "n": False, "0": False}


def column_key(name: str) -> str:
    """Columns match whatever their letter case or spacing."""
    return re.sub(r"\s+", "_", unicodedata.normalize("NFC", name).strip()).casefold()


_parse_number = lru_cache(maxsize=1024)(parse_number)
"""A large table repeats a few numbers, and its rows then share them."""


@dataclass(frozen=True, slots=True)
class Table:
    file: str
    columns: tuple[str, ...]
    cells: Sequence[tuple[str, ...]]
    """Trimmed text, one tuple for each row, as wide as `columns`."""
    row_numbers: Sequence[int]
    header_row: int = 1
    decimal: str = ""
    """The decimal mark that the table's other numbers show, which settles 1,234. Empty if they do not."""
    warnings: tuple[Problem, ...] = ()
    """What reading the file had to assume. `rows` passes them on."""

    @classmethod
    def of(cls, file: str, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> "Table":
        cells = [tuple("" if cell is None else str(cell).strip() for cell in row) for row in rows]
        return cls(file, tuple(columns), cells, range(2, len(cells) + 2))

    def rows(
        self, problems: list[Problem], required: Collection[str] = (), optional: Collection[str] | None = None
    ) -> Iterator["Row"]:
        """Yield the rows, or none if a required column is missing.

        With `optional` given, any other column draws a warning, since a misspelt one would be ignored.
        """
        problems.extend(warning for warning in self.warnings if warning not in problems)
        places = {column_key(name): place for place, name in enumerate(self.columns)}
        missing = [name for name in required if name not in places]
        for name in missing:
            remedy = f"Add it to the header, which has: {', '.join(self.columns[:20])}."
            problems.append(Problem(self.file, "this column is missing", remedy, self.header_row, name))
        if optional is not None:
            known = [*required, *optional]
            for name in self.columns:
                if name and column_key(name) not in known:
                    remedy = suggest(name, known, f"The columns are: {', '.join(known)}.")
                    message = "this column is not used"
                    problems.append(Problem(self.file, message, remedy, self.header_row, name, "warning"))
        if not missing:
            for number, cells in zip(self.row_numbers, self.cells, strict=True):
                yield Row(self.file, number, cells, places, problems, decimal=self.decimal)


TableSource = Callable[[str], Table | None]
"""Finds a plant's table by name, such as "symptoms". Raises InputError for a file that cannot be read."""


@dataclass(slots=True)
class Row:
    """A row being read. A wrong cell adds a problem, clears `ok` and reads as the default."""

    file: str
    row: int
    cells: tuple[str, ...]
    places: dict[str, int]
    problems: list[Problem]
    ok: bool = True
    decimal: str = ""

    def complain(
        self, column: str | None, message: str, remedy: str, severity: Literal["error", "warning"] = "error"
    ) -> None:
        self.problems.append(Problem(self.file, message, remedy, self.row, column, severity))
        self.ok = self.ok and severity != "error"

    def text(self, column: str, default: str = "", *, required: bool = False) -> str:
        """`column` is given as `column_key` spells it."""
        place = self.places.get(column)
        cell = "" if place is None else self.cells[place]
        if required and not cell:
            self.complain(column, "this cell is empty", "Fill it in.")
        return cell or default

    def number(
        self,
        column: str,
        default: _Default,
        *,
        required: bool = False,
        at_least: float | None = None,
        above: float | None = None,
    ) -> float | _Default:
        cell = self.text(column, required=required)
        if not cell:
            return default
        # A column of seconds may say so again: 40 s.
        digits = (
            re.sub(r"(?<=\d) ?s(?:ec)?$", "", cell)
            if column.endswith("_s") and "_per_" not in column
            else cell
        )
        try:
            value = _parse_number(digits, self.decimal)
        except AmbiguousNumber as doubt:
            self.complain(column, str(doubt), doubt.remedy)
            return default
        if value is None:
            self.complain(column, f"'{cell}' is not a number", "Write a plain number, such as 62.7.")
        elif at_least is not None and value < at_least:
            self.complain(column, f"{cell} is too small", f"Use {at_least:g} or more.")
        elif above is not None and value <= above:
            self.complain(column, f"{cell} is too small", f"Use a number above {above:g}.")
        else:
            return value
        return default

    def integer(self, column: str, default: int, *, required: bool = False, at_least: int = 0) -> int:
        value = self.number(column, default, required=required, at_least=at_least)
        if value != int(value):
            self.complain(column, f"{value:g} is not a whole number", "Round it.")
        return int(value)

    def flag(self, column: str, default: bool) -> bool:
        cell = self.text(column)
        if (flag := _SHORT_FLAGS.get(cell.lower(), parse_switch(cell))) is not None:
            return flag
        if cell:
            self.complain(column, f"'{cell}' is neither yes nor no", "Write yes or no.")
        return default

    def choice(self, column: str, choices: Collection[str], default: str) -> str:
        cell = self.text(column)
        for choice in choices:
            if choice.casefold() == cell.casefold():
                return choice
        if cell:
            self.complain(column, f"'{cell}' is not known", f"Use one of: {', '.join(choices)}.")
        return default
