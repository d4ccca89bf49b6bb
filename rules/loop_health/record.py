"""One loop's signals on an even time grid."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.scans import Floats
from . import signals
from .findings import Span
from .signals import Flags

LASTING_S = 1800.0
WINDOW_ROWS = 750
FEWEST_ROWS = 100
_SCALE_STEP = 4
_LONGEST_BRIDGE_ROWS = 3
_MOST_GAP_ROWS = 1000
_SMOOTHED_ROWS = 9


class Window(NamedTuple):
    """A stretch of a record without a break, in which each `scale` rows count as one."""

    rows: slice
    scale: int

    def of(self, values: Floats) -> Floats:
        return signals.block_means(signals.filled(values[self.rows]), self.scale)


@dataclass(frozen=True)
class LoopRecord:
    """The input of every check. NaN stands for a bad or missing sample, and None for a signal not given."""

    name: str
    time: Floats
    step_s: float
    pv: Floats
    op: Floats
    sp: Floats | None = None
    auto: Floats | None = None
    """1 in automatic and 0 in manual."""
    type: str = ""
    op_range: tuple[float, float] | None = None
    """By default it is guessed from the values."""
    lasting_s: float | None = None
    """How long a state must hold to be a finding. By default a short record needs less than LASTING_S."""

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def good(self) -> Flags:
        given = [values for values in (self.pv, self.op, self.sp, self.auto) if values is not None]
        return ~np.logical_or.reduce(np.isnan(given))

    @cached_property
    def in_auto(self) -> Flags:
        """Rows that are good, and not known to be in manual."""
        return self.good if self.auto is None else self.good & (self.auto == 1)

    @cached_property
    def error(self) -> Floats:
        """PV less SP. Without a set point, PV's usual value stands in."""
        return self.pv - (signals.median(self.pv) if self.sp is None else self.sp)

    @cached_property
    def slow_error(self) -> Floats:
        return signals.smoothed(self.error, _SMOOTHED_ROWS)

    @cached_property
    def slow_pv(self) -> Floats:
        return signals.smoothed(self.pv, _SMOOTHED_ROWS)

    @cached_property
    def noise(self) -> float:
        """Of PV, and at least what its resolution hides."""
        return max(signals.noise(self.pv), signals.held_step(self.pv) / 2, 1e-6 * self.level)

    @cached_property
    def resolution(self) -> float:
        return signals.resolution(self.pv[~np.isnan(self.pv)])

    @cached_property
    def level(self) -> float:
        """The size of PV, which stands in for the sensor's range."""
        low, high = (signals.quantile(self.slow_pv, share) for share in (0.02, 0.98))
        return max(abs(low), abs(high), high - low)

    @cached_property
    def op_limits(self) -> tuple[float, float]:
        if self.op_range:
            return self.op_range
        low, high = float(np.nanmin(self.op)), float(np.nanmax(self.op))
        if low >= 0 and 0 < high <= 1:
            return 0.0, 1.0
        if low >= -10 and high <= 110:
            return 0.0, 100.0
        return (-100.0, 100.0) if low >= -100 and high <= 100 else (min(low, 0.0), 1.25 * max(high, 0.0))

    @property
    def op_span(self) -> float:
        return self.op_limits[1] - self.op_limits[0]

    @property
    def lasting_rows(self) -> int:
        lasting_s = self.lasting_s or min(max(len(self) * self.step_s / 4, 120.0), LASTING_S)
        return self.rows_in(lasting_s)

    def rows_in(self, seconds: float, least: int = 20) -> int:
        return max(round(seconds / self.step_s), least)

    def spans(self, stretches: Iterable[slice]) -> tuple[Span, ...]:
        joined = signals.runs(signals.covered(stretches, len(self)))
        return tuple((float(self.time[rows.start]), float(self.time[rows.stop - 1])) for rows in joined)

    def windows(self, usable: Flags, fewest_coarse: int = 280) -> Iterator[list[Window]]:
        """For each scale from the finest, windows of about WINDOW_ROWS that cover the usable rows.

        What a long record hides as a whole shows in its parts, and a slow cycle shows at a coarse scale.
        A window at a coarse scale has more than `fewest_coarse` rows.
        """
        stretches = signals.runs(usable, FEWEST_ROWS, _LONGEST_BRIDGE_ROWS)
        stretches = [rows for rows in stretches if usable[rows].mean() > 0.6]
        scale = 1
        while stretches:
            yield [window for rows in stretches for window in _cut(rows, scale)]
            scale *= _SCALE_STEP
            stretches = [rows for rows in stretches if signals.length(rows) > fewest_coarse * scale]

    def at_own_pace(self) -> "LoopRecord":
        """Without the repeats of a PV that is renewed only every few rows."""
        changes = np.flatnonzero(np.abs(np.diff(self.pv)) > 0) + 1
        gaps = np.diff(changes)
        usual = int(np.median(gaps)) if len(gaps) >= 20 else 1
        if usual < 2 or np.mean(np.abs(gaps - usual) <= usual // 4) < 0.8:
            return self
        rows = slice(int(changes[0]) % usual, None, usual)
        given = {name: getattr(self, name) for name in ("time", "pv", "op", "sp", "auto")}
        kept = {name: values[rows] for name, values in given.items() if values is not None}
        return replace(self, step_s=self.step_s * usual, **kept)


def _cut(rows: slice, scale: int) -> Iterator[Window]:
    count = max(round(signals.length(rows) / (WINDOW_ROWS * scale)), 1)
    edges = np.linspace(rows.start, rows.stop, count + 1).astype(int).tolist()
    return (Window(slice(*edges[number : number + 2]), scale) for number in range(count))


class Grid:
    """Puts samples taken at any times on even steps. A long gap shrinks to a few rows."""

    def __init__(self, time: Floats) -> None:
        steps = np.diff(time)
        forward = steps[steps > 0]
        self.step_s = float(np.median(forward)) if len(forward) else 1.0
        # Bursts of samples must not multiply the rows.
        self.step_s = max(
            self.step_s, float(np.minimum(steps, _MOST_GAP_ROWS * self.step_s).sum()) / 4 / len(time)
        )
        slots = np.diff(np.floor((time - time[0]) / self.step_s + 0.5))
        counts = np.where(steps >= 0.75 * self.step_s, np.round(steps / self.step_s), slots)
        counts = np.append(np.minimum(counts, _MOST_GAP_ROWS), 1).astype(np.intp)
        self.rows = np.repeat(np.arange(len(time)), counts)
        """For each row of the grid, the sample that stands there."""
        repeats = np.arange(len(self.rows)) - (np.cumsum(counts) - counts)[self.rows]
        self.time = time[self.rows] + repeats * self.step_s


def auto_flags(mode: Floats, auto: Collection[float] = ()) -> Floats:
    """`auto` are the modes that mean automatic. By default every mode but 0 does."""
    return np.where(np.isnan(mode), np.nan, np.isin(mode, list(auto)) if auto else mode != 0)
