"""Compares scans with all limits at once."""

from collections.abc import Collection, Iterable, Set
from typing import NamedTuple

import numpy as np

from ...core.scans import Quality, Scans
from ...core.tags import Tags
from ..symptoms.bank import as_index
from .limits import Limit, Limits

# Sums of scan periods fall a hair short of a delay that they should meet.
_EPSILON_S = 1e-6
_ROWS_AHEAD = 256


class Crossing(NamedTuple):
    row: int
    limit: Limit
    active: bool


class LimitMonitor:
    """Only a good sample starts or ends an alarm.

    A bad sample does not restart the delay before an alarm, or a flickering signal would never raise one.
    It does restart the delay before the alarm clears.
    """

    def __init__(self, limits: Iterable[Limit], tags: Tags, active: Collection[str] = ()) -> None:
        self._limits = rows = list(limits)
        self._columns = as_index([tags.column(one.tag) for one in rows])
        # Low limits are mirrored, so that one comparison serves both sides.
        self._sign = np.array([1.0 if one.is_high else -1.0 for one in rows])
        self._raise_above = self._sign * [one.limit for one in rows]
        self._clear_at = self._raise_above - [one.deadband for one in rows]
        self._on_delay = np.array([one.delay_s for one in rows]) - _EPSILON_S
        self._off_delay = np.array([one.off_delay_s for one in rows]) - _EPSILON_S
        self._gated = np.flatnonzero([bool(one.running) for one in rows])
        self._running_columns = np.array(
            [tags.column(one.running) for one in rows if one.running], dtype=np.intp
        )
        self._active = np.array([bool(active) and one.key in active for one in rows], dtype=np.bool_)
        self._turning_since = np.full(len(rows), np.nan)

    def process(self, scans: Scans) -> list[Crossing]:
        if not self._limits:
            return []
        good = scans.quality[:, self._columns] == Quality.GOOD.value
        values = scans.values[:, self._columns] * self._sign
        beyond, within = good & (values > self._raise_above), good & (values <= self._clear_at)
        if len(self._gated):
            stopped = (scans.quality[:, self._running_columns] == Quality.GOOD) & (
                scans.values[:, self._running_columns] == 0
            )
            beyond[:, self._gated] &= ~stopped
            within[:, self._gated] |= stopped
            good[:, self._gated] |= stopped
        moving = ((within & self._active) | (beyond & ~self._active)).any(axis=0)
        places = np.flatnonzero(moving | ~np.isnan(self._turning_since))
        if not len(places):
            return []
        active, since = self._active[places], self._turning_since[places]
        on_delay, off_delay = self._on_delay[places], self._off_delay[places]
        beyond, within, good = beyond[:, places], within[:, places], good[:, places]
        crossings: list[Crossing] = []
        calm_until = 0
        for row, clock in enumerate(scans.clock.tolist()):
            if row < calm_until:
                continue
            turning = np.where(active, within[row], beyond[row])
            since = np.where(turning, np.fmin(since, clock), np.where(active | good[row], np.nan, since))
            for turned in np.flatnonzero(turning & (clock - since >= np.where(active, off_delay, on_delay))):
                active[turned], since[turned] = not active[turned], np.nan
                crossings.append(Crossing(row, self._limits[places[turned]], bool(active[turned])))
            if not turning.any() and np.isnan(since).all():
                # No delay is running, so nothing happens until a limit is passed again.
                ahead = slice(row + 1, row + 1 + _ROWS_AHEAD)
                turns = np.where(active, within[ahead], beyond[ahead]).any(axis=1)
                calm_until = row + 1 + (int(turns.argmax()) if turns.any() else len(turns))
        self._active[places], self._turning_since[places] = active, since
        return crossings


class PacedMonitor:
    """A limit that reads one of `fast_tags` is also compared with the scans between whole ones."""

    def __init__(self, limits: Limits, tags: Tags, active: Collection[str], fast_tags: Set[str]) -> None:
        fast = [one for one in limits if one.tag in fast_tags or one.running in fast_tags]
        slow = (one for one in limits if one.tag not in fast_tags and one.running not in fast_tags)
        names = dict.fromkeys(tag for one in fast for tag in (one.tag, one.running) if tag)
        self._columns = np.array([tags.column(name) for name in names], dtype=np.intp)
        self._slow, self._fast = (
            LimitMonitor(slow, tags, active),
            LimitMonitor(fast, Tags.named(names), active),
        )

    def process(self, scans: Scans) -> tuple[Scans, list[Crossing]]:
        """Also gives the scans that the crossings' rows count in, of which only the times are of use."""
        rows, crossings = scans.every_row(self._columns), self._slow.process(scans)
        if len(rows) > len(scans):
            places = rows.clock.searchsorted(scans.clock, side="right") - 1
            crossings = [one._replace(row=int(places[one.row])) for one in crossings]
        return rows, crossings + self._fast.process(rows)
