"""Which rows of a fault table some pattern fits together, without a matrix of every pair of rows."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Masks = NDArray[np.uint8]
"""A row for each row of a fault table, a column for each symptom, a bit for each level that fits."""

OK = 1 << 2
"""The bit of the level `ok`."""


class RowSets:
    """Compares one row of a fault table with all earlier rows at once.

    A set of rows is an integer with a bit for each row, so that memory grows only with the table's size.
    """

    def __init__(self, masks: Masks, faults: Sequence[str]) -> None:
        self._masks = masks
        self._sharing: list[dict[int, int]] = [{} for _ in masks.T]
        numbers: dict[str, int] = {}
        self._faults = [numbers.setdefault(fault, len(numbers)) for fault in faults]
        as_array = np.array(self._faults)
        self._rows_of: Callable[[int], int] = lru_cache(256)(lambda fault: _as_set(as_array == fault))

    def sharing(self, row: int, levels: int = 0xFF) -> list[int]:
        """For each symptom, the rows whose cell has one of `levels` in common with this row's."""
        cells = (self._masks[row] & levels).tolist()
        for column, (known, cell) in enumerate(zip(self._sharing, cells, strict=True)):
            if cell not in known:
                known[cell] = _as_set(self._masks[:, column] & cell != 0)
        return [known[cell] for known, cell in zip(self._sharing, cells, strict=True)]

    def of_other_faults(self, row: int, rows: int) -> int:
        return rows and rows & ~self._rows_of(self._faults[row])

    def one_for_each_fault(self, rows: int) -> Iterator[int]:
        while rows:
            yield (row := _first(rows))
            rows = self.of_other_faults(row, rows)


def before(row: int) -> int:
    return (1 << row) - 1


def members(rows: int) -> Iterator[int]:
    while rows:
        yield _first(rows)
        rows &= rows - 1


def _first(rows: int) -> int:
    return (rows & -rows).bit_length() - 1


def _as_set(chosen: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(chosen, bitorder="little").tobytes(), "little")
