"""Joins verdicts, failed sensors, lost devices and alarms into one list of causes."""

from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import TypeVar, get_args

from ...core.records import PRIORITIES
from ...core.scans import Quality
from ...core.verdicts import Finding, State, Verdict
from ...rules.alarms.alarm import Alarm, AlarmSummary, key_of, urgency
from ...rules.redundancy.engine import SensorStatus
from ..runtime.controlling import Controlling
from ..runtime.live import Live
from . import concern_words
from .alarm_index import AlarmIndex
from .concern_words import as_tone, findings_of, sentence
from .first_evidence import FirstEvidence
from .part_index import Parts
from .schemas.concerns import Concern, ConcernAlarm, Concerns, PartMark, Tone
from .schemas.diagnosis import StateCounts, worst_first

_Item = TypeVar("_Item")
_RANK = {tone: rank for rank, tone in enumerate(get_args(Tone))}
_MOST_CONSEQUENCES = 3


class Situation:
    """The plant at one moment, as the operator should hear of it.

    Causes come from the plant's own state and not from the alarm list, so a shelved alarm never makes a
    failed part look healthy. Each cause claims the alarms that tell of it, and the rest are stated by
    themselves. Make one for each answer.
    """

    def __init__(
        self, parts: Parts, live: Live, verdicts: Sequence[Verdict], alarms: AlarmIndex, first: FirstEvidence
    ) -> None:
        self._first = first
        self._parts, self._plant, self._live = parts, parts.plant, live
        self._verdicts = worst_first([one for one in verdicts if one.unit in parts.units])
        self._alarms = alarms
        self._with_unit = len(parts.units) > 1
        self._controlling = Controlling(live)
        self._failed = {sensor.tag: sensor for sensor in live.sensors if sensor.state == "failed"}
        self._claimed: set[str] = set()
        self._stated_sensors: set[str] = set()
        self._unstated = 0

    def concerns(self, service: Concern | None, most: int) -> Concerns:
        """`service` is the service's own trouble, which comes before all else.

        Only the worst `most` of each kind are put into words, so a flood costs little. The rest are counted.
        """
        first = [self._claim(service, self._alarms.about("service", "service", "scan"))] if service else []
        diagnosed = self._diagnosed(most)
        causes = [*self._sensors(self._failed.values(), most), *self._devices(), *diagnosed]
        blind = [verdict for verdict in self._verdicts if _is_blind(verdict)]
        effects = [self._blindness(blind[0])] if len(blind) == 1 else []
        effects += [concern_words.of_blind_units(len(blind))] if len(blind) > 1 else []
        effects += self._earlier_faults(self._some(self._unclaimed(self._alarms.faults), most))
        others = self._some(self._unclaimed(self._alarms.others), most)
        if limits := self._alarms.limits:
            # Those that the causes push off the list need no words.
            ahead = sum(_rank(one) <= _RANK[as_tone(limits[0].priority)] for one in causes)
            others += self._some(limits, max(most - ahead, 1))
        ranked = _by_tone(causes + [self._claim(concern_words.of_alarm(one), [one]) for one in others])
        # Missing data and earlier faults come after what is failing now, but before mere warnings.
        urgent = (place for place, one in enumerate(ranked, 1) if not one.minor or _rank(one) < _RANK["lost"])
        cut = max(urgent, default=0)
        troubles = [*first, *ranked[:cut], *effects, *ranked[cut:]]
        items = [*troubles, *(self._suspicion() if troubles else [self._quiet()])]
        return Concerns(items=items[:most], troubles=len(troubles) + self._unstated)

    def concerns_of(self, unit: str | None, sensor: str | None) -> Concerns:
        """Those of one unit or sensor. A unit with a failed sensor is never said to run normally."""
        verdict = next((one for one in self._verdicts if one.unit == unit), None)
        own = self._of(verdict) if verdict and verdict.state != State.NO_DATA else []
        own += [self._blindness(verdict)] if verdict and _is_blind(verdict) else []
        failed = [
            one for tag, one in self._failed.items() if tag == sensor or unit in self._parts.units_of(tag)
        ]
        more = self._sensors(failed, len(failed))
        more += self._earlier_faults(
            one for one in self._unclaimed(self._alarms.faults) if one.condition.subject == unit
        )
        calm = verdict is None or verdict.state in (State.NORMAL, State.TRANSIENT)
        troubles = _by_tone(more if calm else own + more)
        troubles.sort(key=attrgetter("minor"))
        is_moving = verdict is not None and verdict.state == State.TRANSIENT
        return Concerns(
            items=[*troubles, *own] if is_moving or not troubles else troubles, troubles=len(troubles)
        )

    def marks(self, most: int) -> list[PartMark]:
        """The parts to mark on a picture, the worst first."""
        marks: list[PartMark] = []
        for verdict in self._in(State.FAULT)[:most]:
            for finding in findings_of(verdict):
                label = "May have failed" if len(finding.components) > 1 else "Failed"
                tone = self._tone(as_tone(finding.priority), self._finding_alarms(verdict, finding))
                marks += self._marks(verdict.unit, finding.components, tone, label)
        for sensor in [one for one in self._live.sensors if one.state == "failed" or one.warning][:most]:
            if sensor.component and sensor.state == "failed":
                tone = self._tone(as_tone(self._sensor_priority()), self._sensor_alarms(sensor))
                marks.append(
                    PartMark(component=sensor.component, prefix=sensor.tag, tone=tone, label="Failed")
                )
            elif sensor.component and sensor.warning:
                marks.append(
                    PartMark(component=sensor.component, prefix=sensor.tag, tone="low", label="Warning")
                )
        for verdict in [one for one in self._verdicts if one.candidates][:most]:
            named = self._parts.units[verdict.unit].named_faults
            suspects = dict.fromkeys(part for fault, part in named if fault in verdict.candidates)
            marks += self._marks(verdict.unit, suspects, "watch", "Suspect")
        # Last, since among equals the first mark is the one shown.
        for alarm in self._alarms.faults[:most]:
            unit, components = alarm.condition.subject, alarm.condition.components
            marks += self._marks(unit, components, as_tone(alarm.priority), "Failed earlier")
        return sorted(marks, key=_rank)[:most]

    def _marks(self, unit: str, components: Iterable[str], tone: Tone, label: str) -> Iterator[PartMark]:
        prefix = found.prefix if (found := self._parts.units.get(unit)) else ""
        for component in filter(None, components):
            yield PartMark(component=component, prefix=prefix, tone=tone, label=label)
            if prefix:
                yield PartMark(component=prefix + component, prefix="", tone=tone, label=label)

    def _in(self, *states: State) -> list[Verdict]:
        return [verdict for verdict in self._verdicts if verdict.state in states]

    def _some(self, items: Sequence[_Item], most: int) -> list[_Item]:
        self._unstated += max(len(items) - most, 0)
        return list(items[:most])

    def _diagnosed(self, most: int) -> list[Concern]:
        verdicts = sorted(self._in(State.FAULT, State.UNKNOWN), key=lambda one: _RANK[as_tone(one.priority)])
        for verdict in verdicts[most:]:
            self._claimed.update(alarm.key for alarm in self._alarms.about("diagnosis", verdict.unit))
        return [concern for verdict in self._some(verdicts, most) for concern in self._of(verdict)]

    def _of(self, verdict: Verdict) -> list[Concern]:
        if findings := findings_of(verdict):
            return [self._of_finding(verdict, finding) for finding in findings]
        concern = concern_words.of_state(verdict, with_unit=self._with_unit)
        return [self._claim(concern, self._alarms.about("diagnosis", verdict.unit, verdict.state.value))]

    def _of_finding(self, verdict: Verdict, finding: Finding) -> Concern:
        concern = concern_words.of_finding(
            verdict, self._first.restated(verdict, finding), with_unit=self._with_unit
        )
        alarms = self._finding_alarms(verdict, finding)
        # A sharper name or a second fault makes a new verdict, but this trouble is no newer for it.
        concern.since = min([verdict.since, *(alarm.raised_at or verdict.since for alarm in alarms)])
        for tag in self._parts.tags_of(self._parts.units[verdict.unit], finding.components):
            concern.loops += self._parts.loops_of(tag)
            if sensor := self._failed.get(tag):
                self._stated_sensors.add(tag)
                concern.failed_sensors.append(tag)
                concern.action = f"{concern.action} Restore it after the repair.".strip()
                alarms += self._sensor_alarms(sensor)
            if sensor or len(finding.components) == 1:
                self._advise(concern, tag)
        return self._claim(concern, alarms)

    def _finding_alarms(self, verdict: Verdict, finding: Finding) -> list[Alarm]:
        if not finding.name:
            return self._alarms.about("diagnosis", verdict.unit, "unknown")
        alarm = self._alarms.active.get(key_of("diagnosis", verdict.unit, "fault", finding.name))
        return [alarm] if alarm else []

    def _blindness(self, verdict: Verdict) -> Concern:
        words = concern_words.of_state if verdict.state == State.NO_DATA else concern_words.of_blind_spot
        alarms = self._alarms.about("diagnosis", verdict.unit, "no_data")
        return self._claim(words(verdict, with_unit=self._with_unit), alarms)

    def _sensors(self, failed: Iterable[SensorStatus], most: int) -> list[Concern]:
        """Those that no verdict has stated."""
        sensors = [sensor for sensor in failed if sensor.tag not in self._stated_sensors]
        for sensor in sensors[most:]:
            self._claimed.update(alarm.key for alarm in self._sensor_alarms(sensor))
        return [self._of_sensor(sensor) for sensor in self._some(sensors, most)]

    def _of_sensor(self, sensor: SensorStatus) -> Concern:
        """An earlier diagnosis of the same part is the same news."""
        units = self._parts.units_of(sensor.tag)
        concern = concern_words.of_sensor(sensor, units, self._sensor_priority())
        concern.loops = self._parts.loops_of(sensor.tag)
        self._advise(concern, sensor.tag)
        earlier = [
            alarm
            for unit in units
            for alarm in self._alarms.about("diagnosis", unit, "fault")
            if sensor.tag in self._parts.tags_of(self._parts.units[unit], alarm.condition.components)
        ]
        return self._claim(concern, [*self._sensor_alarms(sensor), *earlier])

    def _devices(self) -> list[Concern]:
        return [
            self._claim(concern_words.of_device(device), self._alarms.about("device", device.device, "lost"))
            for device in self._live.devices
            if device.state == "offline" and self._live.scanning
        ]

    def _earlier_faults(self, alarms: Iterable[Alarm]) -> list[Concern]:
        concerns = []
        for alarm in alarms:
            concerns.append(self._claim(concern_words.of_earlier_fault(alarm), [alarm]))
            if unit := self._parts.units.get(alarm.condition.subject):
                tags = self._parts.tags_of(unit, alarm.condition.components)
                concerns[-1].loops = [loop for tag in tags for loop in self._parts.loops_of(tag)]
        return concerns

    def _suspicion(self) -> list[Concern]:
        """Limit alarms may come well before the verdict that explains them."""
        moving = next((verdict for verdict in self._in(State.TRANSIENT) if verdict.candidates), None)
        return self._of(moving) if moving else []

    def _quiet(self) -> Concern:
        if len(self._verdicts) == 1:
            [quiet] = self._of(self._verdicts[0])
        elif self._verdicts:
            quiet = concern_words.of_calm_units(StateCounts.of(self._verdicts))
        elif not self._live.plant.tags:
            quiet = concern_words.of_no_tags()
        else:
            quiet = concern_words.of_no_units(int((self._live.scan.quality[-1] != Quality.GOOD).sum()))
        concern_words.mention_alarms(quiet, AlarmSummary.of(self._alarms.all))
        return quiet

    def _advise(self, concern: Concern, sensor: str) -> None:
        advice = self._controlling.advice(sensor, retired=sensor in self._failed)
        concern.control = f"{concern.control} {advice.situation}".strip()
        concern.action = f"{advice.action} {concern.action}".strip()

    def _sensor_priority(self) -> str:
        return self._plant.settings.alarms.priorities.sensor

    def _sensor_alarms(self, sensor: SensorStatus) -> list[Alarm]:
        own = self._alarms.about("sensor", sensor.tag, "failed")
        return own + self._alarms.about("sensor", sensor.output, "plc_switch")

    def _unclaimed(self, alarms: Iterable[Alarm]) -> list[Alarm]:
        return [alarm for alarm in alarms if alarm.key not in self._claimed]

    def _tone(self, own: Tone, alarms: Sequence[Alarm]) -> Tone:
        """A cause is as urgent as the most urgent alarm about it, so the two never show different marks."""
        priorities = [self._alarms.cause_of(alarm).priority for alarm in alarms]
        return as_tone(max(priorities, key=PRIORITIES.index)) if priorities and own in PRIORITIES else own

    def _claim(self, concern: Concern, alarms: Sequence[Alarm]) -> Concern:
        keys = {alarm.key for alarm in alarms}
        self._claimed |= keys
        concern.tone = self._tone(concern.tone, alarms)
        if concern.tone in PRIORITIES:
            concern.kind += f" · {concern.tone.capitalize()} priority"
        if standing := [alarm for alarm in alarms if alarm.standing]:
            first = min(standing, key=lambda alarm: (not alarm.needs_acknowledging, urgency(alarm)))
            concern.alarm = ConcernAlarm.model_validate(first)
        gathered = [one for alarm in alarms for one in self._alarms.gathered_by(alarm) if one.key not in keys]
        concern.consequences += [
            sentence(one.condition.message) for one in gathered if one.condition.source != "diagnosis"
        ]
        if (more := len(concern.consequences) - _MOST_CONSEQUENCES) > 1:
            concern.consequences[_MOST_CONSEQUENCES:] = [f"There are {more:,} more."]
        return concern


def _is_blind(verdict: Verdict) -> bool:
    return verdict.state == State.NO_DATA or bool(verdict.lost)


def _by_tone(concerns: Iterable[Concern]) -> list[Concern]:
    return sorted(concerns, key=lambda concern: _RANK[concern.tone])


def _rank(item: Concern | PartMark) -> int:
    return _RANK[item.tone]
