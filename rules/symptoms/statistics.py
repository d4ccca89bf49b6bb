"""What each kind of symptom makes of its samples. NaN goes in for a bad sample and comes out for no value."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...core.scans import Floats
from .ticks import Ticks
from .windows import Delay, Mean, Window, after, last, latch

_ROUGHNESS_OF_NOISE = 1.954
"""The mean size of the second differences of white noise whose standard deviation is 1."""
_SIGMAS_OF_NOISE = 2.5
_FEWEST_ROWS_FOR_NOISE = 5


class Statistic(Protocol):
    def push(self, ticks: Ticks, rows: Floats) -> Floats: ...


class Level(Mean):
    def __init__(self, window_s: float, tolerance: Floats) -> None:
        super().__init__(window_s, len(tolerance))


class Duty(Level):
    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        return super().push(ticks, np.sign(rows))


class Spread:
    """The standard deviation."""

    def __init__(self, window_s: float, tolerance: Floats) -> None:
        self._mean = Mean(window_s, 2 * len(tolerance))

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        moments = self._mean.push(ticks, np.concatenate([rows, rows * rows], axis=1))
        mean, square = moments[:, : rows.shape[1]], moments[:, rows.shape[1] :]
        return np.sqrt(np.maximum(square - mean * mean, 0.0))


class Trend:
    """Change per minute, from the mean of the window's older half to that of its newer half."""

    def __init__(self, window_s: float, tolerance: Floats) -> None:
        self._mean = Mean(window_s / 2, 2 * len(tolerance))
        self._delay = Delay(window_s / 2, 2 * len(tolerance))

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        minutes = rows * 0.0 + ticks.now[:, None] / 60_000
        newer = self._mean.push(ticks, np.concatenate([rows, minutes], axis=1))
        change = newer - self._delay.push(ticks, newer)
        rise, run = change[:, : rows.shape[1]], change[:, rows.shape[1] :]
        return np.where(run > 0, rise / run, np.nan)


class Range:
    """Highest less lowest, with the row before always counted, so that one row alone is not "frozen"."""

    def __init__(self, window_s: float, tolerance: Floats) -> None:
        self._highest = Window(window_s, 2 * len(tolerance), np.fmax, np.nan, weighted=False)
        self._before = np.full((1, 2 * len(tolerance)), np.nan)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        both = np.concatenate([rows, -rows], axis=1)
        highest = np.fmax(self._highest.push(ticks, both), after(self._before, both))
        self._before = last(both)
        return highest[:, : rows.shape[1]] + highest[:, rows.shape[1] :]


class Cycles:
    """Full swings that pass the tolerance on both sides of the moving mean."""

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


STATISTICS: dict[str, Callable[[float, Floats], Statistic]] = {
    "level": Level,
    "duty": Duty,
    "spread": Spread,
    "trend": Trend,
    "frozen": Range,
    "oscillation": Cycles,
}


class Movement:
    """How far a mean has moved in one window: zero if its samples' noise explains that, NaN if unknown."""

    def __init__(self, window_s: float, width: int) -> None:
        self._window_ms = window_s * 1000
        self._delay = Delay(window_s, width)
        self._roughness = Mean(window_s, width)
        self._sample = self._step = np.full((1, width), np.nan)

    def push(self, ticks: Ticks, samples: Floats, means: Floats) -> Floats:
        step = samples - after(self._sample, samples)
        # Second differences, so that a steady ramp is not taken for noise.
        roughness = self._roughness.push(ticks, np.abs(step - after(self._step, step)))
        self._sample, self._step = last(samples), last(step)
        rows = self._window_ms / ticks.period[:, None]
        noise = roughness * np.where(
            rows < _FEWEST_ROWS_FOR_NOISE, 0, np.sqrt(2 / rows) / _ROUGHNESS_OF_NOISE
        )
        change = means - self._delay.push(ticks, means)
        change[np.abs(change) < _SIGMAS_OF_NOISE * noise] = 0
        return change
