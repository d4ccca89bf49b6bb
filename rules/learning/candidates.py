"""Symptoms to try: the checks of the baseline, each tag's level and spread, and those of its residual."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.scans import Floats
from ..symptoms.expression import parse, quote
from ..symptoms.table import Symptom
from .bands import LEAST_DUTY
from .baseline import Baseline
from .frozen import stillness_in_faults
from .laws import Basis, Check
from .roles import GIVEN, Role
from .samples import resolution
from .series import Recordings
from .tables import SymptomNames

_MOST_TERMS = 4
_WORTH_A_TERM = 0.85
"""A further tag must leave no more than this share of the variance."""
_WORTH_A_RESIDUAL = 0.5
_ROWS_FOR_EACH_TERM = 25


@dataclass(frozen=True, slots=True)
class Candidate:
    symptom: Symptom
    """Its band is not set yet."""
    least_tolerance: float
    """What the instrument's resolution allows."""
    plain: bool
    """The level or duty of a single tag."""
    check: Check | None = None
    """The check of the baseline that it stands for, if any."""


def propose(baseline: Baseline, faulty: Sequence[Recordings]) -> list[Candidate]:
    healthy, roles = baseline.healthy, baseline.roles
    candidates = [_of_check(check, baseline) for check in baseline.checks]
    steps = {
        name: resolution(healthy.column(name)) / 2 for name in roles.of if roles.of[name] is not Role.PULSES
    }
    varying = [name for name, step in steps.items() if step]
    levels = {
        name: Candidate(Symptom(name, parse(quote(name)), window_s=healthy.window_s), steps[name], plain=True)
        for name in varying
        if roles.of[name] not in GIVEN
    }
    residuals = []
    for target, terms in _relations(healthy.rows[:, [healthy.tags.column(name) for name in varying]]):
        text, floor = quote(varying[target]), steps[varying[target]]
        for column, weight in terms:
            text += f" {'-' if weight > 0 else '+'} {abs(weight):.5g} * {quote(varying[column])}"
            floor += abs(weight) * steps[varying[column]]
        residual = Symptom(f"{varying[target]}_residual", parse(text), window_s=healthy.window_s)
        residuals.append(Candidate(residual, floor, plain=False))
    spreads = [
        Candidate(
            replace(one.symptom, name=f"{one.symptom.name}_spread", kind="spread"),
            one.least_tolerance,
            plain=False,
        )
        for one in (*levels.values(), *residuals)
    ]
    banded = {check.tag for check in baseline.checks if check.basis is Basis.FIXED}
    unbanded = [
        replace(level, symptom=replace(level.symptom, name=f"{name}_level"))
        for name, level in levels.items()
        if name not in banded
    ]
    still = (stillness_in_faults(name, healthy, faulty) for name in levels)
    stills = [Candidate(symptom, symptom.tolerance, plain=False) for symptom in still if symptom]
    free_name = SymptomNames(baseline.symptoms)
    return candidates + [
        replace(one, symptom=free_name(one.symptom)) for one in (*unbanded, *residuals, *spreads, *stills)
    ]


def _of_check(check: Check, baseline: Baseline) -> Candidate:
    step = resolution(baseline.healthy.column(check.tag)) / 2 or baseline.terms.floor(check.tag)
    least = LEAST_DUTY if check.basis is Basis.DUTY else step
    return Candidate(check.symptom, least, check.basis in (Basis.FIXED, Basis.DUTY), check)


def _relations(rows: Floats) -> Iterator[tuple[int, list[tuple[int, float]]]]:
    """Short linear laws that hold when healthy, by forward selection: (column, [(other column, weight)])."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    most_terms = min(_MOST_TERMS, len(rows) // _ROWS_FOR_EACH_TERM, rows.shape[1] - 1)
    if most_terms < 1:
        return
    scale = np.maximum(rows.std(axis=0), 1e-300)
    standard = (rows - rows.mean(axis=0)) / scale
    correlation = standard.T @ standard / len(rows)
    seen: set[frozenset[int]] = set()
    for target in range(len(scale)):
        left, chosen = correlation, []
        for _ in range(most_terms):
            variance = left.diagonal()
            explained = np.where(variance > 1e-3, left[target] ** 2 / np.maximum(variance, 1e-3), 0.0)
            explained[target] = 0.0
            best = int(explained.argmax())
            if (
                variance[target] < 1e-9
                or variance[target] - explained[best] > _WORTH_A_TERM * variance[target]
            ):
                break
            chosen.append(best)
            left = left - np.outer(left[best], left[best]) / variance[best]
        law = frozenset([target, *chosen])
        if chosen and left[target, target] <= _WORTH_A_RESIDUAL and law not in seen:
            seen.add(law)
            weights = np.linalg.solve(correlation[np.ix_(chosen, chosen)], correlation[chosen, target])
            yield target, list(zip(chosen, (weights * scale[target] / scale[chosen]).tolist(), strict=True))
