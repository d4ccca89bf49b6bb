"""Which conditions are present, read from the plant's present state so that a restart misses none."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...core.scans import Qualities, Quality
from ...core.tags import Tags
from ...core.verdicts import State, Verdict
from ..diagnosis.state_machine import CHATTER_MS
from ..redundancy.engine import SchemeStatus, SensorStatus
from ..redundancy.plan import RedundancyPlan
from ..ruleset import RuleSet
from ..symptoms.ticks import RIDE_THROUGH_MS
from . import conditions
from .alarm import Alarm, Condition
from .limits import Limits
from .suppression import is_about_missing_data


@dataclass(frozen=True, slots=True)
class AlarmPlan:
    tags: Tags
    rules: RuleSet
    redundancy: RedundancyPlan
    limits: Limits
    priorities: Mapping[str, str]
    """For `unknown`, `no_data`, `sensor`, `sensor_warning`, `device` and `loop`."""
    grace_s: float
    recovery_s: float


class Link(NamedTuple):
    state: str
    error: str = ""


class LoopFault(NamedTuple):
    loop: str
    cause: str
    tags: tuple[str, ...] = ()
    """Those that the loop reads, or for a failed write those that it writes."""
    reason: str = ""
    """The driver's own words, where they say more than the cause does."""


@dataclass(frozen=True, slots=True)
class PlantStatus:
    scanning: bool = True
    devices: Mapping[str, Link] = field(default_factory=dict)
    sensors: Sequence[SensorStatus] = ()
    schemes: Sequence[SchemeStatus] = ()
    loops: Sequence[LoopFault] = ()
    advice: Mapping[str, str] = field(default_factory=dict)
    """For a failed sensor on which a loop may still act: what the operator must do first."""
    service: Mapping[str, Condition | None] = field(default_factory=dict)
    """The service's own troubles. None stands for one that cannot be judged yet."""


