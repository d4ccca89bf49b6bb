"""The recent samples of all watched loops, at one spacing."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats
from . import signals
from .record import LASTING_S, WINDOW_ROWS, LoopRecord
from .table import WatchedLoop

PV, OP, SP, AUTO = range(4)
_GAP_SPACINGS = 5
_GAP_ROWS = 6
"""More than any check bridges."""


class SampleBuffer:
    """The last WINDOW_ROWS scans that lie at least `spacing_s` apart. A gap is a few rows of NaN."""

    def __init__(self, spacing_s: float, loops: int) -> None:
        self.spacing_s = spacing_s
        self.count = 0
        """Of all rows so far."""
        self._samples = np.full((WINDOW_ROWS, 4, loops), np.nan, np.float32)
        self._times = np.zeros(WINDOW_ROWS)
        self._clock = -math.inf
        self._steps: deque[float] = deque(maxlen=25)

    @property
    def due(self) -> float:
        """The clock from which it takes another scan. Scans jitter, so that is a little early."""
        return self._clock + self.spacing_s - 0.25

    @property
    def step_s(self) -> float:
        """The usual time between its rows, which is longer than `spacing_s` if scans are rarer."""
        return sorted(self._steps)[len(self._steps) // 2] if self._steps else self.spacing_s

    @property
    def newest_time(self) -> float:
        return float(self._times[(self.count - 1) % WINDOW_ROWS])

    def follows_gap(self, clock: float) -> bool:
        return bool(self._steps) and clock - self._clock > _GAP_SPACINGS * self.step_s

    def add(self, time: float, clock: float, samples: Floats) -> None:
        """`samples` has a row for each of PV, OP, SP and AUTO, and a column for each loop."""
        for _ in range(_GAP_ROWS if self.follows_gap(clock) else 0):
            self._put(self.newest_time, np.nan)
        if self.count:
            self._steps.append(clock - self._clock)
        self._clock = clock
        self._put(time, samples)

    def _put(self, time: float, samples: Floats | float) -> None:
        row = self.count % WINDOW_ROWS
        self._times[row], self._samples[row] = time, samples
        self.count += 1

    def newest(self, place: int, signal: int, rows: int = WINDOW_ROWS) -> Floats:
        return self._samples[self._rows(rows), signal, place].astype(np.float64)

    def record(self, place: int, loop: WatchedLoop) -> LoopRecord:
        """From the loop's first good sample on."""
        rows = self._rows(WINDOW_ROWS)
        samples = self._samples[rows, :, place].astype(np.float64).T
        first = next((run.start for run in signals.runs(~np.isnan(samples[PV]))), 0)
        pv, op, sp, auto = np.ascontiguousarray(samples[:, first:])
        return LoopRecord(
            loop.name,
            self._times[rows[first:]],
            self.step_s,
            pv=pv,
            op=op,
            sp=None if loop.sp is None else sp,
            auto=auto if loop.mode else None,
            type=loop.type,
            op_range=loop.op_range,
            lasting_s=LASTING_S,
        )

    def continue_from(self, other: "SampleBuffer", places: Sequence[int], others: Sequence[int]) -> None:
        """Take over the samples of the loops at `others`, which are at `places` here."""
        self.count, self._clock = other.count, other._clock
        self._times, self._steps = other._times.copy(), other._steps.copy()
        self._samples[:, :, list(places)] = other._samples[:, :, list(others)]

    def _rows(self, count: int) -> NDArray[np.intp]:
        return np.arange(max(self.count - min(count, WINDOW_ROWS), 0), self.count) % WINDOW_ROWS
