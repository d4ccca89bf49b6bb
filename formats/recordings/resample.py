"""Samples to scans: a value stands until the next one, but never across a gap."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.gaps import IN_RECORDING
from ...core.scans import Floats, Qualities, Quality, Scans
from .samples import ABSENT
from .stamps import Flags

OWN_PACE_INTERVALS = 3
"""With fewer, a tag may as well have stopped as be slow."""


def usual_interval(times: Floats, fewest: int = 1) -> float:
    """The interval that nine in ten do not exceed, or 0 if there are not `fewest`.

    Among a handful, one long silence would pass for usual, so there it is the median.
    """
    steps = np.diff(times)
    steps = steps[steps > 0]
    if len(steps) < fewest:
        return 0.0
    rule = IN_RECORDING if len(steps) >= 10 else replace(IN_RECORDING, share=0.5)
    return float(rule.usual_step(steps))


@dataclass(frozen=True, slots=True)
class Pace:
    period: float
    """The usual interval of the tag that has most samples."""
    gap: float
    """A longer silence of the whole file is a gap."""
    grace: float
    """How far into a gap the last values still stand."""
    holds: Floats
    """How long each tag's sample stands while the others go on."""

    @classmethod
    def of(cls, period: float, intervals: Floats, hold: float | None) -> "Pace":
        if hold is not None:
            return cls(period, hold, hold, np.full(len(intervals), hold))
        gap = float(IN_RECORDING.longest_step(period))
        return cls(period, gap, period, np.maximum(IN_RECORDING.longest_step(intervals), gap))


class Holder:
    """Turns consecutive blocks of rows into scans."""

    def __init__(self, pace: Pace, holds: Floats) -> None:
        self._pace = pace
        self._holds = holds
        self._time: float | None = None
        self._values = np.full(len(holds), np.nan)
        self._quality = np.full(len(holds), Quality.STALE, np.uint8)
        self._sampled = np.zeros(len(holds))

    def scans(self, time: Floats, values: Floats, quality: Qualities, stops: Flags | None = None) -> Scans:
        """`stops` marks rows at which the logger said that it stopped."""
        if stops is not None and stops.any():
            values[stops], quality[stops] = np.nan, Quality.STALE
        before = np.concatenate([[time[0] if self._time is None else self._time], time[:-1]])
        gaps = np.flatnonzero(time - before > self._pace.gap) if self._pace.gap else []
        if len(gaps):
            time = np.insert(time, gaps, before[gaps] + self._pace.grace)
            values = np.insert(values, gaps, np.nan, axis=0)
            quality = np.insert(quality, gaps, Quality.STALE, axis=0)
        absent = quality == ABSENT
        sampled = np.full(len(self._holds), time[-1])
        if absent.any():
            newest = np.maximum.accumulate(np.where(absent, 0, np.arange(1, len(time) + 1)[:, None]), axis=0)
            values = np.take_along_axis(np.vstack([self._values, values]), newest, axis=0)
            quality = np.take_along_axis(np.vstack([self._quality, quality]), newest, axis=0)
            since = np.where(newest == 0, self._sampled, time[newest - 1])
            old = time[:, None] - since > self._holds
            values[old], quality[old] = np.nan, Quality.STALE
            sampled = since[-1]
        self._time, self._sampled = float(time[-1]), sampled
        self._values, self._quality = values[-1].copy(), quality[-1].copy()
        return Scans(time, time, values, quality)
