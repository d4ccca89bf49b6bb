"""Sliding windows over many columns at once.

A window always covers its whole length. Its rows are kept in at most `SLICES` slices of time, so its memory
is bounded whatever the rate of rows. Up to that many rows it is exact; beyond, the oldest slice counts in
proportion. Nothing is ever subtracted, so a wild value leaves no trace. Every sum is made in one fixed order,
so results agree to the last bit wherever the rows are cut into blocks.
"""

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats
from .folds import SUM, Fold
from .ticks import Flags, Millis, Ticks

SLICES = 128
_NEVER = 2**62

Codes = NDArray[np.int8]


def after(before: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`, the row before it. `before` is the one row ahead of them all."""
    return before if len(rows) == 1 else np.concatenate([before, rows[:-1]])


def last(rows: np.ndarray) -> np.ndarray:
    """The last row, without keeping a long block alive."""
    return rows if len(rows) == 1 else rows[-1:].copy()


def hold(before: Floats, rows: Floats) -> Floats:
    """`rows` with each NaN replaced by the last number above it. `before` is the row ahead of them all."""
    missing = np.isnan(rows)
    if not missing.any():
        return rows
    source = np.maximum.accumulate(np.where(missing, 0, np.arange(1, len(rows) + 1)[:, None]))
    return np.take_along_axis(np.concatenate([before, rows]), source, axis=0)


def _restarts(ends: Flags) -> NDArray[np.intp]:
    """The first place, and each that follows one of `ends`."""
    return np.flatnonzero(np.concatenate([[True], ends[:-1]]))


def _apart(blocks: list[Floats]) -> list[Floats]:
    return [row[None].copy() for block in blocks for row in block]


class Window:
    """Folds the rows of the last `window_s`. If `weighted`, a row counts for the milliseconds that it stood.

    Time is cut into halves of a window, and those into slices. The open half keeps a running total. When a
    half closes, each of its slices gets the total from there to the half's end. Any window is then a few of
    these totals joined, so a row costs the same however long the window is.
    """

    def __init__(
        self, window_s: float, width: int, fold: Fold = SUM, weighted: bool = True, slices: int = SLICES
    ) -> None:
        self._length = max(round(window_s * 1000), 1)
        self._half, self._slices_in_half = -(-self._length // 2), slices // 2
        self._fold = fold
        self._weighted = weighted
        self._slice: Millis | None = None
        self._nothing = np.full((1, width), fold.empty)
        self._newest = self._open_slice = self._open_half = self._nothing
        self._waiting: list[Floats] = []
        self._waiting_ends: list[Millis] = []
        """The finished slices of the open half."""
        # The slices of closed halves, and a last one that is empty and always ahead.
        self._totals = self._nothing
        self._total_rows: list[Floats] = []
        """In place of `_totals` while single rows come, so that a wide plant's history is never copied."""
        self._edges = np.array([0, _NEVER])
        self._halves = np.array([_NEVER])
        self._next_half = np.zeros(1, dtype=np.intp)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        if len(rows) == 1 and self._slice is not None:
            return self._push_row(ticks, rows, int(self._slice[0]))
        if self._total_rows:
            self._totals, self._total_rows = np.concatenate(self._total_rows), []
        fold, own = self._fold, ticks.now * self._slices_in_half // self._half
        if self._slice is None:
            self._slice, self._edges[0] = own[:1], ticks.now[0]
        before, self._slice = after(self._slice, own), last(own)
        opens = own != before
        period = np.minimum(ticks.period, self._length)
        # A row's weight is known only when the next one comes, so each row is booked one row late.
        booked = after(self._newest, rows)
        booked = fold.weigh(booked, ticks.step[:, None]) if self._weighted else booked.copy()
        booked[:1] = fold.join(self._open_slice, booked[:1])
        fold.accumulate(booked, _restarts(opens))
        half = self._open_half
        if opens.any():
            halves = before[opens] // self._slices_in_half
            half = self._finish(booked[opens], ticks.now[opens], halves, own[opens] // self._slices_in_half)
            half = np.concatenate([self._open_half, half])[np.cumsum(opens)]
            booked[opens] = fold.empty
        self._newest, self._open_slice, self._open_half = last(rows), last(booked), last(half)
        closed = self._since(ticks.now + period - self._length, own // self._slices_in_half)
        self._forget(int(ticks.now[-1]))
        if self._totals.base is not None and len(self._totals.base) > 2 * SLICES:
            self._totals = self._totals.copy()
        newest = fold.weigh(rows, period[:, None]) if self._weighted else rows
        return fold.join(fold.join(closed, fold.join(half, booked)), newest)

    def _push_row(self, ticks: Ticks, row: Floats, before: int) -> Floats:
        """The same sums in the same order, with plain numbers for the times. Live running is one row."""
        if not self._total_rows:
            self._total_rows, self._totals = _apart([self._totals]), self._nothing
            self._waiting = _apart(self._waiting)
        fold, now, period = self._fold, ticks.now.item(), min(ticks.period.item(), self._length)
        own = now * self._slices_in_half // self._half
        open_half, half_before = own // self._slices_in_half, before // self._slices_in_half
        booked = fold.weigh(self._newest, ticks.step.item()) if self._weighted else self._newest.copy()
        self._newest = row
        self._open_slice = (
            booked if self._open_slice is self._nothing else fold.join(self._open_slice, booked)
        )
        if own != before:
            self._waiting.append(self._open_slice)
            self._waiting_ends.append(ticks.now)
            if open_half == half_before:
                self._open_half = fold.join(self._open_half, self._open_slice)
            else:
                self._close_rows(half_before)
            self._slice, self._open_slice = np.array([own]), self._nothing
            self._forget(now)
        opened = self._open_half if own != before else fold.join(self._open_half, self._open_slice)
        closed = self._closed_since(now + period - self._length)
        return fold.join(fold.join(closed, opened), fold.weigh(row, period) if self._weighted else row)

    def _close_rows(self, half: int) -> None:
        rows, ends = self._waiting, np.concatenate(self._waiting_ends)
        for place in reversed(range(len(rows) - 1)):
            rows[place] = self._fold.join(rows[place + 1], rows[place])
        self._total_rows[-1:], self._open_half = [*rows, self._nothing], self._nothing
        self._add_slices(ends, np.full(len(ends), half))

    def _closed_since(self, start: int) -> Floats:
        fold, totals, empty = self._fold, self._total_rows, len(self._halves) - 1
        oldest = int(self._edges[1:].searchsorted(start, side="right"))
        total, following = totals[oldest], int(self._next_half[oldest])
        begin, end = self._edges[oldest : oldest + 2].tolist()
        if oldest != empty and start > begin:
            share, rest = (start - begin) / (end - begin), oldest + 1 if oldest + 1 < following else empty
            total = fold.join(fold.weigh(total, 1 - share), fold.weigh(totals[rest], share))
        while following != empty:
            total, following = fold.join(total, totals[following]), int(self._next_half[following])
        return total

    def _finish(self, totals: Floats, ends: Millis, halves: Millis, next_halves: Millis) -> Floats:
        """Take finished slices. Returns the open half's total after each."""
        closing = halves != next_halves
        running = totals.copy()
        running[:1] = self._fold.join(self._open_half, running[:1])
        self._fold.accumulate(running, _restarts(closing))
        if closing.any():
            running[closing] = self._fold.empty
            count = int(np.flatnonzero(closing)[-1]) + 1
            self._close(totals[:count], ends[:count], halves[:count])
            totals, ends = totals[count:].copy(), ends[count:]
        self._waiting.append(totals)
        self._waiting_ends.append(ends)
        return running

    def _close(self, totals: Floats, ends: Millis, halves: Millis) -> None:
        kept = len(self._halves) - 1
        ends = np.concatenate([*self._waiting_ends, ends])
        halves = np.concatenate([np.full(len(ends) - len(halves), halves[0]), halves])
        self._totals = np.concatenate([self._totals[:kept], *self._waiting, totals, self._nothing])
        backwards = halves[::-1]
        starts = np.flatnonzero(np.concatenate([[True], backwards[1:] != backwards[:-1]]))
        self._fold.accumulate(self._totals[kept:-1][::-1], starts)
        self._add_slices(ends, halves)

    def _add_slices(self, ends: Millis, halves: Millis) -> None:
        self._waiting, self._waiting_ends = [], []
        self._edges = np.concatenate([self._edges[:-1], ends, [_NEVER]])
        self._halves = np.concatenate([self._halves[:-1], halves, [_NEVER]])
        self._index_halves()

    def _forget(self, now: int) -> None:
        if count := int(self._edges[1:].searchsorted(now - self._length, side="right")):
            if self._total_rows:
                del self._total_rows[:count]
            else:
                self._totals = self._totals[count:]
            self._edges, self._halves = self._edges[count:], self._halves[count:]
            self._index_halves()

    def _index_halves(self) -> None:
        following = self._halves.searchsorted(self._halves, side="right")
        self._next_half = np.minimum(following, len(self._halves) - 1)

    def _since(self, start: Millis, open_half: Millis) -> Floats:
        """For each row, the total from `start` to the beginning of the half that was open then."""
        fold, totals, empty = self._fold, self._totals, len(self._halves) - 1
        oldest = self._edges[1:].searchsorted(start, side="right")
        oldest[self._halves[oldest] >= open_half] = empty
        total, following = totals[oldest], self._next_half[oldest]
        outside = np.where(oldest == empty, 0, start - self._edges[oldest])
        if len(cut := np.flatnonzero(outside > 0)):
            first = oldest[cut]
            share = (outside[cut] / (self._edges[first + 1] - self._edges[first]))[:, None]
            rest = totals[np.where(first + 1 < following[cut], first + 1, empty)]
            total[cut] = fold.join(fold.weigh(total[cut], 1 - share), fold.weigh(rest, share))
        while (closed := self._halves[following] < open_half).any():
            total = fold.join(total, totals[np.where(closed, following, empty)])
            following = self._next_half[following]
        return total

    def keep_columns(self, columns: NDArray[np.intp]) -> None:
        """A column may be named several times."""
        self._nothing, self._newest, self._open_slice, self._open_half, self._totals = (
            rows[:, columns]
            for rows in (self._nothing, self._newest, self._open_slice, self._open_half, self._totals)
        )
        for held in (self._waiting, self._total_rows):
            for place, rows in enumerate(held):
                held[place] = rows[:, columns]

    def unlike(self, first: int) -> Flags:
        """For the columns from `first` on, whether they hold anything other than that one does."""
        return np.any([(rows[:, first:] != rows[:, [first]]).any(axis=0) for rows in self._held()], axis=0)

    def _held(self) -> list[Floats]:
        return [
            self._newest,
            self._open_slice,
            self._open_half,
            self._totals,
            *self._waiting,
            *self._total_rows,
        ]


class Mean:
    """The mean over time of the samples that are not NaN."""

    def __init__(self, window_s: float, width: int, slices: int = SLICES) -> None:
        # After the sums come the weights. Columns without a NaN in the window share the first of those,
        # which halves the memory.
        self._window = Window(window_s, width + 1, slices=slices)
        self._width = width
        self._own = np.zeros(0, dtype=np.intp)
        self._shared = np.ones(width, dtype=np.bool_)
        self._tidy_every, self._tidied_at = round(window_s * 1000), 0

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        return self.with_time(ticks, rows)[0]

    def with_time(self, ticks: Ticks, rows: Floats) -> tuple[Floats, Floats]:
        """The means, and a column of the milliseconds that the window has covered."""
        good, width = rows == rows, self._width
        if not good.all():
            rows = np.where(good, rows, 0.0)
            if len(new := np.flatnonzero(self._shared & ~good.all(axis=0))):
                self._rearrange(np.arange(len(self._own)), new)
        given = np.empty((len(rows), width + 1 + len(self._own)))
        given[:, :width], given[:, width] = rows, 1.0
        if len(self._own):
            given[:, width + 1 :] = good[:, self._own]
        totals = self._window.push(ticks, given)
        covered = totals[:, width : width + 1]
        means = totals[:, :width] / covered
        if len(self._own):
            means[:, self._own] = totals[:, self._own] / totals[:, width + 1 :]
            if ticks.now[-1] - self._tidied_at > self._tidy_every:
                self._tidied_at = int(ticks.now[-1])
                if not (needed := self._window.unlike(width)[1:]).all():
                    self._rearrange(np.flatnonzero(needed), self._own[:0])
        return means, covered

    def _rearrange(self, kept: NDArray[np.intp], new: NDArray[np.intp]) -> None:
        width = self._width
        self._window.keep_columns(np.concatenate([np.arange(width + 1), kept + width + 1, 0 * new + width]))
        self._own = np.concatenate([self._own[kept], new])
        self._shared[:] = True
        self._shared[self._own] = False


class Delay:
    """Each row's values as they were `window_s` earlier; NaN at first.

    The first row of each slice is kept. Where a slice had more, the values between are interpolated.
    """

    def __init__(self, window_s: float, width: int, slices: int = SLICES) -> None:
        self._length, self._slices = max(round(window_s * 1000), 1), slices
        self._slice, self._now = np.array([-1]), np.array([-_NEVER])
        self._times = np.array([-_NEVER])
        self._rows = [np.full((1, width), np.nan)]
        self._alone = np.zeros(0, dtype=np.bool_)
        """For each kept row but the last, whether it stood until the next kept one."""

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        own = ticks.now * self._slices // self._length
        opens, previous = own != after(self._slice, own), after(self._now, ticks.now)
        self._slice, self._now = last(own), last(ticks.now)
        if opens.any():
            self._times = np.concatenate([self._times, ticks.now[opens]])
            count = np.count_nonzero(opens)
            self._alone = np.concatenate([self._alone, previous[opens] == self._times[-1 - count : -1]])
            self._rows.append(rows[opens])
        then = ticks.now - self._length
        places = self._times.searchsorted(then, side="right") - 1
        share = (then - self._times[places]) / (self._times[places + 1] - self._times[places])
        share[self._alone[places]] = 0
        oldest = int(places[-1])
        # A list of single rows, so that live running never copies the whole history of a wide plant.
        if len(rows) == 1:
            found, following = self._rows[oldest : oldest + 2]
            self._rows = self._rows[oldest:]
        else:
            kept = np.concatenate(self._rows)
            found, following = kept[places], kept[places + 1]
            self._rows = _apart([kept[oldest:]])
        self._times, self._alone = self._times[oldest:], self._alone[oldest:]
        if not share.any():
            return found
        between = found + (following - found) * share[:, None]
        return np.where(between == between, between, found)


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
