"""Full swings that pass the tolerance on both sides of the moving mean."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ....core.scans import Floats
from ..kind import Band, Kind
from ..ticks import Ticks
from ..windows import Mean, Window, after, last, latch

if TYPE_CHECKING:
    from ..table import Symptom


class Cycles:
    def __init__(self, window_s: float, tolerance: Floats) -> None:
        self._tolerance = tolerance
        self._mean = Mean(window_s, len(tolerance))
        self._crossings = Window(window_s, len(tolerance), weighted=False)
        self._side = np.zeros((1, len(tolerance)), dtype=np.int8)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        mean = self._mean.push(ticks, rows)
        least = np.where(rows - mean > self._tolerance, np.int8(1), np.int8(-1))
        most = np.where(mean - rows > self._tolerance, np.int8(-1), np.int8(1))
        side = latch(self._side, least, most)
        crossed = side * after(self._side, side) < 0
        self._side = last(side)
        return self._crossings.push(ticks, crossed * 0.5) + mean * 0.0


def _band(symptom: Symptom, hysteresis: float) -> Band:
    # Cycles are counted in halves, and the count wobbles by one as the window slides.
    return Band(-np.inf, symptom.cycles - 0.25, min(1.0, symptom.cycles / 2))


KIND = Kind(
    Cycles,
    {0: "ok", 1: "oscillating"},
    "has swung {number} times",
    columns=("cycles",),
    band=_band,
    shown_band=lambda symptom: (None, symptom.cycles),
    uses_tolerance=True,
)
