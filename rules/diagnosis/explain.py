"""A verdict's evidence, and the sentences that explain it."""

from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from ...core.text import figure, listed
from ...core.verdicts import (
    Difference,
    Evidence,
    Finding,
    NearRow,
    ReadingColumns,
    State,
    SymptomReading,
    Verdict,
)
from ..symptoms.evaluator import UNUSABLE, Readings
from ..symptoms.kinds import KINDS
from .findings import Failure, rank
from .legend import Legend
from .state_machine import Phase
from .unit_watch import UnitWatch

NEAREST_ROWS = 3
_MOST_SENTENCES = 6
_UNKNOWN_PRIORITY = "medium"
_UNKNOWN_ACTION = (
    "Check the instruments that are out of their bands, and the equipment round them."
    " Note the cause when you close this episode."
)
_ALL_OK = "Every symptom is ok."


def verdict_of(watch: UnitWatch, readings: Readings, legend: Legend, version: str, evidence: bool) -> Verdict:
    """`readings` has one row, the one at which the unit is."""
    unit = watch.unit
    set_aside = unit.set_aside.sentences() if unit.set_aside else ()
    if watch.state is State.NORMAL and not evidence:
        return Verdict(
            unit.name, State.NORMAL, watch.since, explanation=_ALL_OK, version=version, set_aside=set_aside
        )
    explainer = _Explainer(watch, readings, legend)
    found, is_unknown = explainer.findings, watch.state is State.UNKNOWN
    named = [one for one in found if one.name] or found
    return Verdict(
        unit.name,
        watch.state,
        watch.since,
        faults=explainer.faults,
        components=tuple(dict.fromkeys(name for one in named for name in one.components)),
        candidates=tuple(name for name in explainer.possible if name not in explainer.faults),
        lost=explainer.lost,
        onset=named[0].onset if named else explainer.onset(),
        priority=max((one.priority for one in named), key=rank, default=_UNKNOWN_PRIORITY * is_unknown),
        explanation=explainer.explanation(),
        action="; ".join(dict.fromkeys(one.action for one in named if one.action))
        or _UNKNOWN_ACTION * is_unknown,
        evidence=explainer.evidence() if evidence else Evidence(),
        version=version,
        findings=found,
        set_aside=set_aside,
    )


