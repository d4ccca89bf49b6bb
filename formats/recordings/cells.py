"""Cells of a recording, to values and qualities."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.numerals import AmbiguousNumber, decimal_marks, parse_number, parse_switch
from ...core.problems import InputError, Problem
from ...core.scans import Floats, Qualities, Quality
from ..tables.text import tidy
from .options import ReadOptions, Reconsider
from .qualities import is_quality_word, quality_of
from .quantities import split_quantity
from .stamps import Ints

NO_SAMPLE = math.nan
BAD_SAMPLE = math.inf
LARGEST = 9.9e37
"""Historians write the largest 32-bit float where they have no value, and instruments write 9.9E37."""

_MOST_NOTES = 20


@dataclass(slots=True)
class _Tally:
    row: int
    text: str
    count: int = 0


class CellReader:
    """Reads one file's cells, and keeps what they show about its decimal mark and what was wrong in them."""

    def __init__(self, name: str, options: ReadOptions, sample: Sequence[str]) -> None:
        self._name = name
        self._options = options
        parted = [split_quantity(cell) for cell in sample]
        numbers = [number for number, _ in parted]
        self._marks = decimal_marks(numbers)
        # One cell typed as 60,5 must not turn a column of 60.021 into thousands, nor the other way round.
        # Cells with units are judged apart too, since a spreadsheet leaves their marks as they were.
        for cells in (numbers, [number for number, unit in parted if unit]):
            shown = sum(bool(decimal_marks([cell])) for cell in cells)
            for mark in ".,":
                doubtful = sum(cell[-4:-3] == mark and not decimal_marks([cell]) for cell in cells)
                if doubtful > 4 * shown and (mark == "." or self._marks):
                    self._marks.add(mark)
        self.decimal = options.decimal or (next(iter(self._marks)) if len(self._marks) == 1 else "")
        self._doubt: tuple[int, str, str] | None = None
        self._words: dict[str, _Tally] = {}
        self._codes: dict[str, _Tally] = {}
        self._had_good: set[str] = set()
        self._units: dict[str, str] = {}

    def numbers(self, cells: Sequence[str], rows: Ints, column: str, *, tally: bool = True) -> Floats:
        """NO_SAMPLE for an empty cell and BAD_SAMPLE for anything else that is not a number."""
        other_mark, comma = ("." if self.decimal == "," else ","), self.decimal == ","
        self._units.clear()
        words: dict[str, float] = {}
        found: list[float] = []
        for cell in cells:
            if not cell:
                found.append(NO_SAMPLE)
                continue
            if cell not in words:
                try:
                    number = float(cell.replace(",", ".") if comma else cell)
                except ValueError:
                    number = math.nan
                if math.isfinite(number) and other_mark not in cell and "_" not in cell:
                    found.append(number)
                    continue
                text, unit = split_quantity(tidy(cell))
                words[cell] = self._number(text, int(rows[len(found)]), column)
                if unit:
                    self._units[cell] = unit
            found.append(words[cell])
        numbers = np.array(found, dtype=np.float64)
        if tally and (bad := np.flatnonzero(numbers == BAD_SAMPLE)).size:
            first = int(bad[0])
            self._words.setdefault(column, _Tally(int(rows[first]), cells[first])).count += len(bad)
        return numbers

    def units(self, cells: Sequence[str]) -> list[str]:
        """The unit in each of the cells that `numbers` has just read. Empty if none has one."""
        return [self._units.get(cell, "") for cell in cells] if self._units else []

    def qualities(
        self, cells: Sequence[str], rows: Ints, column: str, codes: Mapping[str, Quality]
    ) -> Qualities:
        known: dict[str, Quality] = {}
        for cell in dict.fromkeys(cells):
            quality = quality_of(tidy(cell), column, self._options.good_quality, codes)
            known[cell] = Quality.BAD if quality is None else quality
            if quality is Quality.GOOD and cell.strip():
                self._had_good.add(column)
            elif quality is not Quality.GOOD and column not in self._codes:
                self._codes[column] = _Tally(int(rows[cells.index(cell)]), cell)
            if quality is None and not self._codes[column].count:
                self._codes[column] = _Tally(int(rows[cells.index(cell)]), cell, 1)
        return np.array([known[cell] for cell in cells], dtype=np.uint8)

    def finish(self, notes: list[Problem]) -> None:
        if self._doubt and not self._options.decimal:
            row, column, text = self._doubt
            if not self.decimal and len(self._marks) == 1:
                raise Reconsider(decimal=self._marks.pop())
            if len(self._marks) != 1:
                remedy = "Name the decimal mark with --decimal comma or --decimal point."
                raise InputError(Problem(self._name, str(AmbiguousNumber(text)), remedy, row, column))
        if not self.decimal and self._marks == {","}:
            raise Reconsider(decimal=",")
        for column, words in list(self._words.items())[:_MOST_NOTES]:
            others = f" (and {words.count - 1:,} more)" if words.count > 1 else ""
            message = f"'{words.text.strip()[:60]}' is not a number and counts as a bad sample{others}"
            notes.append(Problem(self._name, message, "", words.row, column, "warning"))
        for column, code in list(self._codes.items())[:_MOST_NOTES]:
            if code.count or (column not in self._had_good and not is_quality_word(code.text)):
                message = f"the quality '{code.text.strip()[:60]}' was taken as bad"
                remedy = "If it means good, list the good ones with --good-quality."
                notes.append(Problem(self._name, message, remedy, code.row, column, "warning"))

    def _number(self, cell: str, row: int, column: str) -> float:
        if not cell:
            return NO_SAMPLE
        if self._options.words and (known := self._options.words.get(cell.lower())) is not None:
            return known
        self._marks |= decimal_marks([cell])
        try:
            number = parse_number(cell, self.decimal)
        except AmbiguousNumber:
            self._doubt = self._doubt or (row, column, cell)
            number = parse_number(cell, self.decimal or ".", trust=True)
        number = parse_switch(cell) if number is None else number
        return BAD_SAMPLE if number is None else float(number)
