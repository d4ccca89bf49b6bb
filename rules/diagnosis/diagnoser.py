"""From scans to verdicts, for all units of a plant.

Symptoms are measured as arrays over rows and units. Python looks at a unit only at a row in which one of its
levels changes or one of its timers runs out.
"""

import logging
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...core.scans import Scans
from ...core.tags import Tags
from ...core.verdicts import Evidence, State, Verdict
from ..redundancy.engine import SensorStatus
from ..ruleset import RuleSet, Unit
from ..symptoms.evaluator import Readings, SymptomEvaluator
from ..symptoms.ticks import Flags, RowClock, Ticks
from ..symptoms.windows import after, last
from .decisive_tracker import ClauseMatcher
from .explain import verdict_of
from .legend import Legend
from .listing import Listing
from .matching import Matcher
from .unit_watch import UnitWatch

log = logging.getLogger(__name__)

RETRY_S = 60.0
"""After an error in the diagnosis itself, the unit starts afresh this much later."""
_CELLS_AT_ONCE = 200_000


class Diagnoser:
    """Give `process` each block of scans in turn. Not thread-safe.

    `previous` are the verdicts that stood before a restart. `gap_s` is the longest step between rows that is
    no gap; by default it is inferred. An error in the diagnosis never escapes: it makes its unit `no_data`.
    """

    def __init__(
        self,
        rules: RuleSet,
        tags: Tags,
        version: str = "",
        previous: Sequence[Verdict] = (),
        *,
        gap_s: float | None = None,
    ) -> None:
        self._rules, self._tags, self._version = rules, tags, version
        self._row_clock = RowClock(gap_s)
        self._matchers: dict[tuple[int, ...], tuple[Matcher, ClauseMatcher]] = {}
        self._numbers = {unit.name: number for number, unit in enumerate(rules.units)}
        self._legends = [Legend(unit, rules) for unit in rules.units]
        self._has_decisive = np.array([bool(unit.decisive) for unit in rules.units], dtype=np.bool_)
        self._failed: dict[str, SensorStatus] = {}
        self._broken: dict[int, Verdict] = {}
        self._retry_at = np.inf
        self._old_evaluator: SymptomEvaluator | None = None
        self._start({verdict.unit: verdict for verdict in previous})

    def _start(self, earlier: dict[str, Verdict]) -> None:
        units = self._rules.units
        self._evaluator = SymptomEvaluator(units, self._tags)
        self._watches = [self._watch(unit, n, earlier.get(unit.name)) for n, unit in enumerate(units)]
        self._wake = np.zeros(len(units), dtype=np.int64)
        self._flags = np.zeros((1, len(units)), dtype=np.uint8)
        self._latest: Readings | None = None
        self._listing = Listing()
        self._all_broken = False

    def _watch(self, unit: Unit, number: int, previous: Verdict | None) -> UnitWatch:
        key = (id(unit.symptoms), id(unit.faults), id(unit.decisive), unit.settings.may_differ)
        if key not in self._matchers:
            table = Matcher(unit.symptoms[: unit.table_width], unit.faults, unit.settings.may_differ)
            self._matchers[key] = table, ClauseMatcher(unit.symptoms, unit.decisive)
        watch = UnitWatch(unit, number, self._evaluator, self._matchers[key], previous)
        watch.note_failed(self._failed)
        return watch

    def expect(self, old: "Diagnoser") -> None:
        """To replace a running diagnoser: call this, process the recent rows, then call `inherit`."""
        self._row_clock.count_from(old._row_clock)
        self._evaluator.expect(old._evaluator)
        self._old_evaluator = old._evaluator
        self._note_failed(old._failed)

    def inherit(self, old: "Diagnoser") -> None:
        """Take over the memory and the state of all that is unchanged. Both have had the same last row."""
        expected, self._old_evaluator = self._old_evaluator, None
        # One without units has seen no row, so its clock has not begun.
        if old._evaluator is not expected or old._all_broken or not (self._latest and old._latest):
            return
        self._row_clock = old._row_clock
        self._evaluator.inherit(old._evaluator)
        self._note_failed(old._failed)
        for verdict in old.current(evidence=False):
            number, old_number = self._numbers.get(verdict.unit), old._numbers[verdict.unit]
            if number is not None and old_number not in old._broken:
                watch, before = self._watches[number], old._watches[old_number]
                if watch.inherit(before, verdict):
                    self._evaluator.copy_unit(self._latest, watch.columns, old._latest, before.columns)
        self._wake[:], self._listing = 0, Listing()

    def process(self, scans: Scans, sensors: Iterable[SensorStatus] | None = None) -> list[Verdict]:
        """A verdict for each change of a unit's state or faults, in time order.

        `sensors` are as the checks left them at the last row. A failure counts from its own row.
        """
        verdicts: list[Verdict] = []
        if not self._watches:
            return verdicts
        failed = self._failed if sensors is None else {s.tag: s for s in sensors if s.state == "failed"}
        rows = {tag: self._row_of(scans, one) for tag, one in failed.items()}
        most = max(_CELLS_AT_ONCE // self._evaluator.sampler.input_count, 1)
        start = 0
        while start < len(scans):
            self._note_failed({tag: one for tag, one in failed.items() if rows[tag] <= start})
            if scans.clock[start] >= self._retry_at:
                self._retry()
            retry = max(int(scans.clock.searchsorted(self._retry_at)), start + 1)
            end = min(start + most, retry, *(row for row in rows.values() if row > start))
            verdicts += self._guarded(scans[start:end])
            start = end
        return verdicts

    def current(self, unit: str | None = None, *, evidence: bool = True) -> list[Verdict]:
        """Each unit's verdict as of the last row. Before the first row, that is `no_data`."""
        if unit is None:
            return [self._current(watch, evidence) for watch in self._watches]
        return [self._current(self._watches[self._numbers[unit]], evidence)] if unit in self._numbers else []

    def listed(self) -> list[Verdict]:
        """Like `current` without evidence, for those who ask in every scan. See `Listing`."""
        kept = self._listing.verdicts
        if self._latest is None or self._broken:
            return self.current(evidence=False)
        if len(kept) < len(self._watches):
            for watch in self._watches:
                if watch.number not in kept:
                    self._listing.keep(watch.number, self._current(watch, False))
        return [kept[number] for number in range(len(self._watches))]

    def _current(self, watch: UnitWatch, evidence: bool) -> Verdict:
        if watch.number in self._broken:
            return self._broken[watch.number]
        if self._latest is None:
            waiting = self._without_data(watch, 0.0, "No diagnosis: no data has arrived yet.")
            return replace(waiting, lost=watch.unit.tags)
        try:
            return verdict_of(watch, self._latest, self._legends[watch.number], self._version, evidence)
        except Exception as error:
            return self._in_error(watch, watch.since, error)

    def _row_of(self, scans: Scans, sensor: SensorStatus) -> int:
        if sensor.tag in self._failed or sensor.since is None:
            return 0
        return min(int(scans.time.searchsorted(sensor.since)), len(scans) - 1)

    def _note_failed(self, failed: dict[str, SensorStatus]) -> None:
        if failed.keys() != self._failed.keys():
            self._failed = dict(failed)
            for watch in self._watches:
                if watch.note_failed(failed):
                    self._wake[watch.number] = 0

    def _guarded(self, scans: Scans) -> list[Verdict]:
        try:
            filled, ticks = self._row_clock.advance(scans)
            return [] if self._all_broken else self._process(filled, ticks)
        except Exception as error:
            log.exception("The symptoms could not be measured.")
            self._all_broken = True
            watches = [watch for watch in self._watches if watch.number not in self._broken]
            return [self._break(watch, scans, 0, error) for watch in watches]

    def _break(self, watch: UnitWatch, scans: Scans, row: int, error: Exception) -> Verdict:
        self._retry_at = min(self._retry_at, float(scans.clock[row]) + RETRY_S)
        self._broken[watch.number] = self._in_error(watch, float(scans.time[row]), error)
        return self._broken[watch.number]

    def _retry(self) -> None:
        if self._all_broken:
            self._start({})
        for number in self._broken:
            self._watches[number], self._wake[number] = (
                self._watch(self._rules.units[number], number, None),
                0,
            )
        self._broken, self._retry_at = {}, np.inf

    def _in_error(self, watch: UnitWatch, time: float, error: Exception) -> Verdict:
        cause = f"{type(error).__name__}: {error}"[:200]
        verdict = self._without_data(watch, time, f"No diagnosis: the diagnosis itself failed ({cause}).")
        return replace(verdict, action="Watch this unit yourself, and tell an engineer. The log has details.")

    def _without_data(self, watch: UnitWatch, time: float, why: str) -> Verdict:
        return Verdict(watch.unit.name, State.NO_DATA, time, explanation=why, version=self._version)

    def _process(self, scans: Scans, ticks: Ticks) -> list[Verdict]:
        readings = self._evaluator.read(scans, ticks)
        changed = self._changes(readings) | ticks.gap[:, None]
        found: list[tuple[int, int, Verdict]] = []
        self._listing.age(len(scans))
        for number in np.flatnonzero(changed.any(axis=0) | (self._wake <= ticks.now[-1])).tolist():
            if number in self._broken:
                continue
            watch, row = self._watches[number], -1
            self._listing.drop(number)
            changes, wake = [*np.flatnonzero(changed[:, number]).tolist(), len(scans)], self._wake[number]
            while True:
                due = max(int(ticks.now.searchsorted(wake)), row + 1)
                row = min(changes[bisect_left(changes, row + 1)], due)
                if row >= len(scans):
                    break
                try:
                    if watch.step(readings, ticks, row, float(scans.time[row])):
                        found.append((row, number, self._announce(watch, readings, row)))
                except Exception as error:
                    log.exception("The unit %s could not be diagnosed.", watch.unit.name)
                    found.append((row, number, self._break(watch, scans, row, error)))
                    break
                wake = watch.wake
            self._wake[number] = wake
        self._latest = readings if len(scans) == 1 else readings.row(len(scans) - 1)
        return [verdict for _, _, verdict in sorted(found, key=lambda item: item[:2])]

    def _announce(self, watch: UnitWatch, readings: Readings, row: int) -> Verdict:
        is_live = len(readings.value) == 1
        one_row = readings if is_live else readings.row(row)
        verdict = verdict_of(watch, one_row, self._legends[watch.number], self._version, True)
        if is_live and verdict.state is not State.NORMAL:
            self._listing.keep(watch.number, replace(verdict, evidence=Evidence()))
        return verdict

    def _changes(self, readings: Readings) -> Flags:
        """The rows at which each unit sees something new. Movement matters only while it is abnormal."""
        in_each_unit, before = self._evaluator.in_each_unit, self._latest or readings.row(0)
        abnormal = in_each_unit(readings.level != 0)
        changed = in_each_unit(readings.level != after(before.level, readings.level))
        if self._has_decisive.any():
            usable = in_each_unit(readings.usable_level != after(before.usable_level, readings.usable_level))
            inputs = readings.bad_inputs != after(before.bad_inputs, readings.bad_inputs)
            changed |= (usable | in_each_unit(inputs, self._evaluator.input_starts)) & self._has_decisive
        flags = [readings.lost, readings.evidence_lost, readings.stopped, readings.outside, readings.blank]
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
