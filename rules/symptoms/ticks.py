"""Row times as whole milliseconds, the usual spacing of rows, and the gaps between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.gaps import IN_DIAGNOSIS
from ...core.scans import Quality, Scans

Millis = NDArray[np.int64]
Flags = NDArray[np.bool_]

_STALE_AFTER_PERIODS = 3
_REMEMBERED_STEPS = 12
RIDE_THROUGH_MS = 5_000
"""A standing announcement outlasts a loss of data this short."""


@dataclass(frozen=True, slots=True)
class Ticks:
    """When each row of a block was taken. Whole numbers, so nothing drifts or depends on rounding."""

    now: Millis
    """Since the first row ever seen."""
    step: Millis
    """Since the row before."""
    period: Millis
    """How long a row is expected to stand, until the next one shows how long it did."""
    gap: Flags
    """Marks rows that were put in where the data stops."""


class RowClock:
    def __init__(self, gap_s: float | None = None) -> None:
        self._gap_ms = None if gap_s is None else max(round(gap_s * 1000), 1)
        self._origin: float | None = None
        self._has_begun = False
        self._now = 0
        self._time = 0.0
        self._steps: Millis | None = None

    def count_from(self, other: "RowClock") -> None:
        """Before the first row: give rows the ticks that the other gives them."""
        self._origin = other._origin

    def advance(self, scans: Scans) -> tuple[Scans, Ticks]:
        """The scans, with a stale row put into each gap, and their ticks."""
        first, self._has_begun = not self._has_begun, True
        if self._origin is None:
            self._origin = float(scans.clock[0])
        now = np.empty(len(scans) + 1, dtype=np.int64)
        now[0] = self._now
        now[1:] = np.rint((scans.clock - self._origin) * 1000)
        if first:
            now[0] = max(now[1], 0)
        np.maximum.accumulate(now, out=now)
        step = now[1:] - now[:-1]
        short, long = self._spacing(step, skip=int(first))
        period = np.maximum(np.minimum(short, step), 1)
        limit = self._gap_ms or IN_DIAGNOSIS.longest_step(long, second=1000).astype(np.int64)
        gap = step > limit
        time_before, self._now, self._time = self._time, int(now[-1]), float(scans.time[-1])
        if not gap.any():
            return scans, Ticks(now[1:], step, period, gap)
        rows = np.flatnonzero(gap)
        wait = np.minimum(np.maximum(_STALE_AFTER_PERIODS * long, 1), limit)[rows]
        time = np.minimum(np.append(time_before, scans.time)[rows] + wait / 1000, scans.time[rows])
        filled = Scans(
            np.insert(scans.time, rows, time),
            np.insert(scans.clock, rows, self._origin + (now[rows] + wait) / 1000),
            np.insert(scans.values, rows, np.nan, axis=0),
            np.insert(scans.quality, rows, Quality.STALE, axis=0),
        )
        now = np.insert(now, rows + 1, now[rows] + wait)
        marks = np.insert(np.zeros_like(gap), rows, True)
        return filled, Ticks(now[1:], np.diff(now), np.insert(period, rows, 1), marks)

    def _spacing(self, step: Millis, skip: int) -> tuple[Millis, Millis]:
        """A short step and the usual one, among those before each row."""
        if self._steps is None:
            if len(step) == skip:
                return step, step
            self._steps = np.full(_REMEMBERED_STEPS, step[skip])
        steps = np.concatenate([self._steps, step[skip:]])
        self._steps = steps[-_REMEMBERED_STEPS:]
        starts = np.maximum(np.arange(-skip, len(step) - skip), 0)
        recent = steps[starts[:, None] + np.arange(_REMEMBERED_STEPS)]
        recent.sort(axis=1)
        return recent[:, _REMEMBERED_STEPS // 4], IN_DIAGNOSIS.usual_step(recent)
