"""From recordings to the tables of a unit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from ...core.scans import Scans
from ...core.tags import Tags
from ..diagnosis.decisive import DecisiveRow
from ..diagnosis.faults import ANY
from ..ruleset import RuleSet, Unit, UnitSettings
from ..symptoms.expression import MAX_LENGTH, parse
from ..symptoms.table import Symptom
from .baseline import Baseline, learn_baseline
from .envelope import Range
from .frozen import frozen_level
from .grades import grade_tables
from .isolation import sensor_rows
from .laws import Basis, Check
from .operation import find_operation
from .review import Outcome, review
from .roles import Hints, Role
from .screening import unusable
from .series import Faults
from .signatures import learn_signatures
from .tables import SymptomNames, Tables, clauses
from .timing import whole_rows
from .wear import Wear, learn_wear

HEALTHY: Faults = frozenset()

_SURE = 0.9
_CLEARLY_BETTER = 0.2


@dataclass(frozen=True, slots=True, eq=False)
class LearnedRules:
    tables: Tables
    rules: RuleSet
    """The tables as the service will read them."""
    baseline: Baseline
    outcomes: Mapping[Faults, Outcome]
    """What the tables make of the recordings that they were learned from."""
    skipped: Mapping[str, str]
    """Tags that could not be used, and why."""
    wear: Sequence[Wear] = ()

    @property
    def unit(self) -> Unit:
        return self.rules.units[0]

    @property
    def checks(self) -> list[Check]:
        """Those of the baseline, with the tolerances that the tables ended with."""
        final = {symptom.name: symptom for symptom in self.tables.symptoms}
        return [check.with_symptom(final[check.symptom.name]) for check in self.baseline.checks]

    @property
    def unseen(self) -> list[Faults]:
        """Faults that left no trace, and have no row."""
        named = {row.fault for row in (*self.tables.faults, *self.tables.decisive)}
        return [faults for faults in self.outcomes if not faults <= named]

    @property
    def score(self) -> float:
        """The share of the faults' rows named rightly, less that of the healthy rows under an alarm."""
        named = [outcome.named for faults, outcome in self.outcomes.items() if faults]
        return sum(named) / len(named) - self.outcomes[HEALTHY].announced


def learn(
    tags: Tags, healthy: Sequence[Scans], faults: Mapping[Faults, Sequence[Scans]], hints: Hints | None = None
) -> LearnedRules:
    """All scans have the columns of `tags`. Raises Refused if there is too little to learn from.

    Faults are told apart by patterns of symptoms. An estimate of each part's wear is used instead for
    grades and for faults that were recorded together, and wherever it does better.
    """
    hints, recordings = hints or Hints(), {HEALTHY: healthy, **faults}
    skipped = unusable(tags, healthy, list(faults.values()), hints.tags)
    names = [name for name in tags.names if name not in skipped]

    def finished(tables: Tables, baseline: Baseline, wear: Sequence[Wear] = ()) -> LearnedRules:
        tables = _with_conditions(_with_frozen_sensors(tables, baseline), baseline)
        rules = tables.load(tags)
        return LearnedRules(tables, rules, baseline, review(rules, recordings), skipped, wear)

    operation = find_operation(tags, names, healthy, list(faults.values()), hints)
    recorded = {present: operation.of(runs) for present, runs in faults.items()}
    graded = None
    if faults and (wear := learn_wear({HEALTHY: operation.recordings, **recorded}, names)):
        every_run = [scans for each in (operation.recordings, *recorded.values()) for scans in each.runs]
        every_state = learn_baseline(
            replace(operation, recordings=operation.of(every_run)), [], hints, plain=True
        )
        graded = finished(grade_tables(wear, every_state), every_state, wear)
        is_asked_for = any(each.is_named_part for each in wear) or any(len(each) > 1 for each in faults)
        if is_asked_for and min(each.accuracy for each in wear) >= _SURE:
            return graded
    baseline = learn_baseline(operation, list(recorded.values()), hints)
    signatures = learn_signatures(baseline, recorded) if faults else None
    learned = finished(signatures or _of_health_alone(baseline), baseline)
    return graded if graded and graded.score > learned.score + _CLEARLY_BETTER else learned


def _of_health_alone(baseline: Baseline) -> Tables:
    symptoms, window_s = [check.symptom for check in baseline.checks], baseline.window_s
    rows = list(sensor_rows(baseline.checks, symptoms, baseline.roles))
    brief_s = whole_rows(window_s / 5, baseline.healthy.period_s)
    # A name waits for a whole window, since a fault of the process may pass through a sensor's pattern.
    confirm_s = window_s if rows else brief_s
    return Tables(symptoms, rows, UnitSettings(None, 0.0, confirm_s, brief_s, brief_s, 10 * window_s))


