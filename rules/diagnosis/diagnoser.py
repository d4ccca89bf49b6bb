"""From scans to verdicts, for all units of a plant.

Symptoms are measured as arrays over rows and units. Python looks at a unit only at a row in which one of its
levels changes or one of its timers runs out.
"""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from ...core.records import PRIORITIES
from ...core.scans import Scans
from ...core.tags import Tags
from ...core.verdicts import Evidence, State, SymptomReading, Verdict
from ..ruleset import RuleSet, Unit
from ..symptoms.evaluator import Readings, SymptomEvaluator
from ..symptoms.ticks import Flags, RowClock, Ticks
from ..symptoms.windows import after, last
from .explain import explanation, nearest_rows, reading
from .faults import FaultRow
from .matching import Matcher
from .state_machine import Observation, Phase, UnitStateMachine

_CELLS_AT_ONCE = 200_000
_UNKNOWN_PRIORITY = "medium"
_UNKNOWN_ACTION = "Compare the symptoms with the nearest rows. Once the cause is known, add a row for it."


class _Watch:
    """A unit, its place in the arrays, and what was last announced about it."""

    def __init__(
        self,
        unit: Unit,
        number: int,
        evaluator: SymptomEvaluator,
        matcher: Matcher,
        machine: UnitStateMachine,
    ) -> None:
        self.unit = unit
        self.number = number
        self.columns = slice(*evaluator.starts[number : number + 2].tolist())
        self.inputs = slice(*evaluator.input_starts[number : number + 2].tolist())
        self.matcher = matcher
        self.machine = machine
        self.announced: tuple[State, tuple[str, ...]] | None = None
        self.since = 0.0
        self.rows: tuple[FaultRow, ...] = ()
        self.last_lost: Flags | None = None
        self.tags: list[tuple[str, ...]] | None = None


