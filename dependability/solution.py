"""A solved model. The fields here are the JSON of the command and of the API."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..core.scans import Floats
from ..core.text import first_few
from .cut_sets import CutSets
from .diagram import FAILS, WORKS, TooTangled
from .elements import Element
from .event_tree import GradedTree, grade_tree
from .reliability import WithRepair, mean_life, split, without_repair
from .spec import HOURS_A_YEAR
from .system import System

MOST_CUT_SETS = 200
_POINTS, _DECADES = 81, 4
_NEVER = 1e-100
_ROUGH_TESTED = 0.1


@dataclass(frozen=True, slots=True)
class Curves:
    """From a start with every part working."""

    time_h: list[float]
    availability: list[float]
    reliability: list[float]
    reliability_no_repair: list[float]


@dataclass(frozen=True, slots=True)
class PartResult:
    name: str
    kind: str
    failure_rate: float | None
    repair_rate: float | None
    source: str
    unavailability: float
    importance: float
    spare_gain: float
    spare_gain_h_per_year: float
    spare_gain_no_repair: float
    test_interval_h: float | None
    best_test_interval_h: float | None
    best_unavailability: float | None


@dataclass(frozen=True, slots=True)
class CutSet:
    parts: list[str]
    probability: float


@dataclass(frozen=True, slots=True)
class Solution:
    name: str
    description: str
    availability: float
    unavailability: float
    downtime_h_per_year: float
    failures_per_year: float
    mtbf_h: float | None
    mean_downtime_h: float | None
    mission_h: float
    reliability: float
    mttf_h: float | None
    reliability_exact: bool
    reliability_no_repair: float
    mttf_no_repair_h: float | None
    notes: list[str]
    parts: list[PartResult]
    cut_set_count: int | None
    cut_sets: list[CutSet]
    curves: Curves
    event_tree: GradedTree | None


@dataclass(frozen=True, slots=True)
class Gain:
    """What the other model gains over the first."""

    availability: float
    downtime_h_per_year: float
    reliability: float


@dataclass(frozen=True, slots=True)
class Comparison:
    first: Solution
    other: Solution
    gain: Gain


def compare(first: Solution, other: Solution) -> Comparison:
    gained = first.unavailability - other.unavailability
    return Comparison(
        first, other, Gain(gained, gained * HOURS_A_YEAR, other.reliability - first.reliability)
    )


def solve(system: System, name: str = "", mission_h: float | None = None) -> Solution:
    """Raises Flaw."""
    model, diagram = system.model, system.diagram
    mission_h = mission_h or model.mission_h
    tree = grade_tree(system, model.event_tree) if model.event_tree else None
    chains = [element.chain for element in system.elements]
    up, down, falling = split(chains, (chain.steady[np.newaxis] for chain in chains))
    available, unavailable = (float(diagram.chance(outcome, up, down)[0]) for outcome in (WORKS, FAILS))
    frequency = float(diagram.frequency(up, down, falling)[0])

    times = mission_h * np.logspace(-_DECADES, 0, _POINTS)
    repaired = WithRepair(system)
    unrepaired = without_repair(system, times)
    reliability = repaired(times) if repaired.exact else np.maximum(repaired(times), unrepaired)
    over_time = diagram.chance(WORKS, *split(chains, (chain.at(times) for chain in chains))[:2])
    life_unrepaired = mean_life(lambda some: without_repair(system, some))
    life = mean_life(repaired) if repaired.differs else life_unrepaired
    if life is not None and life_unrepaired is not None and not repaired.exact:
        life = max(life, life_unrepaired)
    count, cut_sets = _cut_sets(system, down[:, 0].tolist())
    return Solution(
        name=model.name or name,
        description=model.description,
        availability=available,
        unavailability=unavailable,
        downtime_h_per_year=unavailable * HOURS_A_YEAR,
        failures_per_year=frequency * HOURS_A_YEAR,
        mtbf_h=available / frequency if frequency > _NEVER else None,
        mean_downtime_h=unavailable / frequency if frequency > _NEVER else None,
        mission_h=mission_h,
        reliability=float(reliability[-1]),
        mttf_h=life,
        reliability_exact=repaired.exact,
        reliability_no_repair=float(unrepaired[-1]),
        mttf_no_repair_h=life_unrepaired,
        notes=_notes(system, down[:, 0], exact=repaired.exact, counted=count is not None),
        parts=_ranked(system, up[:, 0], down[:, 0], times[-1:]),
        cut_set_count=count,
        cut_sets=cut_sets,
        curves=Curves(times.tolist(), over_time.tolist(), reliability.tolist(), unrepaired.tolist()),
        event_tree=tree,
    )


def _cut_sets(system: System, down: list[float]) -> tuple[int | None, list[CutSet]]:
    try:
        found = CutSets(system.diagram)
    except TooTangled:
        return None, []
    return found.count(), [
        CutSet([system.elements[member].name for member in members], math.prod(down[m] for m in members))
        for members in itertools.islice(found.likeliest(down), MOST_CUT_SETS)
    ]


def _ranked(system: System, up: Floats, down: Floats, end: Floats) -> list[PartResult]:
    """The whole is linear in each element's unavailability, so importance times its change is exact."""
    chains = [element.chain for element in system.elements]
    lasting, worn, _ = split(chains, (chain.until_down(end, repaired=False)[0] for chain in chains))
    importance, importance_worn = (
        system.diagram.importance(up, down),
        system.diagram.importance(lasting, worn),
    )
    results = []
    for number, element in enumerate(system.elements):
        saved, saved_worn = down[number] * up[number], worn[number] * lasting[number]
        if spared := element.spared:
            saved = down[number] - spared.failed(spared.steady)
            saved_worn = worn[number] - spared.failed(spared.until_down(end, repaired=False)[0])
        gains = float(importance[number] * saved), float(importance_worn[number] * saved_worn)
        results.append(_result(element, float(down[number]), float(importance[number]), *gains))
    # Rounded, so that equal parts stay in the order of the file.
    return sorted(
        results, key=lambda one: [-float(f"{g:.9g}") for g in (one.spare_gain, one.spare_gain_no_repair)]
    )


