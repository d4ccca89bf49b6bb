"""How sensors and schemes stand."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.scans import Qualities
from ...core.tags import Tags
from .plc_switch import PlcSwitchStatus
from .scheme import Scheme


@dataclass(frozen=True, slots=True)
class SensorStatus:
    tag: str
    component: str
    state: str
    """`in_use`, `standby` (good, but not behind its scheme's output), `no_data` or `failed`."""
    output: str = ""
    """The computed tag of its scheme, if it is in one."""
    since: float | None = None
    """When it failed."""
    rule: str = ""
    reason: str = ""
    warning: bool = False
    time_left_s: float | None = None


@dataclass(frozen=True, slots=True)
class SchemeStatus:
    output: str
    kind: str
    """`switching`, `voting` or `reference`."""
    state: str
    """The kind's own state."""
    health: str
    """`normal`, `degraded` (a value, but less redundancy than planned), `no_data` or `failed`."""
    sensors: tuple[str, ...]
    in_use: tuple[str, ...]
    warning: bool = False
    enabled: bool = True
    plc: PlcSwitchStatus | None = None
    """None unless the scheme's row names a tag of the PLC's own sensor switch."""


class StatusMemo:
    """The statuses made so far, kept for as long as they hold. Few of a thousand schemes change in a scan."""

    def __init__(self, schemes: Sequence[Scheme], tags: Tags) -> None:
        self.sensors: dict[str, SensorStatus] = {}
        self.schemes: dict[str, SchemeStatus] = {}
        own = [(place, tag) for place, one in enumerate(schemes) for tag in (one.output, *one.sensors)]
        self._owners = np.array([place for place, _ in own], dtype=np.intp)
        self._columns = np.array([tags.column(tag) for _, tag in own], dtype=np.intp)
        self._place_of = {tag: place for place, tag in own}
        self._quality = np.zeros(len(own), dtype=np.uint8)
        self._states: list[object] = [None] * len(schemes)
        self._failed: set[str] = set()

    def note_failed(self, failed: Collection[str]) -> None:
        for tag in self._failed.symmetric_difference(failed) & self._place_of.keys():
            self._states[self._place_of[tag]] = None
        self._failed = set(failed)

    def refreshed(self, schemes: Sequence[Scheme], quality: Qualities) -> "StatusMemo":
        """Forgets the statuses of each scheme that has changed, and those of its sensors."""
        states: list[object] = [(one.state, one.in_use, one.warning) for one in schemes]
        quality = quality[self._columns]
        changed = set(self._owners[quality != self._quality].tolist())
        if states != self._states:
            changed.update(place for place, state in enumerate(states) if state != self._states[place])
        self._states, self._quality = states, quality
        for place in changed:
            self.schemes.pop(schemes[place].output, None)
            for tag in schemes[place].sensors:
                self.sensors.pop(tag, None)
        return self
