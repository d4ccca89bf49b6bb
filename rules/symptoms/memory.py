"""The functions of an expression that remember: each turns columns of samples into columns of results.

NaN goes in for a bad sample. The caller blanks the result of such a row.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...core.scans import Floats
from .folds import HIGHEST
from .ticks import Ticks
from .windows import Delay, Mean, Window, after, hold, last

_FEW_COLUMNS = 12


class Filter(Protocol):
    def push(self, ticks: Ticks, rows: Floats) -> Floats: ...


class Lag:
    """A first-order lag, with a time constant for each column. It starts at the first sample."""

    def __init__(self, seconds: Floats) -> None:
        self._rate = -1 / (1000 * seconds)
        self._state = np.zeros((1, len(seconds)))
        self._newest = np.full((1, len(seconds)), np.nan)
        self._state_at = np.full((1, len(seconds)), -np.inf)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        now, earlier = ticks.now[:, None], after(self._newest, rows)
        # A sample stands until the next. The first after an outage stands for the outage too.
        held = np.where(earlier == earlier, earlier, rows)
        known = held == held
        state_at = np.maximum(np.maximum.accumulate(np.where(known, now, -np.inf)), self._state_at)
        keep = np.where(known, np.exp((now - after(self._state_at, state_at)) * self._rate), 1.0)
        state = _recur(self._state, keep, np.where(known, held * (1 - keep), 0.0))
        self._state, self._newest, self._state_at = last(state), last(rows), last(state_at)
        return rows + (state - rows) * np.exp(ticks.period[:, None] * self._rate)


def _recur(state: Floats, keep: Floats, add: Floats) -> Floats:
    """Row by row, state = keep * state + add. Both loops round alike. Overwrites `add`."""
    if len(keep) > 1 and keep.shape[1] < _FEW_COLUMNS:
        for column, value in enumerate(state[0].tolist()):
            steps = zip(keep[:, column].tolist(), add[:, column].tolist(), strict=True)
            add[:, column] = [value := kept * value + added for kept, added in steps]
        return add
    previous = state[0]
    for kept, added in zip(keep, add, strict=True):
        added += kept * previous
        previous = added
    return add


class Earlier:
    """The last good sample of `seconds` ago. Until there is one, the first sample."""

    def __init__(self, seconds: Floats) -> None:
        self._delay = Delay(float(seconds[0]), len(seconds))
        self._newest = self._first = np.full((1, len(seconds)), np.nan)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        held = hold(self._newest, rows)
        self._newest = last(held)
        if np.isnan(self._first).any():
            first = np.take_along_axis(held, np.argmax(held == held, axis=0)[None], axis=0)
            self._first = np.where(np.isnan(self._first), first, self._first)
        earlier = self._delay.push(ticks, held)
        return np.where(earlier == earlier, earlier, self._first)


class Change(Earlier):
    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        return rows - super().push(ticks, rows)


class Average(Mean):
    def __init__(self, seconds: Floats) -> None:
        super().__init__(float(seconds[0]), len(seconds))


class Total(Average):
    """The integral, in units times seconds. Time without a sample counts at the mean of the rest."""

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        # The newest row has had no time yet, so that the total of a rate equals the change that it made.
        mean, covered = self.with_time(replace(ticks, period=np.zeros_like(ticks.period)), rows)
        return np.where(mean == mean, mean * (covered / 1000), 0.0)


class Highest:
    def __init__(self, seconds: Floats) -> None:
        self._window = Window(float(seconds[0]), len(seconds), HIGHEST)

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        return self._window.push(ticks, rows)


class Lowest(Highest):
    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        return -super().push(ticks, -rows)


@dataclass(frozen=True, slots=True)
class MemoryFunction:
    make: Callable[[Floats], Filter]
    """Given the seconds of each column."""
    reach: float = 1.0
    """How far back the result depends on samples, in multiples of its seconds."""
    mixes_times: bool = False
    """One filter serves columns whose seconds differ."""


MEMORY_FUNCTIONS = {
    "lag": MemoryFunction(Lag, reach=3.0, mixes_times=True),
    "delay": MemoryFunction(Earlier),
    "change": MemoryFunction(Change),
    "total": MemoryFunction(Total),
    "mean": MemoryFunction(Average),
    "highest": MemoryFunction(Highest),
    "lowest": MemoryFunction(Lowest),
}
