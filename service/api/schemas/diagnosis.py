"""Verdicts, as the API shows them."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Literal

from pydantic import Field

from ....core.records import PRIORITIES
from ....core.verdicts import State, Verdict
from ....rules.ruleset import RuleSet, Unit
from ..deps import Reader, Runtime
from ..errors import NotFound
from ..paging import following
from .base import CountedPage, Model, Number, Time

_WORST_FIRST = (State.FAULT, State.UNKNOWN, State.NO_DATA, State.TRANSIENT, State.NORMAL)
_STATE_RANK = {state: rank for rank, state in enumerate(_WORST_FIRST)}
_PRIORITY_RANK = {priority: rank for rank, priority in enumerate(PRIORITIES, 1)}


class SymptomReading(Model):
    symptom: str
    kind: str
    value: Number
    level: str | None
    """Null while the symptom has no data or its window is still filling."""
    low: Number
    high: Number
    """`low` to `high` is the band that counts as ok."""
    min: Number
    max: Number
    steady: bool
    tags: list[str]
    nominal: Number = None
    """The value expected now."""
    description: str = ""
    unit: str = ""
    instrument: str = ""


class Difference(Model):
    symptom: str
    expected: str
    found: str


class NearRow(Model):
    fault: str
    differences: list[Difference]


class Evidence(Model):
    symptoms: list[SymptomReading]
    nearest: list[NearRow]
    """The closest rows of the fault table, other than those that the verdict names."""


class Finding(Model):
    """One failure. A unit has several when independent faults stand together."""

    name: str
    """Stays the same while the failure becomes better known. Empty if nothing can be named."""
    faults: list[str]
    components: list[str]
    priority: str
    description: str
    why: str
    """The evidence, in sentences."""
    action: str
    onset: Time | None
    symptoms: list[str]
    """Those on which it rests."""
    consequences: list[str]
    """The upsets that it causes elsewhere, in sentences."""


class Diagnosis(Model):
    id: str
    """Empty for a verdict that is not stored."""
    unit: str
    state: State
    since: Time
    faults: list[str]
    """Those of all its findings. A part stands under its own name until its exact fault is known."""
    components: list[str]
    candidates: list[str]
    """Rows that fit but are not confirmed."""
    lost: list[str]
    """Needed tags that are not good."""
    onset: Time | None
    priority: str
    explanation: str
    action: str
    version: str
    """Of the rule tables that gave it."""
    evidence: Evidence | None
    findings: list[Finding] = Field(default_factory=list)
    set_aside: list[str] = Field(default_factory=list)
    """Sentences on the optional rules that are not in force, and on what is lost by that."""


class Closure(Model):
    time: Time
    outcome: Literal["confirmed", "wrong"]
    who: str
    cause: str
    repair: str
    repaired_at: Time | None


class StoredDiagnosis(Diagnosis):
    until: Time | None = None
    """When the unit's next verdict came. Null if none has."""
    closure: Closure | None = None


class StateCounts(Model):
    normal: int = 0
    transient: int = 0
    fault: int = 0
    unknown: int = 0
    no_data: int = 0

    @classmethod
    def of(cls, verdicts: Sequence[Verdict]) -> "StateCounts":
        return cls.model_validate(Counter([verdict.state for verdict in verdicts]))


class DiagnosisPage(CountedPage[Diagnosis]):
    counts: StateCounts
    """Of all the plant's units, whatever the filters."""


def worst_first(verdicts: Sequence[Verdict]) -> list[Verdict]:
    return sorted(verdicts, key=lambda each: (_STATE_RANK[each.state], -_PRIORITY_RANK.get(each.priority, 0)))


def unit_named(rules: RuleSet, name: str) -> Unit:
    unit = rules.unit(name)
    if unit is None:
        raise NotFound(f"There is no unit '{name}'. See /api/v1/plant.")
    return unit


def stored_verdict(reader: Reader, id: str, plant: str | None) -> Verdict:
    verdict = reader.verdict(id, plant=plant)
    if verdict is None:
        raise NotFound(f"There is no diagnosis with the id '{id}'.")
    return verdict


def stored_diagnosis(reader: Reader, plant: str) -> list[Verdict]:
    """Another plant's verdicts. Once no node runs it, what was stored last says nothing about now."""
    theirs = [node for node in reader.nodes() if node.plant == plant]
    verdicts = reader.diagnosis(plant=plant)
    if any(node.leading for node in theirs):
        return verdicts
    seen = max((node.last_seen for node in theirs), default=0.0)
    why = "No node of this plant is reporting to the database."
    return [Verdict(v.unit, State.NO_DATA, max(seen, v.since), explanation=why) for v in verdicts]


def choose_verdicts(
    verdicts: Sequence[Verdict], units: Collection[str], states: Collection[State], first: int, limit: int
) -> tuple[DiagnosisPage, list[Verdict]]:
    """A page without its items, and the verdicts that belong on it."""
    wanted = set(units)
    found = worst_first(
        [v for v in verdicts if (not wanted or v.unit in wanted) and (not states or v.state in states)]
    )
    next_page, counts = following(first, limit, len(found)), StateCounts.of(verdicts)
    return DiagnosisPage(items=[], total=len(found), next=next_page, counts=counts), found[
        first : first + limit
    ]


def diagnosis_page(
    verdicts: Sequence[Verdict],
    *,
    units: Collection[str],
    states: Collection[State] = (),
    first: int = 0,
    limit: int,
    with_evidence: int,
    runtime: Runtime | None,
) -> DiagnosisPage:
    """The first `with_evidence` items get evidence: fresh from `runtime`, or without one as it was stored."""
    page, chosen = choose_verdicts(verdicts, units, states, first, limit)
    for place, verdict in enumerate(chosen):
        if runtime is not None and place < with_evidence:
            verdict = next(iter(runtime.diagnosis(verdict.unit)), verdict)
        page.items.append(Diagnosis.model_validate(verdict))
        if place >= with_evidence:
            page.items[-1].evidence = None
    return page
