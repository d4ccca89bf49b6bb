"""Compares a pattern of levels with the rows of a fault table."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..symptoms.table import Symptom
from ..symptoms.ticks import Flags
from ..symptoms.windows import Codes
from .faults import ANY, FaultRow

_REMEMBERED_PATTERNS = 64
_CODES = np.array([0, 1, 2, -2, -1], dtype=np.int8)
"""Each code at the place that it indexes."""


class Matcher:
    def __init__(self, symptoms: Sequence[Symptom], rows: Sequence[FaultRow], may_differ: int) -> None:
        self.rows = rows
        self._may_differ = may_differ
        self._columns = np.arange(len(symptoms))
        self._refuses = np.ones((len(rows), len(symptoms), 5), dtype=np.bool_)
        self._named = np.zeros((len(rows), len(symptoms)), dtype=np.bool_)
        for number, row in enumerate(rows):
            for column, symptom in enumerate(symptoms):
                self._refuses[number, column, list(row.allowed(symptom))] = False
                self._named[number, column] = row.cells[symptom.name] != ANY
        self._remembered: dict[bytes, tuple[int, ...]] = {}

    def differences(self, levels: Codes, known: Flags | None = None) -> Flags:
        """For each row and symptom, whether the cell refuses the level. A symptom not known fits any cell."""
        refused = self._refuses[:, self._columns, levels]
        return refused if known is None else refused & known

    def fitting(self, levels: Codes, known: Flags | None = None) -> tuple[int, ...]:
        """The numbers of the rows that fit an abnormal pattern best, if any fits well enough."""
        if known is not None:
            return self._search(levels, known)
        key = levels.tobytes()
        if key not in self._remembered:
            if len(self._remembered) >= _REMEMBERED_PATTERNS:
                self._remembered.clear()
            self._remembered[key] = self._search(levels, None)
        return self._remembered[key]

    def _search(self, levels: Codes, known: Flags | None) -> tuple[int, ...]:
        differs = self.differences(levels, known)
        distance: NDArray[np.intp] = differs.sum(axis=1)
        abnormal = levels != 0 if known is None else (levels != 0) & known
        # Leniency is for rows that explain something: else a short row would fit any small upset.
        explains = (self._named & ~differs & abnormal).any(axis=1)
        eligible = (distance == 0) | (explains & (distance <= self._may_differ))
        if not eligible.any():
            return ()
        return tuple(np.flatnonzero(eligible & (distance == distance[eligible].min())).tolist())

    def is_passing(self, levels: Codes, heading: Codes) -> bool:
        """Whether an abnormal pattern lies between faults, or is on its way to another verdict."""
        fitting = self.fitting(levels)
        fits, turning = set(self.names(fitting)), heading != levels
        if not fits and (turning & (levels != 0)).any():
            return True
        if len(fits) < 2 and not turning.any():
            return False
        distance = self.differences(levels)[fitting[0]].sum() if fits else 0
        if distance and len(fits) > 1:
            return True
        # Each level might stop anywhere between where it is and where it is heading.
        lowest, highest = np.minimum(levels, heading)[:, None], np.maximum(levels, heading)[:, None]
        at_best = (self._refuses | (lowest > _CODES) | (highest < _CODES)).all(axis=2).sum(axis=1)
        reachable = self.names(np.flatnonzero(at_best <= distance).tolist())
        return bool(turning.any()) and not fits.issuperset(reachable)

    def names(self, rows: Sequence[int]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.rows[number].fault for number in rows))
