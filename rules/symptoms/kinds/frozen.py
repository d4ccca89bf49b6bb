"""Highest less lowest over the window. At or below the tolerance, the source is frozen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ....core.scans import Floats
from ..folds import HIGHEST
from ..kind import Band, Kind
from ..ticks import Ticks
from ..windows import Window, after, last

if TYPE_CHECKING:
    from ..table import Symptom


class Range:
    """The row before always counts, so that one row alone is not frozen."""

    def __init__(self, window_s: float, tolerance: Floats) -> None:
        self._highest = Window(window_s, 2 * len(tolerance), HIGHEST)
        self._before = np.full((1, 2 * len(tolerance)), np.nan)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        both = np.concatenate([rows, -rows], axis=1)
        highest = np.fmax(self._highest.push(ticks, both), after(self._before, both))
        self._before = last(both)
        return highest[:, : rows.shape[1]] + highest[:, rows.shape[1] :]


def _band(symptom: Symptom, hysteresis: float) -> Band:
    return Band(float(np.nextafter(symptom.tolerance, np.inf)), np.inf, hysteresis * symptom.tolerance)


KIND = Kind(
    Range,
    {-1: "frozen", 0: "ok"},
    "has moved by {value}",
    columns=(),
    required=(),
    calibrated=("window_s",),
    band=_band,
    shown_band=lambda symptom: (symptom.tolerance, None),
)
