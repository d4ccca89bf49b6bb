"""Finds a regular cycle by the zero crossings of the autocorrelation, which noise does not have."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.scans import Floats
from . import signals
from .findings import Assessment, Kind, LoopFinding, length_text, number_text
from .record import LoopRecord, Window
from .signals import Flags

_FEWEST_CYCLES = 4.5
_LEAST_CORRELATION = 0.4
"""With the signal one period later."""
_MOST_IRREGULARITY = 0.25
"""Of the intervals between zero crossings: their standard deviation over their mean."""
_LEAST_SHARE_OF_LEVEL = 0.0005
_SAME_PERIOD = 1.12


class Cycle(NamedTuple):
    period: float
    amplitude: float


def find_cycle(values: Floats) -> Cycle | None:
    """A cycle that lasts through most of `values`. Its period is in rows."""
    values = signals.detrended(values)
    # A drift would hide a faster cycle, so the slow part is taken out if nothing shows with it.
    return _regular_cycle(values) or _regular_cycle(values - signals.smoothed(values, len(values) // 12), 12)


def _regular_cycle(values: Floats, fewest: float = 0.0) -> Cycle | None:
    count = len(values)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(values, 2 * count)) ** 2)[: count * 2 // 3]
    covariance /= count - np.arange(len(covariance))
    before = np.flatnonzero((covariance[:-1] > 0) != (covariance[1:] > 0))[:8]
    if len(before) < 5:
        return None
    crossings = before + covariance[before] / (covariance[before] - covariance[before + 1])
    periods = crossings[2:] - crossings[:-2]
    period = float(periods.mean())
    cycles = count / period
    if periods.std() > _MOST_IRREGULARITY * period or period < 3 or cycles < max(_FEWEST_CYCLES, fewest):
        return None
    peaks = [covariance[before[first] : before[first + 1] + 1].max() for first in (1, 3)]
    # White noise adds to the covariance at lag 0 alone.
    power = max(covariance[1], covariance[0] / 2) if period > 12 else covariance[0]
    # Among few cycles, a wandering signal may look regular by chance.
    least = max(_LEAST_CORRELATION, 1.7 / math.sqrt(cycles))
    if peaks[0] < least * power or peaks[1] < 0.6 * least * power:
        return None
    rows = math.ceil(period)
    sizes = values[: count // rows * rows].reshape(-1, rows).std(axis=1)
    if signals.median(sizes) < 0.3 * math.sqrt(covariance[0]):
        return None  # It rang after an upset, and died away.
    return Cycle(period, math.sqrt(2 * power))


def oscillating(record: LoopRecord, usable: Flags) -> LoopFinding | None:
    """The strongest cycle, with every window that has its period."""
    found = [
        (window, Cycle(cycle.period * window.scale * record.step_s, cycle.amplitude))
        for windows in record.windows(usable)
        for window in windows
        if (cycle := _cycle_in(record, window))
    ]
    if not found:
        return None
    log_periods = np.log([cycle.period for _, cycle in found])
    weights = np.array([signals.length(window.rows) * cycle.amplitude for window, cycle in found])
    alike = np.abs(log_periods[:, None] - log_periods) < math.log(1.3)
    found = [one for one, kept in zip(found, alike[(alike @ weights).argmax()], strict=True) if kept]
    if sum(signals.length(window.rows) for window, _ in found) < usable.sum() / 20 and len(found) < 2:
        return None  # One window among very many is chance.
    finest = [one for one in found if one[0].scale == found[0][0].scale]
    period_s, amplitude = np.median([cycle for _, cycle in finest], axis=0).tolist()
    spans = record.spans(window.rows for window, _ in found)
    sizes = {"period_s": period_s, "amplitude": amplitude}
    cycles = f"PV cycles every {length_text(period_s)}, by about ±{number_text(amplitude, 2)}."
    if _follows_setpoint(record, finest[0][0], period_s):
        action = "Look at the loop or program that writes the set point."
        return LoopFinding(Kind.OSCILLATING, spans, f"{cycles} The set point cycles with it.", action, sizes)
    action = (
        "Put the loop in manual for a few periods. If the cycle stops, check the tuning and the valve."
        " If it goes on, it comes from elsewhere."
    )
    return LoopFinding(Kind.OSCILLATING, spans, cycles, action, sizes)


def _cycle_in(record: LoopRecord, window: Window) -> Cycle | None:
    cycle = find_cycle(window.of(record.error))
    if cycle is None or (window.scale > 1 and cycle.period < 12):
        return None
    least = max(record.noise, _LEAST_SHARE_OF_LEVEL * record.level, signals.held_step(record.pv[window.rows]))
    if cycle.amplitude < least:
        return None
    if record.sp is not None and _follows_setpoint(
        record, window, cycle.period * window.scale * record.step_s
    ):
        setpoint = record.sp[window.rows]
        if np.count_nonzero(np.diff(setpoint)) < 0.75 * len(setpoint):
            return None  # A schedule of steps or ramps is meant.
    return cycle


def _follows_setpoint(record: LoopRecord, window: Window, period_s: float) -> bool:
    if record.sp is None:
        return False
    setpoint = window.of(record.sp)
    if setpoint.std() < 0.5 * window.of(record.error).std():
        return False
    # Evenly timed steps of any size upset the loop regularly too.
    moves = np.abs(np.diff(setpoint))
    periods = [cycle.period for cycle in (find_cycle(setpoint), find_cycle(moves)) if cycle]
    ratios = (period_s / (period * window.scale * record.step_s) for period in periods)
    return int(np.count_nonzero(moves)) < len(moves) / 10 or any(0.4 < ratio < 2.5 for ratio in ratios)


class CycleGroup(NamedTuple):
    period_s: float
    loops: tuple[str, ...]
    suspects: tuple[str, ...]
    """Those of the loops whose valve sticks."""

    @property
    def explanation(self) -> str:
        together = f"{', '.join(self.loops)} cycle together, every {length_text(self.period_s)}."
        if self.suspects:
            return f"{together} Start with the sticking valve of {' and '.join(self.suspects)}."
        return f"{together} One of them, or something that feeds them all, probably drives the rest."

    def to_json(self) -> dict[str, object]:
        return {**self._asdict(), "period_s": round(self.period_s, 1), "explanation": self.explanation}


def group_cycles(assessments: Sequence[Assessment]) -> list[CycleGroup]:
    """Loops that cycle with one period at the same time."""
    cycling = [(finding, one) for one in assessments if (finding := one.finding(Kind.OSCILLATING))]
    groups: list[list[tuple[LoopFinding, Assessment]]] = []
    for finding, one in sorted(cycling, key=lambda pair: pair[0].sizes["period_s"]):
        for group in reversed(groups):
            first = group[0][0]
            if finding.sizes["period_s"] <= _SAME_PERIOD * first.sizes["period_s"] and finding.overlaps(
                first
            ):
                group.append((finding, one))
                break
        else:
            groups.append([(finding, one)])
    return [
        CycleGroup(
            float(np.median([finding.sizes["period_s"] for finding, _ in group])),
            tuple(sorted(one.loop for _, one in group)),
            tuple(sorted(one.loop for _, one in group if one.finding(Kind.STICTION))),
        )
        for group in groups
        if len(group) > 1
    ]
