"""How punctually scans start."""

from collections import deque
from dataclasses import dataclass

import numpy as np

_RECENT_SCANS = 1000


@dataclass(frozen=True, slots=True)
class ScanTiming:
    period_s: float = 0.0
    scans: int = 0
    missed: int = 0
    late_p99_s: float = 0.0
    """Over the last 1,000 scans."""
    late_max_s: float = 0.0
    """Since the start."""


class ScanSchedule:
    """Due times on a fixed grid. A scan that is missed is counted and skipped, never made up for."""

    def __init__(self, period_s: float, start: float) -> None:
        self.period_s = period_s
        self.due = start
        self._scans = 0
        self._missed = 0
        self._worst = 0.0
        self._recent: deque[float] = deque(maxlen=_RECENT_SCANS)

    def begin(self, now: float) -> float:
        """Note that the due scan starts now, and return how late that is."""
        late = max(0.0, now - self.due)
        missed = int(late // self.period_s)
        self.due += (missed + 1) * self.period_s
        self._scans += 1
        self._missed += missed
        self._worst = max(self._worst, late)
        self._recent.append(late)
        return late

    def timing(self) -> ScanTiming:
        ordered = np.sort(self._recent or [0.0])
        p99 = float(ordered[int(0.99 * len(ordered))])
        return ScanTiming(self.period_s, self._scans, self._missed, p99, self._worst)