class ConditionEvaluator:
    """Everything but limits. What is neither `present` nor `undecided` is known to be absent."""

    def __init__(self, plan: AlarmPlan) -> None:
        self.present: dict[str, Condition] = {}
        self._plan = plan
        self._units = {unit.name: unit for unit in plan.rules.units}
        self._verdicts: dict[str, Verdict] = {}
        self._diagnoses: dict[str, list[Condition]] = {}
        self._blind: dict[str, Condition] = {}
        self._status = PlantStatus(scanning=False)
        self._good = np.zeros(len(plan.tags), dtype=np.bool_)
        self._waiting_since: dict[str, float] = {}
        redundancy = plan.redundancy
        watched = [limit.tag for limit in plan.limits]
        watched += [tag for scheme in redundancy.schemes for tag in scheme.sensors]
        watched += [spec.tag for spec in (*redundancy.checks, *redundancy.drifts)]
        self._sensors_behind = {scheme.output: scheme.sensors for scheme in redundancy.schemes}
        columns = {plan.tags.column(tag) for tag in watched if tag not in self._sensors_behind}
        self._watched = np.array(sorted(columns), dtype=np.intp)
        self._watched_on = np.array([plan.tags[column].device for column in sorted(columns)], dtype=np.str_)
        self._bad_since = np.full(len(columns), np.nan)

    def is_good(self, tag: str) -> bool:
        return tag in self._plan.tags and bool(self._good[self._plan.tags.column(tag)])

    def hear(self, verdict: Verdict) -> None:
        name, priorities = verdict.unit, self._plan.priorities
        if (unit := self._units.get(name)) is None:
            return
        self._verdicts[name] = verdict
        self._blind.pop(name, None)
        for earlier in self._diagnoses.pop(name, ()):
            self.present.pop(earlier.key, None)
        if verdict.state == State.NO_DATA or verdict.lost:
            self._blind[name] = conditions.no_data(verdict, verdict.lost, priorities["no_data"])
        if verdict.state == State.FAULT or verdict.findings:
            self._diagnoses[name] = conditions.findings(verdict, unit, priorities["unknown"])
        elif verdict.state == State.UNKNOWN:
            self._diagnoses[name] = [conditions.unknown(verdict, priorities["unknown"])]
        self.present.update((condition.key, condition) for condition in self._diagnoses.get(name, ()))

    def look(
        self, clock: float, quality: Qualities, status: PlantStatus, alarms: Mapping[str, Alarm]
    ) -> None:
        self._status, self._good = status, quality == Quality.GOOD
        found = [condition for each in self._diagnoses.values() for condition in each]
        found += (_as_first_told(one, alarms) for one in status.service.values() if one)
        if status.scanning:
            found += self._devices(alarms)
            found += self._sensors()
            found += self._after_waiting(clock, [*self._blind_units(), *self._loops()], alarms)
            found += self._bad_tags(clock, found, alarms)
        else:
            self._waiting_since.clear()
            self._bad_since[:] = np.nan
        self.present = {one.key: one for one in (self._advised(found) if status.advice else found)}

    def undecided(self, condition: Condition) -> bool:
        status = self._status
        if condition.source == "service":
            return condition.key in status.service
        if condition.source == "limit":
            return False
        if not status.scanning:
            return True
        if condition.source == "diagnosis" and condition.subject in self._units:
            verdict = self._verdicts.get(condition.subject)
            if condition.kind == "no_data":
                return verdict is None or condition.subject in self._blind
            return verdict is None or verdict.state not in (State.NORMAL, State.FAULT)
        return condition.source == "device" and self._is_connecting(condition.subject)

    def patience_s(self, condition: Condition) -> float:
        """How long a condition may be present before it calls the operator."""
        if condition.source == "sensor":
            return 0.0
        if condition.kind == "no_data" and condition.tags and all(map(self.is_good, condition.tags)):
            # The data is back. After repeated dropouts the diagnosis takes a while to trust it.
            return self._plan.grace_s + 2 * CHATTER_MS / 1000
        return self._plan.grace_s

    def _is_connecting(self, device: str) -> bool:
        return device in self._status.devices and self._status.devices[device].state == "connecting"

    def _awaits_first_read(self, tag: str) -> bool:
        sources = self._sensors_behind.get(tag, (tag,))
        return any(self._is_connecting(self._plan.tags[source].device) for source in sources)

    def _devices(self, alarms: Mapping[str, Alarm]) -> Iterable[Condition]:
        for name, link in self._status.devices.items():
            if link.state == "offline":
                yield _as_first_told(
                    conditions.lost_device(name, link.error, self._plan.priorities["device"]), alarms
                )

    def _sensors(self) -> Iterable[Condition]:
        tags, priorities = self._plan.tags, self._plan.priorities
        for sensor in self._status.sensors:
            if sensor.state == "failed":
                yield conditions.failed_sensor(sensor, tags, priorities["sensor"])
            elif sensor.warning:
                yield conditions.drifting_sensor(sensor, tags, priorities["sensor_warning"])
        for scheme in self._status.schemes:
            if scheme.warning:
                yield conditions.disagreement(scheme, tags, priorities["sensor_warning"])
            if scheme.plc and scheme.plc.fault:
                yield conditions.plc_not_switched(scheme, scheme.plc.fault, tags, priorities["loop"])

    def _advised(self, found: Sequence[Condition]) -> Iterable[Condition]:
        """Notices carry the alarm's action, so it must not leave out a loop that is on the failed sensor."""
        advice, by_part = self._status.advice, defaultdict[str, list[str]](list)
        for sensor in filter(self._plan.tags.__contains__, advice):
            by_part[self._plan.tags[sensor].component].append(sensor)
        for condition in found:
            sensors = [condition.subject] if condition.kind == "failed" else []
            if condition.kind == "fault" and (unit := self._units.get(condition.subject)):
                for part in condition.components:
                    sensors += by_part[unit.prefix + part]
                    sensors += (tag for tag in by_part[part] if tag.startswith(unit.prefix))
            first = [advice[sensor] for sensor in dict.fromkeys(sensors) if sensor in advice]
            yield replace(condition, action=" ".join([*first, condition.action])) if first else condition

    def _blind_units(self) -> Iterable[Condition]:
        """A verdict names the tags that were lost first. Others may have followed."""
        for name, condition in self._blind.items():
            more = [
                tag for tag in self._units[name].tags if tag not in condition.tags and not self.is_good(tag)
            ]
            if more:
                lost = (*condition.tags, *more)
                self._blind[name] = conditions.no_data(self._verdicts[name], lost, condition.priority)
        return self._blind.values()

    def _loops(self) -> Iterable[Condition]:
        for loop, cause, tags, reason in self._status.loops:
            yield conditions.loop_fault(loop, cause, tags, self._plan.priorities["loop"], reason)

    def _after_waiting(
        self, clock: float, candidates: Sequence[Condition], alarms: Mapping[str, Alarm]
    ) -> Iterable[Condition]:
        """Tags go stale a moment before their device is known to be lost, and that must be one alarm."""
        self._waiting_since = {one.key: self._waiting_since.get(one.key, clock) for one in candidates}
        any_connecting = any(map(self._is_connecting, self._status.devices))
        for condition in candidates:
            if not is_about_missing_data(condition) or _is_active(condition.key, alarms):
                yield condition
            elif any_connecting and any(map(self._awaits_first_read, condition.tags)):
                self._waiting_since[condition.key] = clock
            elif clock - self._waiting_since[condition.key] >= self.patience_s(condition):
                yield condition

    def _bad_tags(
        self, clock: float, found: Sequence[Condition], alarms: Mapping[str, Alarm]
    ) -> list[Condition]:
        """Watched tags without a good value that no other alarm tells of, as one alarm for each device."""
        bad = ~self._good[self._watched]
        down = [name for name, link in self._status.devices.items() if link.state != "online"]
        timed = bad & ~np.isin(self._watched_on, down) if down else bad
        # A failed sensor's samples stay marked until the scan after it is restored. That is no new trouble.
        if failed := [one.subject for one in found if one.kind == "failed"]:
            timed = timed & ~np.isin(self._watched, [self._plan.tags.column(tag) for tag in failed])
        self._bad_since = np.where(timed, np.fmin(self._bad_since, clock), np.nan)
        # Longer than any other alarm about the same tags waits.
        due = clock - self._bad_since > 2 * self._plan.grace_s + RIDE_THROUGH_MS / 1000
        tags = self._plan.tags
        columns = set(self._watched[due].tolist())
        if columns:
            told = {tag for one in found if one.kind in ("failed", "no_data", "input") for tag in one.tags}
            columns = {column for column in columns if tags[column].name not in told}
        for alarm in alarms.values():
            if alarm.active and alarm.condition.kind == "bad_tags":
                known = [tags.column(tag) for tag in alarm.condition.tags if tag in tags]
                columns.update(np.intersect1d(self._watched[bad], known).astype(int).tolist())
        names: dict[str, list[str]] = {}
        for column in sorted(columns):
            names.setdefault(tags[column].device, []).append(tags[column].name)
        priority = self._plan.priorities["no_data"]
        return [conditions.bad_tags(device, tuple(each), priority) for device, each in names.items()]


def _is_active(key: str, alarms: Mapping[str, Alarm]) -> bool:
    return key in alarms and alarms[key].active


def _as_first_told(condition: Condition, alarms: Mapping[str, Alarm]) -> Condition:
    """An error's wording may change with each retry, which is not worth a line in the log."""
    if _is_active(condition.key, alarms) and alarms[condition.key].condition.priority == condition.priority:
        return alarms[condition.key].condition
    return condition
