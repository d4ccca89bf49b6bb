"""Symptoms to try: each tag's level and spread, and those of what its neighbours leave unexplained."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.scans import Floats
from ...core.table import column_key
from ..symptoms.expression import parse, quote
from ..symptoms.table import FAULT_COLUMNS, Symptom

_MOST_TERMS = 4
_WORTH_A_TERM = 0.85
"""A further tag must leave no more than this share of the variance."""
_WORTH_A_RESIDUAL = 0.5
_LEAST_DUTY = 0.035
_CONSTANT_SHARE = 0.01
_ROWS_FOR_EACH_TERM = 25


@dataclass(frozen=True, slots=True)
class Candidate:
    symptom: Symptom
    """Its band is not set yet."""
    least_tolerance: float
    """What the instrument's resolution allows."""
    plain: bool
    """The level or duty of a single tag."""


def propose(
    names: Sequence[str], healthy: Floats, others: Sequence[Floats], window_s: float, *, plain_only: bool
) -> list[Candidate]:
    """`healthy` and `others` have a column for each of `names`, with NaN for samples that are not good."""
    candidates, analogue = [], []
    steps = [_resolution(column) for column in healthy.T]
    for column, name in enumerate(names):
        symptom = Symptom(name, parse(quote(name)), window_s=window_s)
        if _is_command(healthy[:, column], [rows[:, column] for rows in others]):
            # Pulses are few, so they need longer to average out.
            duty = replace(symptom, kind="duty", window_s=2 * window_s)
            candidates.append(Candidate(duty, _LEAST_DUTY, plain=True))
        else:
            candidates.append(Candidate(symptom, steps[column] / 2, plain=True))
            if np.nanmax(healthy[:, column]) > np.nanmin(healthy[:, column]):
                analogue.append(column)
    if not plain_only:
        varying = [candidates[column] for column in analogue]
        for target, terms in _relations(healthy[:, analogue]):
            text = varying[target].symptom.source.text
            floor = varying[target].least_tolerance
            for column, weight in terms:
                text += f" {'-' if weight > 0 else '+'} {abs(weight):.5g} * {varying[column].symptom.source}"
                floor += abs(weight) * varying[column].least_tolerance
            residual = Symptom(f"{varying[target].symptom.name}_residual", parse(text), window_s=window_s)
            varying.append(Candidate(residual, floor, plain=False))
            candidates.append(varying[-1])
        for each in varying:
            spread = replace(each.symptom, name=f"{each.symptom.name}_spread", kind="spread")
            candidates.append(Candidate(spread, each.least_tolerance, plain=False))
    return list(_with_free_names(candidates))


def _resolution(samples: Floats) -> float:
    values = np.unique(samples[np.isfinite(samples)])
    if len(values) > 1:
        return max(float(np.diff(values).min()), 1e-7 * float(np.abs(values).max()))
    return 2 * _CONSTANT_SHARE * abs(float(values[0]))


def _is_command(healthy: Floats, others: Sequence[Floats]) -> bool:
    """Raise, rest or lower. A tag that is always zero when healthy has no scale but its sign, either."""
    values = np.unique(np.concatenate([healthy, *others]))
    values = values[np.isfinite(values)]
    three_position = len(values) <= 3 and 0 in values and (values < 0).sum() == 1
    return bool(three_position or not np.nan_to_num(healthy).any())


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


def _with_free_names(candidates: Sequence[Candidate]) -> Iterator[Candidate]:
    taken: set[str] = set(FAULT_COLUMNS)
    for candidate in candidates:
        name, number = candidate.symptom.name, 1
        while column_key(name) in taken:
            number += 1
            name = f"{candidate.symptom.name}_{number}"
        taken.add(column_key(name))
        yield replace(candidate, symptom=replace(candidate.symptom, name=name))
