"""Symptoms measured over healthy recordings, block by block, exactly as the diagnosis will measure them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.scans import Floats, Scans
from ...core.tags import Tags
from ..diagnosis.decisive import DecisiveRow
from ..ruleset import Unit
from ..symptoms.evaluator import UNUSABLE, SymptomEvaluator
from ..symptoms.table import Symptom
from ..symptoms.ticks import Flags, Millis, RowClock
from ..symptoms.windows import Codes
from ..tag_finder import TagFinder

_CELLS_AT_ONCE = 400_000
_MOST_ROWS_KEPT = 8000


@dataclass(frozen=True, slots=True)
class Healthy:
    """One healthy recording of one unit. `blocks` gives its scans afresh each time."""

    unit: Unit
    tags: Tags
    recorded: frozenset[str]
    blocks: Callable[[], Iterable[Scans]]

    def has(self, name: str) -> bool:
        """Whether the tag that the unit's tables mean by this name was recorded."""
        return TagFinder(self.tags).find(self.unit.prefix, name) in self.recorded


class Measured(NamedTuple):
    """A block of rows, with a column for each symptom. Values are NaN where the diagnosis would not judge."""

    now: Millis
    value: Floats
    nominal: Floats
    level: Codes
    running: Flags


def measure(symptoms: Sequence[Symptom], healthy: Healthy) -> Iterator[Measured]:
    # As the evidence of a decisive row, each symptom has a warm-up of its own and no steadiness gate.
    every = DecisiveRow((), "", dict.fromkeys((symptom.name for symptom in symptoms), frozenset()))
    unit = replace(healthy.unit, symptoms=tuple(symptoms), decisive=(every,), evidence_width=len(symptoms))
    evaluator, row_clock = SymptomEvaluator([unit], healthy.tags), RowClock()
    most = max(_CELLS_AT_ONCE // evaluator.sampler.input_count, 1)
    windows, rested_at = np.array([1000 * symptom.window_s for symptom in symptoms]), -np.inf
    for block in healthy.blocks():
        for start in range(0, len(block), most):
            scans, ticks = row_clock.advance(block[start : start + most])
            readings = evaluator.read(scans, ticks)
            resting = (readings.stopped | readings.outside | readings.lost)[:, 0]
            rested = np.maximum(
                np.maximum.accumulate(np.where(resting & ~ticks.gap, ticks.now, -np.inf)), rested_at
            )
            rested_at = rested[-1]
            usable = (readings.usable_level != UNUSABLE) & ~readings.missing
            usable &= (ticks.now - rested)[:, None] >= windows
            value, nominal = (np.where(usable, each, np.nan) for each in (readings.value, readings.nominal))
            yield Measured(
                ticks.now, value, nominal, np.where(usable, readings.level, np.int8(UNUSABLE)), ~resting
            )


class Thinned:
    """Keeps a long series at a bounded size, by joining neighbouring rows with `join` whenever it is full."""

    def __init__(self, join: Callable[[Floats, Floats], Floats] = lambda first, _: first) -> None:
        self._join = join
        self._stages: list[list[Floats]] = [[]]
        """Rows that wait for a neighbour, by how often they were joined. The last holds the rest."""

    def add(self, rows: Floats) -> None:
        for stage in self._stages[:-1]:
            rows = np.concatenate([*stage, rows])
            stage[:], rows = [rows[len(rows) // 2 * 2 :]], self._join(rows[0:-1:2], rows[1::2])
        self._stages[-1].append(rows)
        while sum(map(len, self._stages[-1])) > 2 * _MOST_ROWS_KEPT:
            rows = np.concatenate(self._stages[-1])
            self._stages[-1:] = [[rows[len(rows) // 2 * 2 :]], [self._join(rows[0:-1:2], rows[1::2])]]

    def rows(self) -> Floats:
        return np.concatenate([rows for stage in reversed(self._stages) for rows in stage])


class LongestRun:
    """The longest time for which each of several flags has stood without a break."""

    def __init__(self, width: int) -> None:
        self.seconds = np.zeros(width)
        self._off_at = np.full((1, width), np.nan)

    def restart(self) -> None:
        self._off_at[:] = np.nan

    def add(self, now: Millis, flags: Flags) -> None:
        self._off_at[np.isnan(self._off_at)] = now[0]
        off_at = np.maximum(np.maximum.accumulate(np.where(flags, -np.inf, now[:, None])), self._off_at)
        self._off_at = off_at[-1:].copy()
        self.seconds = np.maximum(self.seconds, (now[:, None] - off_at).max(axis=0) / 1000)
