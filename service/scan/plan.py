"""What the scan process works from, and how two such plans differ."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...control.plan import ControlPlan
from ...core.scans import Scans
from ...core.tags import Tags
from ...drivers.registry import DeviceSettings
from ...rules.redundancy.plan import RedundancyPlan
from .pace import Pace


@dataclass(frozen=True)
class ScanPlan:
    devices: Mapping[str, DeviceSettings]
    tags: Tags
    redundancy: RedundancyPlan
    control: ControlPlan
    period_s: float
    pace: Pace
    number: int = 0
    """Rises with each change. Every frame names its plan, since the columns of its scan are that plan's."""

    @property
    def whole_period_s(self) -> float:
        """How often the service gets scans."""
        return self.period_s * self.pace.whole_every

    def is_like(self, other: "ScanPlan") -> bool:
        return all(
            getattr(self, part) == getattr(other, part)
            for part in ("devices", "redundancy", "control", "period_s", "pace")
        ) and list(self.tags) == list(other.tags)


class ColumnMap:
    """Carries scans over to another tag table. A tag that is new, or is read in another way, is stale."""

    def __init__(self, old: Tags, new: Tags) -> None:
        self.kept = {tag.name for tag in new if tag.name in old and old[tag.name].source == tag.source}
        self._from = np.array([old.column(name) for name in self.kept], dtype=np.intp)
        self._to = np.array([new.column(name) for name in self.kept], dtype=np.intp)
        self._width = len(new)
        self._is_same = len(old) == len(new) == len(self.kept) and bool((self._from == self._to).all())

    def __call__(self, scans: Scans) -> Scans:
        if self._is_same:
            return scans
        moved = Scans.stale(scans.time, scans.clock, self._width)
        moved.values[:, self._to] = scans.values[:, self._from]
        moved.quality[:, self._to] = scans.quality[:, self._from]
        return moved
