"""A fuzzy event tree: what may follow a demand on a standby protection, and how safe each course is."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.tags import suggest
from . import fuzzy
from .diagram import FAILS, Diagram
from .spec import EventTree, Flaw
from .system import System

MOST_BLOCKS = 50
MOST_BRANCHES = 2000
_BANDS = {"success": (0, 1.25), "tolerated": (1.25, 6.25), "failure": (6.25, 10), "critical": (8.75, 10)}
"""Where each outcome's severity must lie: very low; low or moderate; high or very high; very high."""

Course = tuple[list[int], list[int]]
"""The blocks that worked, and those that failed. The rest were not called on."""


@dataclass(frozen=True, slots=True)
class Branch:
    working: list[str]
    failed: list[str]
    outcome: str
    probability: float
    occurrence: dict[str, float]
    severity: dict[str, float]
    safety: dict[str, float]
    centroid: float
    grade: str


@dataclass(frozen=True, slots=True)
class GradedTree:
    initiator: str
    blocks: list[str]
    failure_probability: float
    safety: dict[str, float]
    centroid: float
    grade: str
    branches: list[Branch]


def grade_tree(system: System, tree: EventTree) -> GradedTree:
    names = [element.name for element in system.elements]
    down = [float(one.chain.failed(one.chain.steady)) for one in system.elements]
    order, courses = plan_tree(system, tree)
    rules = fuzzy.RULES | tree.rules
    overall, branches = np.zeros(len(fuzzy.TERMS)), []
    for working, failed in courses:
        outcome = _outcome(system, failed)
        worst = max((tree.severity[_original(names[one])] for one in failed), default=tree.initiator_severity)
        peak = min(max(worst, _BANDS[outcome][0]), _BANDS[outcome][1])
        severity = fuzzy.possibilities(peak - tree.severity_spread, peak, peak + tree.severity_spread)
        chances = [
            math.prod(min(1.0, down[one] * factor) for one in failed)
            * math.prod(1 - min(1.0, down[one] / factor) for one in working)
            for factor in (1 / tree.error_factor, 1.0, tree.error_factor)
        ]
        scores = (max(0.0, 10 + 10 * math.log10(max(chance, 1e-300)) / tree.decades) for chance in chances)
        occurrence = fuzzy.possibilities(*scores)
        safety = fuzzy.infer(occurrence, severity, rules)
        overall = np.maximum(overall, safety)
        centroid = fuzzy.centroid(safety)
        branches.append(
            Branch(
                [names[one] for one in working],
                [names[one] for one in failed],
                outcome,
                chances[1],
                *map(fuzzy.named, (occurrence, severity, safety)),
                centroid=centroid,
                grade=fuzzy.nearest_term(centroid),
            )
        )
    centroid = fuzzy.centroid(overall)
    return GradedTree(
        tree.initiator,
        [names[one] for one in order],
        sum(branch.probability for branch in branches if branch.outcome in ("failure", "critical")),
        fuzzy.named(overall),
        centroid,
        fuzzy.nearest_term(centroid),
        branches,
    )


def plan_tree(system: System, tree: EventTree) -> tuple[list[int], list[Course]]:
    """The order of the blocks, and the branches. Raises Flaw."""
    numbers = {element.name: number for number, element in enumerate(system.elements)}
    if len(numbers) > MOST_BLOCKS:
        message = f"an event tree may have {MOST_BLOCKS} blocks, and this has {len(numbers):,}"
        raise Flaw("event_tree", message, "Join parts in as_one blocks.")
    gated = [name for block, earlier in tree.only_if.items() for name in (block, *earlier)]
    originals = dict.fromkeys(map(_original, numbers))
    for key, given, known in (
        ("order", tree.order or (), numbers),
        ("only_if", gated, numbers),
        ("severity", tree.severity, originals),
    ):
        if wrong := [name for name in given if name not in known]:
            remedy = suggest(wrong[0], known, f"The blocks are: {', '.join(known)}.")
            raise Flaw(f"event_tree.{key}", f"'{wrong[0]}' is not a block of this tree", remedy)
    if missing := [name for name in originals if name not in tree.severity]:
        raise Flaw(
            "event_tree.severity", f"{', '.join(missing)}: no severity", "Give each one, from 0 to 10."
        )
    order = [numbers[name] for name in tree.order or numbers]
    if sorted(order) != list(range(len(numbers))):
        raise Flaw("event_tree.order", "this misses or repeats a block", f"List once: {', '.join(numbers)}.")
    only_if = {numbers[block]: [numbers[name] for name in earlier] for block, earlier in tree.only_if.items()}
    for block, earlier in only_if.items():
        if any(order.index(one) >= order.index(block) for one in earlier):
            message = f"'{system.elements[block].name}' waits for a block that does not come before it"
            raise Flaw("event_tree.only_if", message, "Change the order.")
    courses = []
    diagram = system.diagram_of(system.top, order)
    for course in (
        _called(system, order, only_if, [], []) if only_if else _paths(diagram, diagram.root, [], [])
    ):
        courses.append(course)
        if len(courses) > MOST_BRANCHES:
            message = f"this tree has over {MOST_BRANCHES:,} branches"
            raise Flaw("event_tree", message, "Join parts in as_one blocks, or add to only_if.")
    return order, courses


def _paths(diagram: Diagram, node: int, working: list[int], failed: list[int]) -> Iterator[Course]:
    """A block is called on only while it can still change the outcome."""
    if node <= FAILS:
        yield working, failed
    else:
        block = diagram.order[diagram.level[node]]
        yield from _paths(diagram, diagram.low[node], [*working, block], failed)
        yield from _paths(diagram, diagram.high[node], working, [*failed, block])


def _called(
    system: System,
    ahead: Sequence[int],
    only_if: Mapping[int, list[int]],
    working: list[int],
    failed: list[int],
) -> Iterator[Course]:
    """A block is called on whenever those that it waits for have worked."""
    if not ahead:
        at_worst = set(range(len(system.elements))) - set(working)
        if system.diagram.fails(failed) != system.diagram.fails(at_worst):
            skipped = ", ".join(system.elements[one].name for one in sorted(at_worst - set(failed)))
            message = f"a branch never calls on {skipped}, although its outcome depends on that"
            raise Flaw("event_tree.only_if", message, "Remove the condition, or correct the blocks.")
        yield working, failed
    elif all(one in working for one in only_if.get(ahead[0], ())):
        yield from _called(system, ahead[1:], only_if, [*working, ahead[0]], failed)
        yield from _called(system, ahead[1:], only_if, working, [*failed, ahead[0]])
    else:
        yield from _called(system, ahead[1:], only_if, working, failed)


def _outcome(system: System, failed: list[int]) -> str:
    """How the failed blocks compare with the minimal cut sets: none, less than one, just one, or more."""
    if not system.diagram.fails(failed):
        return "tolerated" if failed else "success"
    return "critical" if any(system.diagram.fails(set(failed) - {one}) for one in failed) else "failure"


def _original(name: str) -> str:
    """A copy has the severity of what it is a copy of."""
    return name.rpartition("/")[2] if "#" in name else name
