"""The conditions that the laws were learned in, outside which a broken law proves nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..symptoms.expression import parse, quote
from ..symptoms.table import Symptom
from .bands import rounded
from .fitting import number_text, round_within
from .roles import Role, Roles
from .samples import finite
from .series import Recordings
from .terms import Terms
from .timing import whole_rows

_MARGIN = 0.2
"""Of the range that was seen, on each side."""
_MARGIN_OF_SET_POINT = 0.35
"""A recording shows few set points, and a loop behaves much alike at any."""
_LEAST_MARGIN = 0.02
"""Of the value."""
_SYMPTOM_IS_WIDER = 1.3
"""So that a condition's symptom, with its hysteresis, is never abnormal while the unit is valid."""
_LARGER_STEP = 1.15
_MOST_FOLLOWERS = 3


@dataclass(frozen=True, slots=True)
class Range:
    tag: str
    low: float
    high: float
    inside: str
    """An expression that is 1 while the laws hold for this condition."""
    symptom: Symptom
    """Shows the condition among the evidence. It is `ok` whenever `inside` is 1."""


def learn_ranges(terms: Terms, roles: Roles, faulty: Sequence[Recordings]) -> list[Range]:
    """The conditions of the recorded faults count as known too, or those faults could never be named."""
    ranges = []
    for name in roles.having(Role.SET_POINT, Role.CONDITION, Role.LOAD):
        seen = finite(np.concatenate([each.column(name) for each in (terms.recordings, *faulty)]))
        low, high = float(seen.min()), float(seen.max())
        share = _MARGIN_OF_SET_POINT if roles.of[name] is Role.SET_POINT else _MARGIN
        margin = max(share * (high - low), _LEAST_MARGIN * max(abs(low), abs(high))) or 0.5
        low, high = round_within(low - margin, margin / 8), round_within(high + margin, margin / 8)
        ranges.append(
            _of_likely_load(name, low, high, terms, roles.followers[name][:_MOST_FOLLOWERS])
            if roles.of[name] is Role.LOAD
            else _of_condition(name, low, high, terms.recordings.window_s)
        )
    return ranges


def learn_steps(terms: Terms, roles: Roles, recovery_s: float) -> list[Range]:
    """A larger step of a set point than any that was recorded is outside the known conditions for a while."""
    ranges, healthy = [], terms.recordings
    seconds = number_text(whole_rows(recovery_s, healthy.period_s))
    for name in (name for name in roles.having(Role.SET_POINT) if name in roles.stepping_loops(terms)):
        step = f"highest({quote(name)}, {seconds}) - lowest({quote(name)}, {seconds})"
        largest = float(finite(healthy.means([step]).sample[terms.judged, 0]).max(initial=0))
        limit = round_within(_LARGER_STEP * largest, largest / 30)
        description = f"The share of time that {name} has just moved further than in the recordings"
        source = parse(f"{step} > {number_text(limit)}")
        symptom = Symptom(
            f"{name}_step", source, tolerance=0.95, window_s=healthy.period_s, description=description
        )
        ranges.append(Range(name, 0.0, limit, f"{step} <= {number_text(limit)}", symptom))
    return ranges


def _of_condition(name: str, low: float, high: float, window_s: float) -> Range:
    tag, tolerance = quote(name), _SYMPTOM_IS_WIDER * (high - low) / 2
    nominal, tolerance = rounded((low + high) / 2, tolerance), rounded(tolerance, tolerance)
    description = f"The condition {name}"
    symptom = Symptom(
        name, parse(tag), "level", nominal, tolerance, window_s=window_s, description=description
    )
    return Range(name, low, high, f"{tag} > {number_text(low)} and {tag} < {number_text(high)}", symptom)


def _of_likely_load(name: str, low: float, high: float, terms: Terms, followers: Sequence[str]) -> Range:
    """It is only taken for a load. If it leaves its range and its followers stay behind, that is a fault."""
    above, below = [f"{quote(name)} > {number_text(high)}"], [f"{quote(name)} < {number_text(low)}"]
    load = terms.mean(name)
    for follower in followers:
        means = terms.mean(follower)
        lower, upper = (
            round_within(float(edge), float(np.nanstd(means)) / 10)
            for edge in np.nanquantile(means, [0.15, 0.85])
        )
        tests = [f"{quote(follower)} > {number_text(upper)}", f"{quote(follower)} < {number_text(lower)}"]
        rises_with_it = np.nanmean((load - np.nanmean(load)) * (means - np.nanmean(means))) > 0
        above.append(tests[not rises_with_it])
        below.append(tests[bool(rises_with_it)])
    outside = f"{' and '.join(above)} or {' and '.join(below)}"
    description = f"The share of time that {name} and its followers are beyond the load that was learned"
    period_s = terms.recordings.period_s
    symptom = Symptom(
        f"{name}_outside", parse(outside), tolerance=0.95, window_s=period_s, description=description
    )
    return Range(name, low, high, f"not ({outside})", symptom)
