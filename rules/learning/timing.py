"""The averaging window, and the machine's cycle that it must fit."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.scans import Floats, Scans
from .samples import autocorrelation

_SHORTEST_CYCLE_ROWS = 4
_FEWEST_CYCLES = 8
_LONGEST_CYCLE_S = 900.0
_REPEATS = 0.5
"""The least autocorrelation at one cycle, and at two."""
_MOST_ROWS_SEARCHED = 50_000


def row_period_s(runs: Sequence[Scans]) -> float:
    steps = np.concatenate([np.diff(scans.clock) for scans in runs])
    return max(float(np.median(steps)), 0.001) if len(steps) else 1.0


def usual_window_s(rows: int, period_s: float, *, to_separate: bool) -> float:
    """Long enough to quieten noise, short enough for the recording to hold many, and for a timely verdict."""
    # Telling faults apart takes finer measurements than noticing one.
    count = min(max(round(math.sqrt(rows) / (1 if to_separate else 2)), 5), max(30, round(40 / period_s)))
    return max(float(f"{count * period_s:.3g}"), 0.01)


def whole_rows(seconds: float, period_s: float) -> float:
    """About that long, in a whole number of rows, and one at the least."""
    return float(f"{max(round(float(f'{seconds / period_s:.2g}')), 1) * period_s:.6g}")


def whole_cycles(window_s: float, cycle_s: float) -> float:
    return float(f"{max(round(window_s / cycle_s), 1) * cycle_s:.6g}")


def find_cycle_s(rows: Floats, period_s: float, window_s: float) -> float | None:
    """The time after which a good part of the tags repeat their movements, if there is one.

    It looks at changes from row to row, in which a slow wave of the load is lost in the noise.
    """
    changes = np.diff(rows[:_MOST_ROWS_SEARCHED], axis=0)
    most = min(len(changes) // _FEWEST_CYCLES, round(max(_LONGEST_CYCLE_S, 2 * window_s) / period_s))
    moving = [column for column in changes.T if np.nan_to_num(column).any()]
    if most <= _SHORTEST_CYCLE_ROWS or not moving:
        return None
    correlations = np.array([autocorrelation(column)[: 2 * most + 3] for column in moving])
    lags = np.arange(_SHORTEST_CYCLE_ROWS, most + 1)
    twice = np.max([correlations[:, 2 * lags + shift] for shift in (-1, 0, 1)], axis=0)
    # A smooth signal is like itself at any short lag, so the likeness must have been lost in between.
    has_turned = np.minimum.accumulate(correlations, axis=1)[:, lags] < 0
    likeness = np.where(has_turned, np.minimum(correlations[:, lags], twice), 0.0)
    shared = np.sort(likeness, axis=0)[-math.ceil(len(moving) / 3)]
    if shared.max() < _REPEATS:
        return None
    first = int(np.argmax(shared >= 0.85 * shared.max()))
    lag = int(lags[first + int(np.argmax(shared[first : first + lags[first] // 2]))])
    if lag * period_s > 2 * window_s and _is_a_wave(
        correlations[likeness[:, lag - lags[0]] >= _REPEATS], lag
    ):
        return None
    return float(f"{lag * period_s:.6g}")


def _is_a_wave(correlations: Floats, lag: int) -> bool:
    """A smooth swing, which laws can follow with no need of a long window."""
    return bool(np.median(correlations[:, max(lag // 8, 1)]) > 0.5 * np.median(correlations[:, lag]))