def _with_frozen_sensors(tables: Tables, baseline: Baseline) -> Tables:
    rows = [
        DecisiveRow(
            (name.replace("|", "/"),),
            f"{name}-frozen",
            {symptom.name: frozenset([frozen_level(symptom)])},
            wait_s=0.0,
            always="running",
            description=f"{name} has stopped changing",
            action=f"Check the transmitter of {name} and its connection.",
        )
        for name, symptom in baseline.frozen.items()
    ]
    return replace(
        tables, evidence=[*tables.evidence, *baseline.frozen.values()], decisive=[*tables.decisive, *rows]
    )


def _with_conditions(tables: Tables, baseline: Baseline) -> Tables:
    """When the tables hold, and the rows that go on watching where they do not."""
    ranges: list[Range] = []
    for one in baseline.ranges:
        if sum(len(each.inside) + len(" and ") for each in (*ranges, one)) <= MAX_LENGTH - len("() == 0"):
            ranges.append(one)
    valid, period_s = " and ".join(one.inside for one in ranges), baseline.healthy.period_s
    outside = Symptom("outside", parse(f"({valid or 1}) == 0"), tolerance=0.5, window_s=period_s)
    outside = replace(outside, description="The share of time outside the learned conditions")
    outside = SymptomNames([*tables.symptoms, *baseline.symptoms])(outside)
    rows = list(_rows_of_checks(tables, baseline, ranges, outside.name))
    read = {name for row in rows for name in row.when}
    guards = [
        replace(symptom, calibrate=())
        for symptom in (*(one.symptom for one in ranges), outside)
        if symptom.name in read
    ]
    return replace(
        tables,
        symptoms=[*tables.symptoms, *(one.symptom for one in baseline.ranges if one not in ranges)],
        evidence=[*tables.evidence, *guards],
        decisive=[*tables.decisive, *rows],
        running=baseline.running_condition or "",
        valid=valid,
    )


def _rows_of_checks(
    tables: Tables, baseline: Baseline, ranges: Sequence[Range], outside: str
) -> Iterator[DecisiveRow]:
    """Rows that give `unknown` where the fault table would not.

    One condition outside its range must not hide a fault in a tag that does not depend on it. And a symptom
    that only decisive rows read is not judged by the fault table at all.
    """
    symptoms = {symptom.name: symptom for symptom in tables.symptoms}
    in_table = {name for row in tables.faults for name, cell in row.cells.items() if cell != ANY}
    evidence = {name for row in tables.decisive for name in row.when} - in_table
    wait_s = max(baseline.window_s, tables.settings.unknown_s)
    for check in baseline.checks:
        symptom = symptoms[check.symptom.name]
        when = {symptom.name: "|".join(symptom.levels[code] for code in symptom.possible_levels() - {0})}
        guards = [one for one in ranges if _depends_on(check, one, baseline)]
        of_plant = [one for one in guards if baseline.roles.of[one.tag] is not Role.SET_POINT]
        if check.basis is Basis.LASTING and of_plant != guards and symptom.max is not None:
            # At an unknown set point only a gross error counts.
            if symptom.name not in in_table:
                yield _unknown_row(check, when, wait_s, "no")
            when, guards = {symptom.name: ">max"}, of_plant
        if works_outside := len(guards) < len(ranges):
            when |= {one.symptom.name: "ok" for one in guards}
            if symptom.name in in_table:
                when[outside] = "high"
        if works_outside or symptom.name in evidence:
            yield _unknown_row(check, when, wait_s, "running" if works_outside else "no")


def _unknown_row(check: Check, when: Mapping[str, str], wait_s: float, always: str) -> DecisiveRow:
    description = f"{check.tag} is not what it should be"
    return DecisiveRow(
        (), "", clauses(when), wait_s, consequence_of=(ANY,), always=always, description=description
    )


def _depends_on(check: Check, condition: Range, baseline: Baseline) -> bool:
    """Through its own law or that of a tag that it reads. One that never moved may matter to any tag."""
    set_points = baseline.roles.set_points
    if check.basis is Basis.LASTING and check.others == {set_points.get(check.tag)}:
        return False
    if condition.tag not in baseline.terms.swinging:
        return True
    read = set(check.gains)
    for _ in baseline.checks:
        read = read.union(*(other.gains for other in baseline.checks if other.tag in read))
    return condition.tag in read