class Diagnoser:
    """Not thread-safe. `gap_s` is the longest step between rows that is no gap; by default, inferred."""

    def __init__(
        self,
        rules: RuleSet,
        tags: Tags,
        version: str = "",
        previous: Sequence[Verdict] = (),
        *,
        gap_s: float | None = None,
    ) -> None:
        self._rules = rules
        self._version = version
        self._row_clock = RowClock(gap_s)
        self._evaluator = SymptomEvaluator(rules.units, tags)
        earlier = {verdict.unit: verdict for verdict in previous}
        matchers: dict[tuple[int, int, int], Matcher] = {}
        self._watches: list[_Watch] = []
        for number, unit in enumerate(rules.units):
            key = (id(unit.symptoms), id(unit.faults), unit.settings.may_differ)
            if key not in matchers:
                matchers[key] = Matcher(unit.symptoms, unit.faults, unit.settings.may_differ)
            machine = UnitStateMachine(unit, earlier.get(unit.name))
            self._watches.append(_Watch(unit, number, self._evaluator, matchers[key], machine))
        self._by_name = {watch.unit.name: watch for watch in self._watches}
        self._wake = np.zeros(len(rules.units), dtype=np.int64)
        self._flags = np.zeros((1, len(rules.units)), dtype=np.uint8)
        self._latest: Readings | None = None

    def process(self, scans: Scans) -> list[Verdict]:
        """A verdict for each change of a unit's state or faults, in time order."""
        verdicts: list[Verdict] = []
        if self._watches:
            rows = max(_CELLS_AT_ONCE // self._evaluator.sampler.input_count, 1)
            for start in range(0, len(scans), rows):
                verdicts += self._process(*self._row_clock.advance(scans[start : start + rows]))
        return verdicts

    def current(self, unit: str | None = None, *, evidence: bool = True) -> list[Verdict]:
        """Each unit's verdict as of the last row. Before the first row, that is `no_data`."""
        watches = self._watches if unit is None else [self._by_name[unit]] if unit in self._by_name else []
        if self._latest is None:
            waiting = "No diagnosis: no data has arrived yet."
            return [
                Verdict(
                    w.unit.name,
                    State.NO_DATA,
                    0.0,
                    lost=w.unit.tags,
                    explanation=waiting,
                    version=self._version,
                )
                for w in watches
            ]
        return [self._verdict(watch, self._latest, evidence) for watch in watches]

    def _process(self, scans: Scans, ticks: Ticks) -> list[Verdict]:
        readings = self._evaluator.read(scans, ticks)
        changed = self._changes(readings) | ticks.gap[:, None]
        found: list[tuple[int, int, Verdict]] = []
        for number in np.flatnonzero(changed.any(axis=0) | (self._wake <= ticks.now[-1])).tolist():
            watch = self._watches[number]
            changes = [*np.flatnonzero(changed[:, number]).tolist(), len(scans)]
            row = -1
            while True:
                due = max(int(ticks.now.searchsorted(watch.machine.wake)), row + 1)
                row = min(changes[bisect_left(changes, row + 1)], due)
                if row >= len(scans):
                    break
                if self._step(watch, readings, ticks, row, float(scans.time[row])):
                    found.append((row, number, self._verdict(watch, readings.row(row), evidence=True)))
            self._wake[number] = watch.machine.wake
        self._latest = readings if len(scans) == 1 else readings.row(len(scans) - 1)
        return [verdict for _, _, verdict in sorted(found, key=lambda item: item[:2])]

    def _changes(self, readings: Readings) -> Flags:
        """The rows at which each unit sees something new. Movement matters only while it is abnormal."""
        in_each_unit, before = self._evaluator.in_each_unit, self._latest or readings.row(0)
        abnormal = in_each_unit(readings.level != 0)
        changed = in_each_unit(readings.level != after(before.level, readings.level))
        flags = [readings.lost, readings.stopped, readings.blank]
        if abnormal.any():
            flags += [in_each_unit(readings.moving) & abnormal, in_each_unit(readings.creeping) & abnormal]
            turned = readings.heading != after(before.heading, readings.heading)
            turned |= readings.long_run != after(before.long_run, readings.long_run)
            changed |= in_each_unit(turned) & abnormal
        packed = np.zeros(changed.shape, dtype=np.uint8)
        for bit, flag in enumerate(flags):
            packed |= flag.view(np.uint8) << bit
        changed |= packed != after(self._flags, packed)
        self._flags = last(packed)
        return changed

    def _step(self, watch: _Watch, readings: Readings, ticks: Ticks, row: int, time: float) -> bool:
        """Show one row to a unit. Returns whether there is something new to announce."""
        levels, machine, here = readings.level[row, watch.columns], watch.machine, (row, watch.number)
        fitting = watch.matcher.fitting(levels) if levels.any() else None
        fits = None if fitting is None else watch.matcher.names(fitting)
        long_run = readings.long_run[row, watch.columns]
        long_run_fits = watch.matcher.fitting(long_run) if fitting is not None and long_run.any() else ()
        seen = Observation(
            time,
            int(ticks.now[row]),
            int(ticks.step[row]),
            int(ticks.period[row]),
            bool(ticks.gap[row]),
            bool(readings.lost[here]),
            bool(readings.stopped[here]),
            bool(readings.blank[here]),
            bool((readings.moving if fits else readings.creeping)[row, watch.columns].any()),
            fitting is not None and watch.matcher.is_passing(levels, readings.heading[row, watch.columns]),
            fits,
            watch.matcher.names(long_run_fits),
        )
        if seen.lost:
            watch.last_lost = readings.bad_inputs[row, watch.inputs].copy()
        faults = machine.faults
        machine.step(seen)
        if machine.faults != faults:
            rows = {
                watch.unit.faults[number].fault: watch.unit.faults[number] for number in (fitting or ())[::-1]
            }
            watch.rows = tuple(rows[fault] for fault in machine.faults)
        announced = (machine.state, machine.faults if machine.state is State.FAULT else ())
        if announced == watch.announced:
            return False
        watch.announced, watch.since = announced, time
        return True

    def _verdict(self, watch: _Watch, readings: Readings, evidence: bool) -> Verdict:
        """`readings` has one row."""
        unit, machine, state = watch.unit, watch.machine, watch.machine.state
        if state is State.NORMAL and not evidence:
            quiet = explanation(machine, (), (), (), (), ())
            return Verdict(unit.name, state, watch.since, explanation=quiet, version=self._version)
        levels, missing = readings.level[0, watch.columns], readings.missing[0, watch.columns]
        known = ~np.isnan(readings.value[0, watch.columns] - readings.nominal[0, watch.columns])
        if state is State.NO_DATA:
            known &= ~missing
        if machine.phase is Phase.STOPPED or (machine.phase is Phase.WARMING and state is not State.NO_DATA):
            known[:] = False
        abnormal = [
            (unit.symptoms[column].name, unit.symptoms[column].levels[int(levels[column])])
            for column in np.flatnonzero(known & (levels != 0)).tolist()
        ]
        rows = watch.rows if state is State.FAULT else ()
        faults = tuple(row.fault for row in rows)
        fitting = watch.matcher.fitting(levels, None if known.all() else known) if abnormal else ()
        candidates = tuple(name for name in watch.matcher.names(fitting) if name not in faults)
        lost = self._lost_tags(watch, readings) if state is State.NO_DATA else ()
        without_value = [] if lost else [unit.symptoms[column].name for column in np.flatnonzero(missing)]
        priority = max((row.priority for row in rows), key=PRIORITIES.index, default="")
        action = "; ".join(dict.fromkeys(row.action for row in rows if row.action))
        proof = Evidence()
        if evidence:
            nearest = nearest_rows(unit, watch.matcher, levels, known, faults) if abnormal else ()
            proof = Evidence(self._symptom_readings(watch, readings, known), nearest)
        return Verdict(
            unit.name,
            state,
            watch.since,
            faults,
            tuple(dict.fromkeys(row.component for row in rows if row.component)),
            candidates,
            lost,
            machine.onset,
            _UNKNOWN_PRIORITY if state is State.UNKNOWN else priority,
            explanation(machine, rows, abnormal, watch.matcher.names(fitting), lost, without_value),
            _UNKNOWN_ACTION if state is State.UNKNOWN else action,
            proof,
            self._version,
        )

    def _lost_tags(self, watch: _Watch, readings: Readings) -> tuple[str, ...]:
        """Those not good now or, between the dropouts of a chattering input, those of the last dropout."""
        bad = readings.bad_inputs[0, watch.inputs]
        if not readings.lost[0, watch.number] and watch.last_lost is not None:
            bad = watch.last_lost
        inputs = (np.flatnonzero(bad) + watch.inputs.start).tolist()
        return tuple(dict.fromkeys(map(self._evaluator.sampler.tag_of, inputs)))

    def _symptom_readings(
        self, watch: _Watch, readings: Readings, known: Flags
    ) -> tuple[SymptomReading, ...]:
        unit, here = watch.unit, (0, watch.columns)
        value = readings.value[here]
        if watch.machine.blind:
            value = np.where(readings.missing[here], np.nan, value)
        numbers = np.array([value, readings.nominal[here], readings.min[here], readings.max[here]]).T.tolist()
        levels, steady = readings.level[here].astype(object), (~readings.moving[here]).tolist()
        levels[~known] = None
        if watch.tags is None:
            watch.tags = [self._rules.tags_of(unit, symptom) for symptom in unit.symptoms]
        return tuple(map(reading, unit.symptoms, numbers, levels, steady, watch.tags))