class _Explainer:
    """One unit at one row."""

    def __init__(self, watch: UnitWatch, readings: Readings, legend: Legend) -> None:
        self._watch, self._readings, self._legend = watch, readings, legend
        self._unit, self._machine = watch.unit, watch.machine
        here, width = (0, watch.columns), watch.unit.table_width
        self._levels, self._missing = readings.level[here], readings.missing[here]
        known = ~np.isnan(readings.value[here] - readings.nominal[here])
        known &= readings.usable_level[here] != UNUSABLE
        if watch.state is State.NO_DATA or self._machine.blind:
            known &= ~self._missing
        phase = self._machine.phase
        if phase is Phase.STOPPED or (phase is Phase.WARMING and not self._machine.blind):
            known[:width] = False
        self._known = known
        self._abnormal = np.flatnonzero(known[:width] & (self._levels[:width] != 0)).tolist()
        self.faults = tuple(dict.fromkeys(name for one in watch.failures for name in one.faults))
        self._fitting: tuple[str, ...] = ()
        if self._abnormal:
            mask = None if known[:width].all() else known[:width]
            self._fitting = watch.matcher.names(watch.matcher.fitting(self._levels[:width], mask))
        self._waiting = (
            [fit for fit in watch.tracker.fits.values() if not fit.confirmed] if watch.tracker else []
        )

    @property
    def possible(self) -> tuple[str, ...]:
        if self._watch.tracker and self._watch.state is State.FAULT:
            return ()
        return tuple(
            dict.fromkeys([*(name for fit in self._waiting for name in fit.row.faults), *self._fitting])
        )

    def onset(self) -> float | None:
        onsets = [*(fit.onset for fit in self._waiting), self._machine.onset]
        return min((onset for onset in onsets if onset is not None), default=None)

    @cached_property
    def lost(self) -> tuple[str, ...]:
        """Those not good now or, between the dropouts of a chattering input, those of the last dropout."""
        watch, readings = self._watch, self._readings
        if not (watch.state is State.NO_DATA or watch.dropouts.lasting):
            return ()
        bad = readings.bad_inputs[0, watch.inputs]
        lost_now = readings.lost[0, watch.number] or readings.evidence_lost[0, watch.number]
        return watch.tags_of(bad if lost_now or watch.last_lost is None else watch.last_lost)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return tuple(map(self._finding, self._watch.failures))

    def _finding(self, failure: Failure) -> Finding:
        columns = self._telling(failure.symptoms)
        why = [f"It was taken out of use because {failure.reason}."] if failure.reason else []
        seen = self._sentences(columns)
        # Decisive evidence passes, and the operator may come later.
        first = self._watch.first_evidence.setdefault((failure.name, failure.symptoms), seen)
        why += seen if len(seen) >= len(first) else ["When it was named:", *first]
        why += self._sentences([c for c in self._abnormal if c not in columns] if failure.rows else ())
        if failure.by_table_alone and not any(row.fault in self._fitting for row in failure.rows):
            why = ["The symptoms have since changed.", *(why or ["All are ok."])]
        elif not why:
            why = ["Its symptoms have passed, but nothing shows yet that it works again."]
        if len(failure.faults) > 1:
            why.append("The symptoms cannot tell these apart.")
        upset = dict.fromkeys(column for row in failure.upsets for column in self._telling(row.when))
        upset = [column for column in upset if column not in columns]
        abnormal = tuple(self._unit.symptoms[column].name for column in self._abnormal)
        return Finding(
            name=failure.name,
            faults=failure.faults,
            components=failure.components,
            priority=failure.priority,
            description=failure.description,
            why=" ".join(why),
            action=failure.action or _UNKNOWN_ACTION * (not failure.name),
            onset=failure.onset,
            symptoms=abnormal if failure.by_table_alone else failure.symptoms,
            consequences=tuple(sentence for sentence in self._sentences(upset) if sentence not in why),
        )

    def _telling(self, names: Iterable[str]) -> list[int]:
        """The columns of those of the symptoms that are out of their bands."""
        columns = map(self._legend.column, names)
        return [column for column in columns if self._known[column] and self._levels[column]]

    def explanation(self) -> str:
        state, machine = self._watch.state, self._machine
        maybe = f" It may be {listed(self.possible, 'or')}." if self.possible else ""
        if self.findings:
            return " ".join([*map(_told, self.findings), *self._blind_spot()])
        if state is State.NO_DATA:
            return self._without_data(maybe)
        waiting = [column for fit in self._waiting for column in self._telling(fit.row.when)]
        seen = " ".join(self._sentences(dict.fromkeys([*waiting, *self._abnormal])))
        if state is State.UNKNOWN:
            if not seen:
                return "The symptoms have just returned to ok."
            if machine.unsettled:
                return f"Abnormal, and it does not settle. {seen}{maybe}"
            outcome = "is confirmed" if maybe else "fits"
            return f"Abnormal, and no row of the fault table {outcome}. {seen}{maybe}"
        if self._readings.outside[0, self._watch.number]:
            return "The unit runs outside the conditions that its tables hold for, so it is not diagnosed."
        if machine.phase is Phase.STOPPED:
            return "The unit is not running, so it is not diagnosed."
        if state is State.NORMAL:
            return _ALL_OK
        if seen:
            return f"Not settled yet. {seen}{maybe}"
        if machine.phase is Phase.WARMING or not self._known.all():
            return "Warming up: the windows are still filling."
        return "Settling: no symptom is out of its band."

    def _without_data(self, maybe: str) -> str:
        if self.lost:
            return f"No diagnosis: there is no reliable data from {listed(self.lost)}.{maybe}"
        if names := [self._unit.symptoms[column].name for column in np.flatnonzero(self._missing)]:
            return f"No diagnosis: {listed(names)} cannot be calculated from the present values."
        return "No diagnosis: the inputs keep dropping out."

    def _blind_spot(self) -> list[str]:
        watch = self._watch
        retired = [sensor.tag for sensor in watch.failed.values()] if watch.machine.blind else []
        tags = list(dict.fromkeys([*self.lost, *retired]))
        return [f"There is no reliable data from {listed(tags)}, so other faults may go unnoticed."] * bool(
            tags
        )

    def _sentences(self, columns: Collection[int]) -> list[str]:
        if not columns:
            return []
        said = list(map(_sentence, self._measured.of(list(columns)[:_MOST_SENTENCES])))
        more = len(columns) - _MOST_SENTENCES
        return [*said, f"Symptoms out of their bands besides these: {more:,}."] if more > 0 else said

    def evidence(self) -> Evidence:
        return Evidence(self._measured, self._nearest_rows() if self._abnormal else ())

    @cached_property
    def _measured(self) -> ReadingColumns:
        readings, here = self._readings, (0, self._watch.columns)
        value = readings.value[here]
        if self._machine.blind or self._watch.dropouts.blind:
            value = np.where(self._missing, np.nan, value)
        levels: list[str | None] = ["ok" if known else None for known in self._known.tolist()]
        for column in (self._known & (self._levels != 0)).nonzero()[0].tolist():
            levels[column] = self._unit.symptoms[column].levels[int(self._levels[column])]
        nominal, least, most = readings.nominal[here], readings.min[here], readings.max[here]
        return self._legend.readings(value, nominal, least, most, levels, (~readings.moving[here]).tolist())

    def _nearest_rows(self) -> tuple[NearRow, ...]:
        unit, width = self._unit, self._unit.table_width
        differs = self._watch.matcher.differences(self._levels[:width], self._known[:width])
        nearest: dict[str, NearRow] = {}
        for number in np.argsort(differs.sum(axis=1), kind="stable").tolist():
            row = unit.faults[number]
            if row.fault in self.faults or row.fault in nearest:
                continue
            differences = []
            for column in np.flatnonzero(differs[number]).tolist():
                symptom = unit.symptoms[column]
                found = symptom.levels[int(self._levels[column])]
                differences.append(Difference(symptom.name, row.cells[symptom.name], found))
            nearest[row.fault] = NearRow(row.fault, tuple(differences))
            if len(nearest) == NEAREST_ROWS:
                break
        return tuple(nearest.values())


