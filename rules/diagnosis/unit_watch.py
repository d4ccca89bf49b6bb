"""One unit's state, from its fault table, its decisive rows and its failed sensors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.verdicts import State, Verdict
from ..components import is_part
from ..redundancy.engine import SensorStatus
from ..ruleset import Unit
from ..symptoms.evaluator import UNUSABLE, Readings, SymptomEvaluator
from ..symptoms.ticks import RIDE_THROUGH_MS, Flags, Ticks
from . import findings
from .decisive_tracker import ClauseMatcher, DecisiveTracker
from .faults import FaultRow
from .findings import Failure
from .matching import Matcher
from .state_machine import CHATTER_MS, NEVER, Observation, UnitStateMachine


@dataclass(slots=True)
class _Dropouts:
    """Whether a unit with decisive rows lacks data. An input that keeps dropping out counts as lost."""

    blind: bool = False
    lasting: bool = False
    """For longer than a standing announcement rides through."""
    wake: int = NEVER
    _since: int | None = None
    _back_at: int | None = None
    _doubt_until: int = 0

    def step(self, now: int, lost: bool) -> None:
        if lost and self._since is None:
            self._since = now
        elif not lost and self._since is not None:
            if self._back_at is not None and 0 < self._since - self._back_at < CHATTER_MS:
                self._doubt_until = now + CHATTER_MS
            self._since, self._back_at = None, now
        self.blind = lost or now < self._doubt_until
        self.lasting = self._since is not None and now - self._since > RIDE_THROUGH_MS
        if self._since is not None:
            self.wake = NEVER if self.lasting else self._since + RIDE_THROUGH_MS + 1
        else:
            self.wake = self._doubt_until if self.blind else NEVER


class UnitWatch:
    """A unit, its place in the evaluator's arrays, and what was last announced about it.

    The diagnoser calls `step` for each row in which the unit sees something new, and at `wake`.
    """

    def __init__(
        self,
        unit: Unit,
        number: int,
        evaluator: SymptomEvaluator,
        matchers: tuple[Matcher, ClauseMatcher],
        previous: Verdict | None,
    ) -> None:
        self.unit = unit
        self.number = number
        first, end = evaluator.starts[number : number + 2].tolist()
        self.columns, self.table = slice(first, end), slice(first, first + unit.table_width)
        self.inputs = slice(*evaluator.input_starts[number : number + 2].tolist())
        self.matcher = matchers[0]
        self.machine = UnitStateMachine(unit, previous)
        earlier = previous.findings if previous else ()
        self.tracker = DecisiveTracker(unit, matchers[1], earlier) if unit.decisive else None
        self.state = State.NO_DATA
        self.since = 0.0
        self.failures: list[Failure] = []
        self.rows: tuple[FaultRow, ...] = ()
        """The fault table's rows that the machine has confirmed."""
        self.failed: Mapping[str, SensorStatus] = {}
        self.last_lost: Flags | None = None
        self.dropouts = _Dropouts()
        self._tag_of = evaluator.sampler.tag_of
        self._announced: tuple[object, ...] | None = None
        self.first_evidence: dict[tuple[str, tuple[str, ...]], list[str]] = {}
        """For each failure, the sentences with which it was announced."""
        self._upsets: set[int | None] = set()
        self._earlier = [
            Failure(one.name, one.faults, one.components, one.priority, "", "", one.onset) for one in earlier
        ]

    @property
    def wake(self) -> int:
        if self.tracker is None:
            return self.machine.wake
        return min(self.machine.wake, self.tracker.wake, self.dropouts.wake)

    def note_failed(self, sensors: Mapping[str, SensorStatus]) -> bool:
        """`sensors` are all that checks have taken out, by tag. Returns whether this unit's have changed."""
        if self.tracker is None:
            return False
        own: dict[str, SensorStatus] = {}
        parts = {row.components[0] for row in self.unit.decisive if len(row.components) == 1}
        for sensor in (sensors[tag] for tag in self.unit.tags if tag in sensors):
            own |= {name: sensor for name in parts if is_part(self.unit, name, sensor.tag, sensor.component)}
        for restored in self.failed.keys() - own.keys():
            self.tracker.forget(restored)
        changed, self.failed = own.keys() != self.failed.keys(), own
        return changed

    def inherit(self, old: "UnitWatch", verdict: Verdict) -> bool:
        """`verdict` is the old one's. Returns whether the rules are the same, and with them the state."""
        if self.unit.has_rules_of(old.unit):
            self.machine, self.tracker, self.dropouts = old.machine, old.tracker, old.dropouts
            self.state, self.since, self._announced = old.state, old.since, old._announced
            self.failures, self.rows, self.failed = old.failures, old.rows, old.failed
            self._upsets, self.first_evidence = old._upsets, old.first_evidence
            return True
        if self.tracker is not None:
            self.tracker.resume(verdict.findings)
        return False

    def step(self, readings: Readings, ticks: Ticks, row: int, time: float) -> bool:
        """Returns whether there is something new to announce."""
        here = (row, self.number)
        if readings.lost[here] or readings.evidence_lost[here]:
            self.last_lost = readings.bad_inputs[row, self.inputs].copy()
        self._step_table(readings, ticks, row, time)
        machine = self.machine
        if self.tracker is None:
            self.state = machine.state
            self.failures = [findings.of_table(self.rows, machine.onset)] if self.state is State.FAULT else []
        else:
            self._step_evidence(self.tracker, readings, int(ticks.now[row]), row, time)
        lacks_data = self.dropouts.lasting and self.state is not State.NO_DATA
        # An upset that comes and goes is announced once.
        upsets = {row.row for failure in self.failures for row in failure.upsets}
        self._upsets = self._upsets | upsets if self.failures else set()
        announced = (self.state, lacks_data, len(self._upsets), *(failure.news for failure in self.failures))
        if announced == self._announced:
            return False
        self._announced, self.since = announced, time
        names = {failure.name for failure in self.failures}
        self.first_evidence = {key: told for key, told in self.first_evidence.items() if key[0] in names}
        return True

    def _step_table(self, readings: Readings, ticks: Ticks, row: int, time: float) -> None:
        levels, matcher, here = readings.level[row, self.table], self.matcher, (row, self.number)
        fitting = matcher.fitting(levels) if levels.any() else None
        fits = None if fitting is None else matcher.names(fitting)
        long_run = readings.long_run[row, self.table]
        long_run_fits = matcher.fitting(long_run) if fitting is not None and long_run.any() else ()
        rows = [self.unit.faults[number] for number in fitting or ()]
        seen = Observation(
            time=time,
            now=int(ticks.now[row]),
            step=int(ticks.step[row]),
            period=int(ticks.period[row]),
            gap=bool(ticks.gap[row]),
            lost=bool(readings.lost[here]),
            stopped=bool(readings.stopped[here] or readings.outside[here]),
            blank=bool(readings.blank[here]),
            moving=bool((readings.moving if fits else readings.creeping)[row, self.table].any()),
            passing=fitting is not None and matcher.is_passing(levels, readings.heading[row, self.table]),
            fits=fits,
            long_run_fits=matcher.names(long_run_fits),
            grade=max((findings.rank(one.priority) for one in rows), default=0),
        )
        machine = self.machine
        before = machine.faults, machine.grade
        machine.step(seen)
        if (machine.faults, machine.grade) != before:
            # Of a fault's rows that fit, the gravest speaks for it, and of equals the first.
            rows.sort(key=lambda one: -findings.rank(one.priority))
            gravest = {one.fault: one for one in reversed(rows)}
            self.rows = tuple(gravest[fault] for fault in machine.faults)

    def _step_evidence(
        self, tracker: DecisiveTracker, readings: Readings, now: int, row: int, time: float
    ) -> None:
        here, machine = (row, self.number), self.machine
        lost = bool(readings.lost[here] or readings.evidence_lost[here])
        if lost and self.failed:
            retired = {sensor.tag for sensor in self.failed.values()}
            lost = not retired.issuperset(self.tags_of(readings.bad_inputs[row, self.inputs]))
        self.dropouts.step(now, lost)
        levels = readings.usable_level[row, self.columns]
        tracker.note_running(now, stopped=bool(readings.stopped[here]), outside=bool(readings.outside[here]))
        tracker.step(now, time, levels, others=list(self.failed))
        found = findings.of_evidence(self.unit, list(tracker.fits.values()), self.failed)
        if any(not one.by_table_alone for one in self.failures) and not found:
            # What the table made of the upset must not be announced now that its cause is mended.
            machine.start_over()
        if machine.state is State.FAULT:
            found = findings.with_table(self.unit, found, self.rows, machine.onset)
        findings.continue_names(found, self.failures or self._earlier)
        if found or self.state is State.NORMAL:
            self._earlier = found
        self.failures = found
        if found:
            self.state = State.FAULT if found[0].name else State.UNKNOWN
        elif self.dropouts.blind or machine.blind:
            self.state = State.NO_DATA
        elif machine.state is State.FAULT:
            # Better evidence rules the table's part out, so this is a pattern that no row explains.
            settled = self.state is State.UNKNOWN or machine.has_stood(self.unit.settings.unknown_s)
            self.state = State.UNKNOWN if settled else State.TRANSIENT
        elif machine.state is State.UNKNOWN:
            self.state = State.UNKNOWN
        elif tracker.fits or (levels == UNUSABLE).any():
            self.state = State.TRANSIENT
        else:
            self.state = machine.state

    def tags_of(self, inputs: Flags) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(self._tag_of, (np.flatnonzero(inputs) + self.inputs.start).tolist())))
