"""Lets a large plant have a few fast devices without every tag paying for them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...core.scans import BAND, Between, Scans

if TYPE_CHECKING:  # The scan process has no use for the loader.
    from ..config.loader import Plant

_LONGEST_WHOLE_PERIOD_S = 1.0
_FEWEST_SLOW_TAGS = 5000
_MOST_FAST_SHARE = 0.1
_MINUTE_S = 60


@dataclass(frozen=True)
class Pace:
    """Which scans the service gets whole, and what it gets of the others."""

    whole_every: int = 1
    """In scans."""
    fast_tags: frozenset[str] = frozenset()
    """Those that may change in any scan."""
    columns: tuple[int, ...] = ()
    """The fast tags, and all that is diagnosed, compared or stored together with one."""


def pace_of(plant: Plant, period_s: float) -> Pace:
    periods = {
        name: min(one.period_s, _LONGEST_WHOLE_PERIOD_S) for name, one in plant.settings.devices.items()
    }
    ordered = sorted(periods[tag.device] for tag in plant.tags if tag.device in periods)
    if len(ordered) < _FEWEST_SLOW_TAGS:
        return Pace()
    whole_s = ordered[int(_MOST_FAST_SHARE * len(ordered))]
    if (whole_every := int(whole_s / period_s + 1e-6)) < 2:
        return Pace()
    fast = {tag.name for tag in plant.tags if periods.get(tag.device, whole_s) < whole_s}
    fast.update(loop.record_as for loop in plant.settings.loops.values() if loop.record_as)
    for scheme in plant.redundancy.schemes:
        if not fast.isdisjoint((*scheme.sensors, *scheme.helpers)):
            fast.add(scheme.output)
    return Pace(whole_every, frozenset(fast), _columns(plant, fast))


def _columns(plant: Plant, fast: set[str]) -> tuple[int, ...]:
    tags = plant.tags
    together: list[Iterable[str]] = [(*unit.tags, *unit.optional_tags) for unit in plant.rules.units]
    together += [(limit.tag, limit.running) for limit in plant.limits if limit.running]
    columns = {tags.column(tag) for group in together if not fast.isdisjoint(group) for tag in group}
    for first in {tags.column(tag) // BAND * BAND for tag in fast}:
        columns.update(range(first, min(first + BAND, len(tags))))
    return tuple(sorted(columns))


class Gatherer:
    """Cuts scans down to the pace's columns, and hands them on with the next whole one."""

    def __init__(self, pace: Pace) -> None:
        self._whole_every = pace.whole_every
        self._columns = np.array(pace.columns, dtype=np.intp)
        self._cut: list[Scans] = []
        self._newest: Scans | None = None
        self._count = 0
        self._minute = -1.0

    def add(self, scan: Scans, missed: int = 0) -> Scans | None:
        """`missed` scans came before it. A minute begins with a whole scan, as history needs."""
        if self._newest is not None:
            self._cut.append(self._newest.cut(self._columns))
        self._newest, self._count = scan, self._count + 1 + missed
        minute, self._minute = self._minute, scan.time[0] // _MINUTE_S
        return self.rest() if self._count >= self._whole_every or minute != self._minute else None

    def rest(self) -> Scans | None:
        """What has not been handed on. Its newest scan is whole."""
        whole, cut = self._newest, self._cut
        self._newest, self._cut, self._count = None, [], 0
        if whole is None or not cut:
            return whole
        between = Between(self._columns, Scans.join(cut))
        return Scans(whole.time, whole.clock, whole.values, whole.quality, between)
