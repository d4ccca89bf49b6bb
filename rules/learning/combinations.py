"""Rows for several faults at once: those that were recorded together, and pairs that should add up."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..diagnosis.decisive import DecisiveRow
from ..diagnosis.faults import ANY, FaultRow
from ..symptoms.table import Symptom
from .samples import Ints
from .series import Faults, faults_text
from .tables import clauses

MOST_FAULTS_PAIRED = 6
_STRAY_SHARE = 0.02


@dataclass(frozen=True, slots=True)
class Patterns:
    symptoms: Sequence[Symptom]
    cells: Mapping[Faults, Mapping[str, str]]
    """For each recorded condition that left a trace."""
    levels: Mapping[Faults, Ints]
    """Each recorded condition's moments, with the code of each symptom's level."""


def rows_of_faults(patterns: Patterns, wait_s: float) -> tuple[list[FaultRow], list[DecisiveRow]]:
    """Two rows of the fault table that both fit mean "one or the other", so "both" takes decisive rows."""
    singles = [FaultRow(min(faults), cells) for faults, cells in patterns.cells.items() if len(faults) == 1]
    together = {faults: cells for faults, cells in patterns.cells.items() if len(faults) > 1}
    if len(singles) <= MOST_FAULTS_PAIRED:
        together = dict(_pairs(singles, patterns)) | together
    decisive = [
        DecisiveRow((), fault, clauses(cells), wait_s, description=f"{faults_text(faults)} at once")
        for faults, cells in together.items()
        for fault in sorted(faults)
        if clauses(cells)
    ]
    return singles, decisive


def _pairs(rows: Sequence[FaultRow], patterns: Patterns) -> Iterator[tuple[Faults, dict[str, str]]]:
    """Those in which each fault has a symptom of its own, and whose sum looks like no recorded fault."""
    symptoms = patterns.symptoms
    for one, other in combinations(rows, 2):
        allowed = [(one.allowed(symptom), other.allowed(symptom)) for symptom in symptoms]
        if not all(any(0 not in pair[side] and pair[1 - side] == {0} for pair in allowed) for side in (0, 1)):
            continue
        sums = [
            _sum(*pair) & symptom.possible_levels() for pair, symptom in zip(allowed, symptoms, strict=True)
        ]
        fits = (
            np.all(
                [np.isin(column, list(codes)) for column, codes in zip(levels.T, sums, strict=True)], axis=0
            )
            for levels in patterns.levels.values()
        )
        if all(each.mean() < _STRAY_SHARE for each in fits):
            cells = {
                symptom.name: _cell(symptom, codes) for symptom, codes in zip(symptoms, sums, strict=True)
            }
            yield frozenset((one.fault, other.fault)), cells


def _sum(one: set[int], other: set[int]) -> set[int]:
    """The levels that two deviations can add up to."""
    if {0} in (one, other):
        return other if one == {0} else one
    codes = set(range(-2, 3))
    if min(one | other) >= 0:
        return {code for code in codes if code >= max(min(one), min(other))}
    if max(one | other) <= 0:
        return {code for code in codes if code <= min(max(one), max(other))}
    return codes


def _cell(symptom: Symptom, codes: set[int]) -> str:
    return (
        ANY
        if codes == symptom.possible_levels()
        else "|".join(symptom.levels[code] for code in sorted(codes))
    )
