"""Sliding windows over many columns at once.

A window is kept as ten slices of time, so its memory does not depend on the sample rate, and a wild value
leaves no trace once its slice is dropped. Every sum is made in one fixed order, so results agree to the last
bit wherever the rows are cut into blocks.
"""

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats
from .ticks import Flags, Millis, Ticks

SLICES = 10
_LONG_RUN = 24
_LONG_AGO = -(2**60)

Codes = NDArray[np.int8]


def after(before: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`, the row before it. `before` is the one row ahead of them all."""
    return before if len(rows) == 1 else np.concatenate([before, rows[:-1]])


def last(rows: np.ndarray) -> np.ndarray:
    """The last row, without keeping a long block alive."""
    return rows if len(rows) == 1 else rows[-1:].copy()


class _Slices:
    def __init__(self, window_s: float) -> None:
        self._window_ms = max(round(window_s * 1000), 1)
        self._latest = np.zeros(1, dtype=np.int64)

    def advance(self, ticks: Ticks) -> tuple[Millis, Millis, Flags]:
        """Each row's slice, that of the row before it, and whether they differ."""
        own = ticks.now * SLICES // self._window_ms
        before, self._latest = after(self._latest, own), last(own)
        return own, before, own != before


class Window:
    """Folds the rows of the last `window_s`. If `weighted`, a row counts for as long as it stood."""

    def __init__(
        self, window_s: float, width: int, fold: np.ufunc = np.add, empty: float = 0.0, weighted: bool = True
    ) -> None:
        self._slices = _Slices(window_s)
        self._fold = fold
        self._empty = empty
        self._weighted = weighted
        self._newest = self._open = self._closed = np.full((1, width), empty)
        self._ids = np.full(SLICES - 1, _LONG_AGO)
        self._totals = np.full((SLICES - 1, width), empty)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        own, before, opens = self._slices.advance(ticks)
        # A row's weight is known only when the next one comes, so each row is booked one row late.
        running = after(self._newest, rows) * (ticks.step[:, None] if self._weighted else 1.0)
        self._fold(self._open, running[:1], out=running[:1])
        if len(rows) > 1:
            self._accumulate(running, np.flatnonzero(np.append(True, opens[:-1])))
        closed = self._closed
        if opens.any():
            closed = self._close(before[opens], running[opens], own[opens])
            if len(rows) > 1:
                closed = np.concatenate([self._closed, closed])[np.cumsum(opens)]
            running[opens] = self._empty
        self._newest, self._open, self._closed = last(rows), last(running), last(closed)
        return self._fold(
            self._fold(closed, running), rows * ticks.period[:, None] if self._weighted else rows
        )

    def _accumulate(self, rows: Floats, starts: NDArray[np.intp]) -> None:
        """Running totals in place, begun afresh at each of `starts`."""
        lengths = np.diff(starts, append=len(rows))
        long = lengths > _LONG_RUN
        for start, length in zip(starts[long].tolist(), lengths[long].tolist(), strict=True):
            self._fold.accumulate(rows[start : start + length], out=rows[start : start + length])
        starts, lengths = starts[~long], lengths[~long]
        for offset in range(1, int(lengths.max(initial=0))):
            places = starts[lengths > offset] + offset
            rows[places] = self._fold(rows[places - 1], rows[places])

    def _close(self, ids: Millis, totals: Floats, opened: Millis) -> Floats:
        """Add finished slices. For each slice opened, fold the finished ones that are still in its window."""
        count = len(ids)
        ids, totals = np.concatenate([self._ids[1:], ids]), np.concatenate([self._totals[1:], totals])
        folded = np.full((count, totals.shape[1]), self._empty)
        for start in range(SLICES - 1):
            inside = ids[start : start + count] > opened - SLICES
            where = True if inside.all() else inside[:, None]
            self._fold(folded, totals[start : start + count], out=folded, where=where)
        self._ids, self._totals = ids[count - 1 :], totals if count == 1 else totals[count - 1 :].copy()
        return folded


class Mean:
    """The mean over time of the samples that are not NaN."""

    def __init__(self, window_s: float, width: int) -> None:
        self._window = Window(window_s, 2 * width)
        self._width = width

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        good = rows == rows
        totals = self._window.push(ticks, np.concatenate([np.where(good, rows, 0.0), good], axis=1))
        return totals[:, : self._width] / totals[:, self._width :]


class Delay:
    """Each row's values as they were one window earlier; NaN at first."""

    def __init__(self, window_s: float, width: int) -> None:
        self._slices = _Slices(window_s)
        self._newest = np.full((1, width), np.nan)
        self._ids = np.array([_LONG_AGO])
        self._rows = self._newest

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        own, before, opens = self._slices.advance(ticks)
        earlier, self._newest = after(self._newest, rows), last(rows)
        if not opens.any():
            return self._rows[:1]
        ids, kept = np.concatenate([self._ids, before[opens]]), np.concatenate([self._rows, earlier[opens]])
        places = np.searchsorted(ids, own - SLICES, side="right") - 1
        self._ids, self._rows = ids[places[-1] :], kept[places[-1] :]
        if len(rows) > 1:
            self._rows = self._rows.copy()
        return kept[places]


def latch(before: Codes, least: Codes, most: Codes) -> Codes:
    """Row by row, keep the code of the row before, moved just enough to lie between `least` and `most`.

    Two such clamps in a row are one clamp, so a block takes log2(rows) passes. Overwrites its arguments.
    """
    least[:1] = most[:1] = np.minimum(np.maximum(before, least[:1]), most[:1])
    reach = 1
    while reach < len(least) and (least != most).any():
        low, high = least[reach:], most[reach:]
        least[reach:], most[reach:] = (
            np.minimum(np.maximum(least[:-reach], low), high),
            np.minimum(np.maximum(most[:-reach], low), high),
        )
        reach *= 2
    return least
