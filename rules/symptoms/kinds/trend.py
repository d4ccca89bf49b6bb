"""Change per minute, from the mean of the window's older half to that of its newer half."""

import numpy as np

from ....core.scans import Floats
from ..kind import Kind
from ..ticks import Ticks
from ..windows import SLICES, Delay, Mean


class Trend:
    def __init__(self, window_s: float, tolerance: Floats) -> None:
        self._mean = Mean(window_s / 2, 2 * len(tolerance), SLICES // 2)
        self._delay = Delay(window_s / 2, 2 * len(tolerance), SLICES // 2)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        minutes = rows * 0.0 + ticks.now[:, None] / 60_000
        newer = self._mean.push(ticks, np.concatenate([rows, minutes], axis=1))
        change = newer - self._delay.push(ticks, newer)
        rise, run = change[:, : rows.shape[1]], change[:, rows.shape[1] :]
        return np.where(run > 0, rise / run, np.nan)


KIND = Kind(
    Trend, {-1: "falling", 0: "ok", 1: "rising"}, "changes by {value} a minute", calibrated=("tolerance",)
)
