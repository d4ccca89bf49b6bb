"""Finds the changes that would disturb a loop while it moves its valve."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ...control.loop import LoopStatus
from ...control.modes import WRITING
from ...control.plan import LoopPlan
from ...control.schedule import Schedule
from ...core.scans import Quality, Scans
from ...rules.redundancy.engine import Redundancy
from .plan import ScanPlan

REMEDY = "Put the loop in shadow, so that the PLC controls it, and then make the change."


class Bump(NamedTuple):
    loop: str
    mode: str
    cause: str
    tag: str = ""
    """The tag whose row causes it, if one does."""

    def __str__(self) -> str:
        return f"this would disturb the loop {self.loop}, which is in {self.mode}: {self.cause}"


def writing_modes(loops: Iterable[LoopStatus]) -> dict[str, str]:
    """A loop that has just left auto still counts until it has handed its valve back."""
    return {one.loop: one.mode for one in loops if one.mode in WRITING or one.writing}


class Disturbance:
    """What going from one plan to another does to the loops that write. `modes` names those loops."""

    def __init__(self, old: ScanPlan, new: ScanPlan, modes: Mapping[str, str]) -> None:
        self._old, self._new, self._modes = old, new, modes
        self._loops = [loop for loop in old.control.loops if loop.name in modes]

    def in_plans(self) -> list[Bump]:
        """What the two plans show by themselves."""
        return [self._bump(loop, *cause) for loop in self._loops for cause in self._causes(loop)]

    def by_devices(self, interrupted: Mapping[str, str]) -> list[Bump]:
        return [
            self._bump(loop, f"it needs the device {device}, and {interrupted[device]}")
            for loop in self._loops
            for device in sorted(self._devices(loop) & interrupted.keys())
        ]

    def by_sensor_checks(self, before: Scans, moved: Scans, memory: Mapping[str, Any]) -> list[Bump]:
        """Tries the new schemes and checks on the last scan. `moved` is that scan in the new columns."""
        old, new = self._old, self._new
        loops = [loop for loop in self._loops if _checks(old, loop) != _checks(new, loop)]
        if not loops:
            return []
        trial = Scans(moved.time, moved.clock, moved.values.copy(), moved.quality.copy())
        Redundancy(new.redundancy, new.tags, memory).process(trial)
        bumps: list[Bump] = []
        for loop in loops:
            for tag in _read_by(old, loop):
                was, now = old.tags.column(tag), new.tags.column(tag)
                step = abs(trial.values[-1, now] - before.values[-1, was])
                if before.quality[-1, was] != Quality.GOOD:
                    continue
                if trial.quality[-1, now] != Quality.GOOD:
                    bumps.append(self._bump(loop, f"{tag} would have no good value"))
                elif tag == loop.settings.input and step > loop.settings.dead_zone:
                    bumps.append(self._bump(loop, f"{tag} would jump by {step:.3g}"))
        return bumps

    def _bump(self, loop: LoopPlan, cause: str, tag: str = "") -> Bump:
        return Bump(loop.name, self._modes[loop.name], cause, tag)

    def _devices(self, loop: LoopPlan) -> set[str]:
        return {self._old.tags[tag].device for tag in _needed_by(self._old, loop)} - {""}

    def _causes(self, loop: LoopPlan) -> Iterator[tuple[str, str]]:
        old, new = self._old, self._new
        successor = next((other for other in new.control.loops if other.name == loop.name), None)
        if successor is None:
            yield "the loop is removed", ""
        elif (successor.settings, successor.parameters) != (loop.settings, loop.parameters):
            yield "its settings change", ""
        if new.period_s != old.period_s:
            yield "the scan period changes", ""
        for device in sorted(self._devices(loop)):
            if new.devices.get(device) != old.devices[device]:
                yield f"the settings of its device {device} change", ""
        computed = {spec.output for spec in old.redundancy.schemes}
        no_longer_computed = computed - {spec.output for spec in new.redundancy.schemes}
        for name in sorted(_needed_by(old, loop)):
            if name not in new.tags or name in no_longer_computed:
                yield f"it needs the tag {name}, which is removed", ""
            elif new.tags[name].source != old.tags[name].source:
                yield f"it needs the tag {name}, whose address or scaling changes", name
            elif old.tags[name].writable and not new.tags[name].writable:
                yield f"it needs the tag {name}, which is no longer writable", name


def _read_by(plan: ScanPlan, loop: LoopPlan) -> list[str]:
    own = loop.settings
    scheduled = [name for one in loop.parameters.values() if isinstance(one, Schedule) for name in one.inputs]
    names = (own.input, own.setpoint, own.remote, own.position, *scheduled)
    return [name for name in dict.fromkeys(names) if isinstance(name, str) and name in plan.tags]


def _needed_by(plan: ScanPlan, loop: LoopPlan) -> set[str]:
    """The tags that it reads and writes, and those behind its computed ones."""
    needed = {*_read_by(plan, loop), *loop.settings.written.values()}
    for spec in reversed(plan.redundancy.schemes):
        if not needed.isdisjoint((spec.output, *spec.sensors)):
            needed |= {*spec.sensors, *spec.helpers}
    return needed


def _checks(plan: ScanPlan, loop: LoopPlan) -> list[object]:
    """The schemes and checks that can take one of the loop's tags out of use."""
    needed, redundancy = _needed_by(plan, loop), plan.redundancy
    schemes = [replace(spec, file="", row=None) for spec in redundancy.schemes if spec.sensors[0] in needed]
    return [*schemes, *(spec for spec in redundancy.checks if spec.tag in needed)]
