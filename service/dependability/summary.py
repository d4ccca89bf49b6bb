"""Dependability results as tables of text, for the terminal and the report."""

import math
from collections.abc import Callable, Sequence

from ...dependability.estimates import ENOUGH, Estimate, Interval
from ...dependability.event_tree import GradedTree
from ...dependability.risk import Risk
from ...dependability.solution import Gain, Solution
from ..reports.pages import Section

_MOST_LISTED = 15
_NOTHING = "-"


def chance(value: float | None) -> str:
    """Six places, or more where those would round it to a certainty."""
    if value is None:
        return _NOTHING
    if 0 < value < 1e-4:
        return f"{value:.2e}"
    nines = math.floor(-math.log10(1 - value)) if value < 1 else 0
    return f"{value:.{min(15, max(6, nines + 3))}f}"


def figure(value: float | None) -> str:
    if value is None:
        return _NOTHING
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def results(solutions: Sequence[Solution]) -> Section:
    mission = f"{figure(solutions[0].mission_h)} h"

    def about(one: Solution) -> str:
        return "" if one.reliability_exact else "about "

    lines: dict[str, Callable[[Solution], str]] = {
        "Availability": lambda one: chance(one.availability),
        "Downtime a year (h)": lambda one: figure(one.downtime_h_per_year),
        "Failures a year": lambda one: figure(one.failures_per_year),
        "MTBF (h)": lambda one: figure(one.mtbf_h),
        "Mean downtime (h)": lambda one: figure(one.mean_downtime_h),
        "MTTF (h)": lambda one: about(one) + figure(one.mttf_h),
        "MTTF with no repair (h)": lambda one: figure(one.mttf_no_repair_h),
        f"Reliability over {mission}": lambda one: about(one) + chance(one.reliability),
        f"Reliability over {mission} with no repair": lambda one: chance(one.reliability_no_repair),
    }
    rows = [[name, *map(text, solutions)] for name, text in lines.items()]
    return Section("Results", ["Figure", *(one.name for one in solutions)], rows)


def verdict(first: Solution, other: Solution, gain: Gain) -> str:
    hours = f"{figure(abs(gain.downtime_h_per_year))} h {'less' if gain.availability >= 0 else 'more'}"
    points = f"{100 * gain.availability:+.3g} points of availability"
    return f"{other.name}, against {first.name}: {points}, and {hours} downtime a year."


def details(solution: Solution) -> list[Section]:
    parts, count = solution.parts, solution.cut_set_count
    spares = [
        [
            part.name,
            figure(part.spare_gain_h_per_year),
            f"{part.spare_gain_no_repair:.3g}",
            *(_NOTHING if rate is None else f"{rate:.4g}" for rate in (part.failure_rate, part.repair_rate)),
            "typed" if part.source == "typed_for_now" else part.source,
        ]
        for part in parts[:_MOST_LISTED]
    ]
    cut_sets = [[f"{one.probability:.3g}", ", ".join(one.parts)] for one in solution.cut_sets[:_MOST_LISTED]]
    tested = [
        [
            part.name,
            figure(part.test_interval_h),
            f"{part.unavailability:.3g}",
            figure(part.best_test_interval_h),
            _NOTHING if part.best_unavailability is None else f"{part.best_unavailability:.3g}",
        ]
        for part in parts
        if part.test_interval_h
    ]
    header = [
        "Part",
        "Saves (h a year)",
        "Adds to reliability, no repair",
        "Fails (/h)",
        "Repaired (/h)",
        "Rates",
    ]
    sections = [
        Section(f"What a spare would gain{_of(len(spares), len(parts))}", header, spares),
        Section(
            f"Minimal cut sets, likeliest first{_of(len(cut_sets), count or 0)}",
            ["Chance", "Down together"],
            cut_sets,
            empty="Too tangled to list.",
        ),
    ]
    if tested:
        header = ["Part", "Tested every (h)", "Fails on demand", "Best interval (h)", "Would then fail"]
        sections.append(Section("Periodic tests", header, tested))
    return sections + (_tree(solution.event_tree) if solution.event_tree else [])


def _of(shown: int, total: int) -> str:
    if total <= shown:
        return ""
    return f" ({shown} of {f'{total:,}' if total < 10**15 else 'very many'})"


def _tree(tree: GradedTree) -> list[Section]:
    def terms(heights: dict[str, float]) -> str:
        return ", ".join(f"{term.replace('_', ' ')} {height:.2f}" for term, height in heights.items())

    overall = [
        ["Fails on demand", f"{tree.failure_probability:.3g}"],
        ["Safety", terms(tree.safety)],
        ["Centroid, from 0 to 10", f"{tree.centroid:.2f} ({tree.grade.replace('_', ' ')})"],
    ]
    branches = [
        [
            ", ".join(branch.failed) or "nothing",
            branch.outcome,
            f"{branch.probability:.3g}",
            f"{branch.centroid:.2f}",
            branch.grade.replace("_", " "),
        ]
        for branch in sorted(tree.branches, key=lambda branch: branch.centroid)
    ]
    return [
        Section(f"Event tree: {tree.initiator or 'a demand'}", ["Figure", "Overall"], overall),
        Section(
            f"Its {len(branches):,} branches, least safe first",
            ["Failed", "Outcome", "Chance", "Safety", "Grade"],
            branches,
        ),
    ]


def risk_section(risk: Risk) -> Section:
    rows = [
        ["State", risk.state],
        [f"Chance of being down within {figure(risk.hours)} h, with no repair", f"{risk.risk:.3g}"],
        ["The same with nothing failed", f"{risk.usual_risk:.3g}"],
        ["One failure from down", ", ".join(risk.single_points) or _NOTHING],
    ]
    return Section(f"With {', '.join(risk.failed)} failed", ["Figure", "Value"], rows)


def history_section(estimates: Sequence[Estimate], confidence: float) -> Section:
    def spread(interval: Interval, text: Callable[[float | None], str], enough: bool) -> str:
        if interval.low is None:
            return _NOTHING
        if interval.high is None:
            return f"over {text(interval.low)}"
        ends = f"{text(interval.low)} to {text(interval.high)}"
        return f"{text(interval.value)} ({ends})" if enough else ends

    rows = [
        [
            one.component,
            str(one.failures) + (f" (and {one.suspected} suspected)" if one.suspected else ""),
            *map(figure, (one.up_h, one.down_h, one.unobserved_h)),
            spread(one.mtbf_h, figure, one.evidence == "enough"),
            spread(one.mean_downtime_h, figure, one.evidence == "enough"),
            spread(one.availability, chance, one.evidence == "enough"),
            one.evidence.replace("_", " "),
        ]
        for one in estimates
    ]
    return Section(
        f"Failure history, with {100 * confidence:g}% intervals. Enough is {ENOUGH} failures and repairs",
        [
            "Component",
            "Failures",
            "Up (h)",
            "Down (h)",
            "Neither (h)",
            "MTBF (h)",
            "Mean downtime (h)",
            "Availability",
            "Evidence",
        ],
        rows,
        empty="No fault table or sensor check names a component.",
    )
