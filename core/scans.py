"""Samples of all tags, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Qualities = NDArray[np.uint8]
Columns = NDArray[np.intp]

BAND = 2048
"""Neighbouring columns that are stored together, and so at one rate."""


class Quality(IntEnum):
    """Rules and loops act on GOOD alone. UNCERTAIN keeps its value for display; the others are NaN."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2
    STALE = 3

    @property
    def label(self) -> str:
        return self.name.lower()


class Between(NamedTuple):
    """Scans of which only some columns were kept, since the others are read less often."""

    columns: Columns
    """In rising order."""
    scans: Scans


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
    between: Between | None = None
    """In a large plant with fast devices, the scans before and among these. A slice has none."""

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> Scans:
        return Scans(self.time[rows], self.clock[rows], self.values[rows], self.quality[rows])

    @property
    def nbytes(self) -> int:
        own = self.values.nbytes + self.quality.nbytes + 16 * len(self)
        return own + (self.between.scans.nbytes if self.between else 0)

    @property
    def fast_columns(self) -> bytes:
        """Blocks for which this is the same can be joined without loss."""
        return self.between.columns.tobytes() if self.between else b""

    def cut(self, columns: Columns) -> Scans:
        """These rows, in some columns."""
        return Scans(self.time, self.clock, self.values.take(columns, 1), self.quality.take(columns, 1))

    def every_row(self, columns: Columns) -> Scans:
        """Like `cut`, but with the scans `between` if those have all of the columns."""
        if self.between is None or not np.isin(columns, self.between.columns).all():
            return self.cut(columns)
        rows = Scans.join(
            [self.between.scans.cut(self.between.columns.searchsorted(columns)), self.cut(columns)]
        )
        order = rows.clock.argsort(kind="stable")
        return Scans(rows.time[order], rows.clock[order], rows.values[order], rows.quality[order])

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
        """Of parts whose scans `between` have other columns than the last one's, those scans are left out."""
        if len(parts) == 1:
            return parts[0]
        between = None
        if found := [part.between for part in parts if part.between]:
            columns = found[-1].columns
            alike = [one.scans for one in found if np.array_equal(one.columns, columns)]
            between = Between(columns, cls.join(alike))
        return cls(
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.clock for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.quality for part in parts]),
            between,
        )
