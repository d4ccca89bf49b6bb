"""Samples of all tags, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Qualities = NDArray[np.uint8]


class Quality(IntEnum):
    """Rules and loops act on GOOD alone. UNCERTAIN keeps its value for display; the others are NaN."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2
    STALE = 3

    @property
    def label(self) -> str:
        return self.name.lower()


@dataclass(frozen=True, slots=True)
class Scans:
    """Consecutive scans: a row for each scan and a column for each tag.

    Live running passes one row at a time and replay thousands. No result may depend on where rows are cut.
    """

    time: Floats
    """Seconds since 1970 UTC, for labels and history. Never decreases, but may jump ahead."""
    clock: Floats
    """Steady seconds from any origin, for windows and timers."""
    values: Floats
    quality: Qualities

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> Scans:
        return Scans(self.time[rows], self.clock[rows], self.values[rows], self.quality[rows])

    @classmethod
    def of(cls, time: Sequence[float] | Floats, values: Sequence[Sequence[float]] | Floats) -> Scans:
        """Scans from plain numbers, in which anything not finite is a bad sample."""
        times = np.array(time, dtype=np.float64)
        numbers = np.array(values, dtype=np.float64)
        bad = ~np.isfinite(numbers)
        numbers[bad] = np.nan
        return cls(times, times, numbers, np.where(bad, Quality.BAD, Quality.GOOD).astype(np.uint8))

    @classmethod
    def stale(cls, time: Floats, clock: Floats, width: int) -> Scans:
        """Scans in which nothing has been read yet."""
        shape = (len(time), width)
        return cls(time, clock, np.full(shape, np.nan), np.full(shape, Quality.STALE, dtype=np.uint8))

    @classmethod
    def join(cls, parts: Sequence[Scans]) -> Scans:
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.clock for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.quality for part in parts]),
        )