def _told(finding: Finding) -> str:
    upsets = f" As a consequence: {' '.join(finding.consequences)}" if finding.consequences else ""
    return f"{finding.description}. {finding.why}{upsets}"


def _sentence(reading: SymptomReading) -> str:
    """ "Hot water leaving the vaporiser (TTe) is 66.1 °C, above the expected 61.9 to 63.3 °C." """
    subject = reading.description.rstrip(".") or reading.symptom
    if reading.instrument and reading.instrument not in subject:
        subject = (
            f"{subject[:-1]}, {reading.instrument})"
            if subject[-1] == ")"
            else f"{subject} ({reading.instrument})"
        )
    kind, value, low, high = KINDS[reading.kind], reading.value, reading.low, reading.high
    if value is None:
        return f"{subject} has no value."
    unit = f" {reading.unit}" if reading.unit and "{value}" in kind.wording else ""
    step = (high - low) / 2 if low is not None and high is not None else 0.0
    number = figure(value, step)
    measured = kind.wording.format(value=number + unit, number=number)
    if low is None or high is None:
        return f"{subject} {measured}, so it is {reading.level}."
    side = "above" if value > high else "below" if value < low else "at the edge of"
    return f"{subject} {measured}, {side} the expected {figure(low, step)} to {figure(high, step)}{unit}."
