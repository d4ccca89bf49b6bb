"""The watched loops' signals, taken from a scan."""

from collections.abc import Sequence

import numpy as np

from ...core.scans import Floats, Qualities, Quality
from ...core.tags import Tags
from .buffer import AUTO, SP
from .signals import Flags
from .table import WatchedLoop

_RUNNING = 4
_LARGEST = 1e30


class LoopInputs:
    def __init__(self, loops: Sequence[WatchedLoop], tags: Tags) -> None:
        # A number stands in for each signal that has no tag.
        given = [(one.pv, one.op, one.sp or 0.0, one.mode or 1.0, one.running or 1.0) for one in loops]
        self._columns = np.array(
            [[tags.column(x) if isinstance(x, str) else -1 for x in one] for one in given]
        ).T
        self._numbers = np.array([[np.nan if isinstance(x, str) else x for x in one] for one in given]).T
        self._is_tag = self._columns >= 0
        self._lists_modes = np.array([bool(loop.auto) for loop in loops])
        self._auto = np.full((max((len(loop.auto) for loop in loops), default=0), len(loops)), np.nan)
        for place, loop in enumerate(loops):
            self._auto[: len(loop.auto), place] = loop.auto

    def read(self, values: Floats, quality: Qualities) -> tuple[Floats, Flags, Flags]:
        """The samples for a SampleBuffer; which loops lack a good one; and which loops are stopped."""
        read = values[self._columns]
        is_good = (quality[self._columns] == Quality.GOOD.value) & (np.abs(read) < _LARGEST)
        samples = np.where(self._is_tag, np.where(is_good, read, np.nan), self._numbers)
        is_stopped = samples[_RUNNING] == 0
        is_bad = np.isnan(samples).any(axis=0) & ~is_stopped
        mode = samples[AUTO]
        samples[AUTO] = np.where(self._lists_modes, (self._auto == mode).any(axis=0), mode != 0) + 0 * mode
        samples[: SP + 1, is_stopped | np.isnan(samples[_RUNNING])] = np.nan
        return samples[:_RUNNING], is_bad, is_stopped
