"""Full swings that pass the tolerance on both sides of the moving mean, and are more than noise."""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from ....core.scans import Floats
from ..kind import Band, Kind
from ..ticks import Flags, Ticks
from ..windows import Mean, Window, after, hold, last, latch

if TYPE_CHECKING:
    from ..table import Symptom

_RECENT_ROWS = 12
_LONGEST_LAG = 16
_HALF_PERIODS = (1, 2, 3, 4, 5, 6, 8, 10, 13, _LONGEST_LAG)
_LEAST_STANDARD_ERRORS = 4.7
_LEAST_SIGMAS = 3.9
_SMOOTHED_PARTS = 12
_STEP_OF_NOISE, _BEND_OF_NOISE = 1.128, 1.954
"""The mean sizes of the first and second differences of white noise whose standard deviation is 1."""


class Cycles:
    """Noise also passes a small tolerance, so swings are counted in three ways, and the highest count stands.

    1. All swings of the source, while its autocorrelation shows a cycle. That finds a fast one in noise.
    2. Those that are larger than its noise could make them. That finds a clean one from its first swings.
    3. The same for a moving mean of the source, which has less noise. That finds a slow one in noise.
    """

    def __init__(self, window_s: float, tolerance: Floats) -> None:
        width = len(tolerance)
        self._tolerance, self._window_ms = tolerance, window_s * 1000
        self._mean = Mean(window_s, width)
        self._smoothed = Mean(window_s / _SMOOTHED_PARTS, width)
        self._usual_noise = Mean(window_s, width)
        self._alternation = _Alternation(window_s, width)
        self._crossings = Window(window_s, 3 * width, weighted=False)
        self._side = np.zeros((1, 3 * width), dtype=np.int8)
        self._past = np.full((_LONGEST_LAG + _RECENT_ROWS - 1, width), np.nan)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        mean = self._mean.push(ticks, rows)
        swing, smoothed = rows - mean, self._smoothed.push(ticks, rows) - mean + rows * 0.0
        count = np.maximum(self._window_ms / ticks.period[:, None], _SMOOTHED_PARTS)
        reach = self._noise(ticks, rows) * np.maximum(_LEAST_SIGMAS, np.sqrt(2 * np.log(count)) + 0.8)
        reaches = (np.zeros_like(reach), reach, reach / np.sqrt(count / _SMOOTHED_PARTS))
        limits = np.hstack([np.maximum(self._tolerance, one) for one in reaches])
        every, large, slow = np.hsplit(self._count(ticks, np.hstack([swing, swing, smoothed]), limits), 3)
        every = np.where(self._alternation.push(ticks, swing), every, 0.0)
        return np.maximum(every, np.maximum(large, slow)) + mean * 0.0

    def _noise(self, ticks: Ticks, rows: Floats) -> Floats:
        """The recent rows count too, or noise that has just begun would pass for swings."""
        history = np.concatenate([self._past, hold(self._past[-1:], rows)])
        self._past = history[len(rows) :].copy()
        recent = _recent_noise(history)
        return np.maximum(recent, self._usual_noise.push(ticks, recent))

    def _count(self, ticks: Ticks, swings: Floats, limits: Floats) -> Floats:
        least = np.where(swings > limits, np.int8(1), np.int8(-1))
        most = np.where(-swings > limits, np.int8(-1), np.int8(1))
        side = latch(self._side, least, most)
        crossed = side * after(self._side, side) < 0
        self._side = last(side)
        return self._crossings.push(ticks, np.where(crossed, 0.5, 0.0))


class _Alternation:
    """Whether the autocorrelation is clearly negative at some lag. Noise, steps and drifts do not do that."""

    def __init__(self, window_s: float, width: int) -> None:
        self._sums = Window(window_s, 2 * len(_HALF_PERIODS) * width, weighted=False, slices=16)
        self._past = np.zeros((_LONGEST_LAG, width))

    def push(self, ticks: Ticks, swing: Floats) -> Flags:
        swing = np.clip(np.nan_to_num(swing), -1e60, 1e60)
        history = np.concatenate([self._past, swing])
        self._past = history[len(swing) :].copy()
        products = np.hstack([swing * history[_LONGEST_LAG - lag : -lag] for lag in _HALF_PERIODS])
        sums, squares = np.hsplit(self._sums.push(ticks, np.hstack([products, products**2])), 2)
        is_negative = sums < -_LEAST_STANDARD_ERRORS * np.sqrt(squares)
        return np.logical_or.reduce(is_negative.reshape(len(swing), len(_HALF_PERIODS), -1), axis=1)


def _recent_mean(rows: Floats) -> Floats:
    """Summed in one fixed order, so that it does not matter where the rows are cut."""
    count = len(rows) - _RECENT_ROWS + 1
    return reduce(np.add, (rows[first : first + count] for first in range(_RECENT_ROWS))) / _RECENT_ROWS


def _recent_noise(history: Floats) -> Floats:
    """The standard deviation of what the rows before do not foretell.

    A slow cycle follows the line through the last two rows, and a fast one repeats an earlier row.
    """
    now = history[_LONGEST_LAG:]
    earlier = np.stack([history[_LONGEST_LAG - lag : -lag] for lag in range(1, _LONGEST_LAG + 1)], axis=1)
    repeating = np.fmin.reduce(_recent_mean(np.abs(now[:, None] - earlier)), axis=1)
    following = _recent_mean(np.abs(now - 2 * earlier[:, 0] + earlier[:, 1]))
    # The least of many estimates is too low by about a quarter.
    return 1.3 * np.fmin(repeating / _STEP_OF_NOISE, following / _BEND_OF_NOISE)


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
