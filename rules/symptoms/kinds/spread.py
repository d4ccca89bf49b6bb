"""The standard deviation over the window."""

import numpy as np

from ....core.scans import Floats
from ..folds import MOMENTS, thirds
from ..kind import FIVE_LEVELS, Kind
from ..ticks import Ticks
from ..windows import Window


class Spread:
    def __init__(self, window_s: float, tolerance: Floats) -> None:
        self._window = Window(window_s, 3 * len(tolerance), MOMENTS)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        good = rows == rows
        moments = np.hstack([good, np.where(good, rows, 0.0), np.zeros_like(rows)])
        weight, _, squares = thirds(self._window.push(ticks, moments))
        return np.sqrt(squares / weight)


KIND = Kind(Spread, FIVE_LEVELS, "scatters by {value}", least=0.0, calibrated=("nominal", "tolerance"))
