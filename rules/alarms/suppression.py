"""Which alarm is only a consequence of which other."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

from ...core.tags import Tags
from ..components import is_part
from ..diagnosis.faults import FaultRow
from ..redundancy.plan import RedundancyPlan
from ..ruleset import RuleSet, Unit
from ..symptoms.kinds import KINDS
from .alarm import Alarm, Condition
from .limits import NEVER_GATHERED, Limit, Limits
from .states import AlarmState

_SIDES = {True: {"high", ">max", "positive"}, False: {"low", "<min", "negative"}}
_HIDDEN = (AlarmState.SHELVED, AlarmState.OUT_OF_SERVICE)


def is_about_missing_data(condition: Condition) -> bool:
    kinds = {"diagnosis": ("no_data",), "loop": ("input", "write"), "device": ("bad_tags",)}
    return condition.kind in kinds.get(condition.source, ())


class _Causes:
    """The active alarms that can explain others."""

    def __init__(self, alarms: Mapping[str, Alarm], tags: Tags) -> None:
        self.faults: defaultdict[str, list[Alarm]] = defaultdict(list)
        self.sensors: dict[str, Alarm] = {}
        self.devices: dict[str, Alarm] = {}
        for alarm in alarms.values():
            if alarm.active:
                condition = alarm.condition
                match condition.source, condition.kind:
                    case "diagnosis", "fault":
                        self.faults[condition.subject].append(alarm)
                    case "sensor", "failed" if condition.subject in tags:
                        self.sensors[condition.subject] = alarm
                    case "device", "lost":
                        self.devices[condition.subject] = alarm


class Suppression:
    """Knows which troubles of a plant explain which others. `causes` applies that to a set of alarms."""

    def __init__(
        self,
        rules: RuleSet,
        redundancy: RedundancyPlan,
        limits: Limits,
        tags: Tags,
        recovery_s: float,
        is_good: Callable[[str], bool],
    ) -> None:
        self._finder = rules.finder
        self._limits = limits
        self._tags = tags
        self._recovery_s = recovery_s
        self._is_good = is_good
        self._units = {unit.name: unit for unit in rules.units}
        self._sensors_behind = {scheme.output: scheme.sensors for scheme in redundancy.schemes}
        self._readers: dict[str, list[Unit]] = {}
        for unit in rules.units:
            alone = [unit]  # shared, since most tags have one reader
            for tag in unit.tags:
                self._readers[tag] = self._readers[tag] + alone if tag in self._readers else alone
        self._owners: dict[str, list[Unit]] = {}
        self._blaming: dict[str, list[Unit]] = {}
        self._explained: dict[tuple[str, str], bool] = {}

    def causes(self, alarms: Mapping[str, Alarm], time: float) -> dict[str, str]:
        causes = _Causes(alarms, self._tags)
        if not (causes.faults or causes.sensors or causes.devices):
            return {}
        direct: dict[str, str] = {}
        for key, alarm in alarms.items():
            if alarm.state == AlarmState.SUPPRESSED and not alarm.active:
                # It stays listed under its cause for as long as that lasts.
                if (cause := alarms.get(alarm.gathered_by)) and cause.active:
                    direct[key] = cause.key
            elif alarm.active or alarm.state in (
                AlarmState.UNACKNOWLEDGED,
                AlarmState.RETURNED_UNACKNOWLEDGED,
            ):
                for cause in self._explanations(alarm, causes, time):
                    if _may_gather(cause, alarm):
                        direct[key] = cause.key
                        break
        # Only a failed sensor is both cause and consequence, so no chain is longer than two.
        return {key: direct.get(cause, cause) for key, cause in direct.items()}

    def _explanations(self, alarm: Alarm, causes: _Causes, time: float) -> Iterator[Alarm]:
        condition = alarm.condition
        if not all(tag in self._tags for tag in condition.tags):
            return
        if is_about_missing_data(condition):
            yield from self._of_missing_data(condition, causes)
        elif condition.source == "limit" and (limit := self._limits.get(condition.key)):
            yield from self._of_limit(alarm, limit, causes, time)
        elif condition.source == "sensor":
            yield from self._of_sensor(alarm, causes)
        elif condition.source == "diagnosis" and not alarm.active:
            yield from self._of_earlier_diagnosis(alarm, causes)

    def _of_missing_data(self, condition: Condition, causes: _Causes) -> Iterator[Alarm]:
        """One tag that is bad for no known reason keeps the alarm on the list."""
        tags = [tag for tag in condition.tags if not self._is_good(tag)] or condition.tags
        found = [self._why_missing(tag, causes) for tag in tags]
        if all(found):
            yield from sorted(filter(None, found), key=lambda cause: cause.condition.source != "device")

    def _why_missing(self, tag: str, causes: _Causes) -> Alarm | None:
        sources = self._sensors_behind.get(tag, (tag,))
        lost = (causes.devices.get(self._tags[source].device) for source in sources)
        return next(filter(None, (*lost, *map(causes.sensors.get, sources))), None)

    def _of_limit(self, alarm: Alarm, limit: Limit, causes: _Causes, time: float) -> Iterator[Alarm]:
        if NEVER_GATHERED in limit.explained_by or (limit.priority == "critical" and not limit.explained_by):
            return
        for unit in self._units_near(limit) if causes.faults else ():
            for fault in causes.faults.get(unit.name, ()):
                # The fault table shows only where the plant settles, not what it swings through.
                swung = (
                    limit.priority != "critical"
                    and limit.tag in unit.tags
                    and _came_and_went(alarm, fault, unit)
                )
                if swung or (self._fault_explains(unit, fault, limit) and _overlaps(alarm, fault, unit)):
                    yield fault
        if limit.priority != "critical" and (own := causes.sensors.get(limit.tag)):
            yield own
        for sensor in causes.sensors.values():
            if self._is_upset_by(alarm, sensor, time) and self._could_upset(sensor.condition, limit):
                yield sensor

    def _could_upset(self, sensor: Condition, limit: Limit) -> bool:
        near = self._units_near(limit)
        if not near or not self._units_blaming(sensor.subject):
            return _names(limit, sensor.components)
        return any(self._explains(unit, self._rows_blaming(unit, sensor.subject), limit) for unit in near)

    def _of_sensor(self, alarm: Alarm, causes: _Causes) -> Iterator[Alarm]:
        condition = alarm.condition
        for tag in condition.tags:
            for unit in self._units_blaming(tag):
                names = self._faults_blaming(unit, tag)
                for fault in causes.faults.get(unit.name, ()):
                    if names.intersection(fault.condition.faults) and _overlaps(alarm, fault, unit):
                        yield fault
            failure = causes.sensors.get(tag)
            # Sensors that go on disagreeing after one has been taken out are a new matter.
            settled = condition.kind == "drift" or (condition.kind == "disagreement" and not alarm.active)
            if failure and settled and (alarm.active or self._ended_near(alarm, failure)):
                yield failure

    def _of_earlier_diagnosis(self, alarm: Alarm, causes: _Causes) -> Iterator[Alarm]:
        """A diagnosis that has given way to a sharper one of the same trouble."""
        condition = alarm.condition
        if (unit := self._units.get(condition.subject)) is None:
            return
        for fault in causes.faults.get(unit.name, ()):
            named = {*fault.condition.faults, *fault.condition.components}
            alike = condition.kind == "unknown" or named.intersection(
                (*condition.faults, *condition.components)
            )
            if alike and _overlaps(alarm, fault, unit):
                yield fault
        for tag, sensor in causes.sensors.items():
            names = self._faults_blaming(unit, tag)
            if names.intersection(condition.faults or names) and self._ended_near(alarm, sensor):
                yield sensor

    def _fault_explains(self, unit: Unit, fault: Alarm, limit: Limit) -> bool:
        """Remembered, since a flood asks the same of thousands of limits each second."""
        pair = (fault.key, limit.key)
        if pair not in self._explained:
            condition = fault.condition
            parts = {name for row in unit.decisive for name in row.components}.intersection(
                condition.components
            )
            # Which of its faults a part has may not be known yet, and changes with the load.
            rows = [row for row in unit.faults if row.fault in condition.faults or row.component in parts]
            self._explained[pair] = (
                self._explains(unit, rows, limit)
                or _names(limit, (*condition.faults, *parts))
                or (
                    limit.priority != "critical" and any(self._is_part(unit, one, limit.tag) for one in parts)
                )
            )
        return self._explained[pair]

    def _explains(self, unit: Unit, rows: Sequence[FaultRow], limit: Limit) -> bool:
        if _names(limit, [name for row in rows for name in (row.fault, row.component)]):
            return True
        if limit.priority == "critical":
            return False
        if any(self._is_part(unit, row.component, limit.tag) for row in rows):
            return True
        return any(
            _SIDES[limit.is_high].intersection(row.cells[symptom.name].split("|"))
            for symptom in unit.symptoms
            if KINDS[symptom.kind].has_direction
            and symptom.source.program == ("input",)
            and self._finder.find(unit.prefix, symptom.source.inputs[0].tag) == limit.tag
            for row in rows
        )

    def _is_part(self, unit: Unit, component: str, tag: str) -> bool:
        return is_part(unit, component, tag, self._tags[tag].component)

    def _rows_blaming(self, unit: Unit, tag: str) -> list[FaultRow]:
        return [row for row in unit.faults if self._is_part(unit, row.component, tag)]

    def _faults_blaming(self, unit: Unit, tag: str) -> set[str]:
        return {fault for fault, part in unit.named_faults if self._is_part(unit, part, tag)}

    def _units_blaming(self, tag: str) -> list[Unit]:
        if tag not in self._blaming:
            self._blaming[tag] = [unit for unit in self._units.values() if self._faults_blaming(unit, tag)]
        return self._blaming[tag]

    def _units_near(self, limit: Limit) -> list[Unit]:
        """Those that read the tag or, for a tag that none reads, those whose prefix it has."""
        tag = limit.tag
        if not (limit.explained_by or self._tags[tag].component):
            return self._readers.get(tag, [])
        if tag not in self._owners:
            owners = [unit for unit in self._units.values() if tag.startswith(unit.prefix)]
            near = [*self._readers.get(tag, ()), *owners]
            self._owners[tag] = list(dict.fromkeys(near)) or list(self._units.values())
        return self._owners[tag]

    def _is_upset_by(self, alarm: Alarm, sensor: Alarm, time: float) -> bool:
        """A loop recovers once its failed sensor is out, so the failure explains nothing for long."""
        return time - _began(sensor) <= self._recovery_s and (alarm.active or self._ended_near(alarm, sensor))

    def _ended_near(self, alarm: Alarm, sensor: Alarm) -> bool:
        return (alarm.returned_at or 0.0) >= _began(sensor) - self._recovery_s


def _names(limit: Limit, names: Sequence[str]) -> bool:
    return not {name.casefold() for name in limit.explained_by}.isdisjoint(map(str.casefold, names))


def _began(cause: Alarm) -> float:
    onset = cause.condition.onset
    return (cause.raised_at or 0.0) if onset is None else onset


def _earliest_sign(fault: Alarm, unit: Unit) -> float:
    """Symptoms are means, so a limit can be passed up to a window before the onset."""
    return _began(fault) - max((symptom.window_s for symptom in unit.symptoms), default=0.0)


def _overlaps(alarm: Alarm, fault: Alarm, unit: Unit) -> bool:
    return alarm.active or (alarm.returned_at or 0.0) >= _earliest_sign(fault, unit)


def _came_and_went(alarm: Alarm, fault: Alarm, unit: Unit) -> bool:
    return not alarm.active and _earliest_sign(fault, unit) <= (alarm.raised_at or 0.0) <= (
        fault.raised_at or 0.0
    )


def _may_gather(cause: Alarm, alarm: Alarm) -> bool:
    """A cause that the operator cannot see must not swallow news about the process."""
    if cause.state not in _HIDDEN or is_about_missing_data(alarm.condition):
        return True
    return cause.state == AlarmState.SHELVED and alarm.gathered_by == cause.key
