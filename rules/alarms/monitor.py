"""Compares scans with all limits at once."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...core.scans import Quality, Scans
from ...core.tags import Tags
from .limits import Limit, Limits

# Sums of scan periods fall a hair short of a delay that they should meet.
_EPSILON_S = 1e-6


class Crossing(NamedTuple):
    row: int
    limit: Limit
    active: bool


class LimitMonitor:
    """Only a good sample starts or ends an alarm.

    A bad sample does not restart the delay before an alarm, or a flickering signal would never raise one.
    It does restart the delay before the alarm clears.
    """

    def __init__(self, limits: Limits, tags: Tags, active: Collection[str] = ()) -> None:
        self._limits = rows = list(limits)
        self._columns = np.array([tags.column(one.tag) for one in rows], dtype=np.intp)
        # Low limits are mirrored, so that one comparison serves both sides.
        self._sign = np.array([1.0 if one.is_high else -1.0 for one in rows])
        self._raise_above = self._sign * [one.limit for one in rows]
        self._clear_at = self._raise_above - [one.deadband for one in rows]
        self._on_delay = np.array([one.delay_s for one in rows]) - _EPSILON_S
        self._off_delay = np.array([one.off_delay_s for one in rows]) - _EPSILON_S
        self._gated = np.flatnonzero([bool(one.running) for one in rows])
        self._gates = np.array([tags.column(one.running) for one in rows if one.running], dtype=np.intp)
        self._active = np.array([one.key in active for one in rows], dtype=np.bool_)
        self._turning_since = np.full(len(rows), np.nan)

    def process(self, scans: Scans) -> list[Crossing]:
        if not self._limits:
            return []
        good = scans.quality[:, self._columns] == Quality.GOOD
        values = scans.values[:, self._columns] * self._sign
        beyond, within = good & (values > self._raise_above), good & (values <= self._clear_at)
        if len(self._gated):
            stopped = (scans.quality[:, self._gates] == Quality.GOOD) & (scans.values[:, self._gates] == 0)
            beyond[:, self._gated] &= ~stopped
            within[:, self._gated] |= stopped
            good[:, self._gated] |= stopped
        moving = np.where(self._active, within, beyond).any(axis=0) | ~np.isnan(self._turning_since)
        places = np.flatnonzero(moving)
        if not len(places):
            return []
        active, since = self._active[places], self._turning_since[places]
        on_delay, off_delay = self._on_delay[places], self._off_delay[places]
        beyond, within, good = beyond[:, places], within[:, places], good[:, places]
        crossings: list[Crossing] = []
        for row, clock in enumerate(scans.clock.tolist()):
            turning = np.where(active, within[row], beyond[row])
            since = np.where(turning, np.fmin(since, clock), np.where(active | good[row], np.nan, since))
            for turned in np.flatnonzero(turning & (clock - since >= np.where(active, off_delay, on_delay))):
                active[turned], since[turned] = not active[turned], np.nan
                crossings.append(Crossing(row, self._limits[places[turned]], bool(active[turned])))
        self._active[places], self._turning_since[places] = active, since
        return crossings
