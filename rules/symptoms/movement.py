"""How far a symptom's value still moves, for the steadiness gate."""

import numpy as np

from ...core.scans import Floats
from .ticks import Ticks
from .windows import Delay, Mean, after, last

_ROUGHNESS_OF_NOISE = 1.954
"""The mean size of the second differences of white noise whose standard deviation is 1."""
_SIGMAS_OF_NOISE = 2.5
_FEWEST_ROWS_FOR_NOISE = 5
_COARSE_SLICES = 10
"""Enough for a gate, and a large plant has one for every symptom."""


class Movement:
    """How far a mean has moved in one window: zero if its samples' noise explains that, NaN if unknown."""

    def __init__(self, window_s: float, width: int) -> None:
        self._window_ms = window_s * 1000
        self._delay = Delay(window_s, width, _COARSE_SLICES)
        self._roughness = Mean(window_s, width, _COARSE_SLICES)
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