def _result(element: Element, down: float, importance: float, gain: float, gain_worn: float) -> PartResult:
    rates, testing = element.rates, element.testing
    return PartResult(
        name=element.name,
        kind=element.kind,
        failure_rate=rates.failure if rates else None,
        repair_rate=rates.repair if rates and (rates.repair or not testing) else None,
        source=rates.source if rates else "typed",
        unavailability=down,
        importance=importance,
        spare_gain=gain,
        spare_gain_h_per_year=gain * HOURS_A_YEAR,
        spare_gain_no_repair=gain_worn,
        test_interval_h=testing.interval_h if testing else None,
        best_test_interval_h=testing.best_interval_h if testing else None,
        best_unavailability=testing.best_unavailability if testing else None,
    )


def _notes(system: System, down: Floats, *, exact: bool, counted: bool) -> list[str]:
    pairs = list(zip(system.elements, down, strict=True))
    about = {
        "Too little history, so the typed rates hold for {}.": [
            one.name for one, _ in pairs if one.rates and one.rates.source == "typed_for_now"
        ],
        "Never repaired, and so down in the long run: {}. Read the reliability instead.": [
            one.name for one, chance in pairs if chance > 1 - 1e-12
        ],
        "Down more than up: {}. Rates are per hour; give hours as mtbf_h and mean_downtime_h.": [
            one.name for one, _ in pairs if one.rates and one.rates.failure > one.rates.repair > 0
        ],
        f"The formula for tested parts is rough above an unavailability of {_ROUGH_TESTED}: {{}}.": [
            one.name for one, chance in pairs if one.testing and chance > _ROUGH_TESTED
        ],
    }
    notes = [text.format(first_few(names, 8)) for text, names in about.items() if names]
    if sum(one.testing is not None for one, _ in pairs) > 1:
        notes.append(
            "Tested parts count as tested at unrelated times. Redundant ones tested together do worse."
        )
    if not exact:
        notes.append("Reliability and MTTF with repair are approximate at this size. The rest is exact.")
    if not counted:
        notes.append("The minimal cut sets are too tangled to list.")
    return notes
