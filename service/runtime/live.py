"""The plant as the service sees it now."""

from dataclasses import dataclass

from ...core.records import Event
from ...core.scans import Scans
from ...core.verdicts import Verdict
from ...drivers.collector import DeviceStatus
from ...rules.redundancy.engine import SchemeStatus, SensorStatus
from ..config.loader import Plant
from ..scan.outputs import LoopStatus
from ..scan.timing import ScanTiming


@dataclass(frozen=True)
class Live:
    plant: Plant
    """The version that `scan` belongs to. Another may have other tags, in other columns."""
    scan: Scans
    """The newest row. All of it is stale unless `scanning`."""
    devices: tuple[DeviceStatus, ...]
    loops: tuple[LoopStatus, ...]
    sensors: tuple[SensorStatus, ...]
    schemes: tuple[SchemeStatus, ...]
    timing: ScanTiming
    scanning: bool
    """While false, the statuses above are the last known, or empty."""
    leading: bool
    """False on a standby, which stores nothing and writes to no PLC."""


@dataclass(frozen=True)
class Update:
    """What has happened since the last update."""

    scans: Scans
    """At least one row."""
    events: list[Event]
    verdicts: list[Verdict]
    """Without their evidence, which is large and already stored."""
    live: Live
