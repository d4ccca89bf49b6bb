"""The mean sign of a command, from -1 to 1, whatever its amplitude."""

import numpy as np

from ....core.scans import Floats
from ..kind import Kind
from ..ticks import Ticks
from ..windows import Mean


class Duty:
    def __init__(self, window_s: float, tolerance: Floats) -> None:
        self._mean = Mean(window_s, len(tolerance))

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        return self._mean.push(ticks, np.sign(rows))


def _too_wide(tolerance: float) -> tuple[str, str] | None:
    return ("a duty lies between -1 and 1", "Write a fraction: 0.04 for 4%.") if tolerance >= 1 else None


KIND = Kind(
    Duty,
    {-1: "negative", 0: "ok", 1: "positive"},
    "has a net duty of {number}",
    least=-1.0,
    most=1.0,
    tolerance_problem=_too_wide,
    calibrated=("tolerance",),
    has_direction=True,
    counts_pulses=True,
)
