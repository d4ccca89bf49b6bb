"""Findings about tables that load but may not do what their author meant."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.problems import Problem
from .diagnosis.faults import ANY
from .ruleset import RuleSet, Unit

Masks = NDArray[np.uint8]
"""A row for each row of a fault table, a column for each symptom, a bit for each level that fits."""

_OK = 1 << 2
_MOST_OVERLAPS_REPORTED = 100


@dataclass(frozen=True, slots=True)
class Loss:
    """What a unit's remaining symptoms can still tell when one tag is lost."""

    unit: str
    tag: str
    symptoms: tuple[str, ...]
    """Those that go with the tag."""
    ambiguous: tuple[tuple[str, ...], ...]
    """Groups of faults that could be told apart and no longer can."""
    hidden: tuple[str, ...]
    """Faults that could now look like a healthy plant."""

    def __str__(self) -> str:
        parts = [f"{' = '.join(group)}" for group in self.ambiguous]
        parts += [f"{fault} looks healthy" for fault in self.hidden]
        return f"without {self.tag}: {'; '.join(parts) or 'every fault can still be told apart'}"


def lint(rules: RuleSet) -> list[Problem]:
    """Warnings, once for each pair of tables."""
    problems: list[Problem] = []
    for unit in _one_for_each_pair_of_tables(rules):
        masks = _masks(unit)
        problems += _impossible_rows(unit, masks)
        problems += _healthy_rows(unit, masks)
        problems += _overlapping_rows(unit, masks)
    return problems + list(_unused_symptoms(rules))


def ambiguity_when_lost(rules: RuleSet) -> list[Loss]:
    """One entry for each needed tag. Of units that share tables, the first stands for all."""
    losses = []
    for unit in _one_for_each_pair_of_tables(rules):
        masks = _masks(unit)
        if not len(masks):
            continue
        readers = defaultdict(list)
        for column, symptom in enumerate(unit.symptoms):
            for tag in rules.tags_of(unit, symptom):
                readers[tag].append(column)
        separating = np.array([((masks & row) == 0).sum(axis=1) for row in masks])
        telling = (masks & _OK == 0).sum(axis=1)
        for tag in filter(readers.__contains__, unit.tags):
            lost = masks[:, readers[tag]]
            lost_separating = ((lost[:, None] & lost) == 0).sum(axis=2)
            merged = np.argwhere(np.triu((separating > 0) & (separating == lost_separating), 1)).tolist()
            hidden = np.flatnonzero((telling > 0) & (telling == (lost & _OK == 0).sum(axis=1)))
            losses.append(
                Loss(
                    unit.name,
                    tag,
                    tuple(unit.symptoms[column].name for column in readers[tag]),
                    _groups([(unit.faults[a].fault, unit.faults[b].fault) for a, b in merged]),
                    tuple(dict.fromkeys(unit.faults[number].fault for number in hidden)),
                )
            )
    return losses


def _groups(pairs: Sequence[tuple[str, str]]) -> tuple[tuple[str, ...], ...]:
    """Join pairs into groups in which every fault can be taken for every other."""
    alike = {frozenset(pair) for pair in pairs}
    groups: list[list[str]] = []
    for first, second in pairs:
        if first == second or any(first in group and second in group for group in groups):
            continue
        for group in groups:
            if all(frozenset((second, member)) in alike for member in group) and first in group:
                group.append(second)
                break
        else:
            groups.append([first, second])
    return tuple(map(tuple, groups))


def _one_for_each_pair_of_tables(rules: RuleSet) -> list[Unit]:
    first: dict[tuple[str, str], Unit] = {}
    for unit in rules.units:
        first.setdefault((unit.symptoms_table, unit.faults_table), unit)
    return list(first.values())


def _masks(unit: Unit) -> Masks:
    possible = [symptom.possible_levels() for symptom in unit.symptoms]
    masks = np.zeros((len(unit.faults), len(unit.symptoms)), dtype=np.uint8)
    for number, row in enumerate(unit.faults):
        for column, symptom in enumerate(unit.symptoms):
            masks[number, column] = sum(1 << code + 2 for code in row.allowed(symptom) & possible[column])
    return masks


def _impossible_rows(unit: Unit, masks: Masks) -> Iterator[Problem]:
    for number, column in np.argwhere(masks == 0).tolist():
        row, symptom = unit.faults[number], unit.symptoms[column]
        message = f"{row.fault} can never match, since {symptom.name} is never {row.cells[symptom.name]}"
        remedy = f"Change the cell, or the limits in {unit.symptoms_file}, row {symptom.row}."
        yield Problem(unit.faults_file, message, remedy, row.row, symptom.name, "warning")


def _healthy_rows(unit: Unit, masks: Masks) -> Iterator[Problem]:
    for number in np.flatnonzero((masks & _OK).all(axis=1)).tolist():
        row = unit.faults[number]
        if (masks[number] == _OK).all():
            effect = "so it is never announced"
        else:
            effect = "so it may go unseen, or take the blame for another upset"
        message = f"{row.fault} matches a healthy plant, {effect}"
        remedy = "Give it a cell that excludes ok, adding a symptom if none shows it."
        yield Problem(unit.faults_file, message, remedy, row.row, None, "warning")


def _overlapping_rows(unit: Unit, masks: Masks) -> Iterator[Problem]:
    reported = 0
    for number, row in enumerate(unit.faults):
        shared = masks[:number] & masks[number]
        # A shared pattern of all ok is announced as normal, not as either fault.
        for earlier in np.flatnonzero(shared.all(axis=1) & (shared != _OK).any(axis=1)).tolist():
            other = unit.faults[earlier]
            same = (masks[earlier] == masks[number]).all()
            if other.fault == row.fault and not same:
                continue
            if other.fault == row.fault:
                message, remedy = f"this repeats row {other.row}", "Remove one of them."
            else:
                when = "they have the same pattern" if same else "some patterns fit both"
                message = f"{row.fault} cannot be told apart from {other.fault} (row {other.row}): {when}"
                remedy = "Both will be named together. Narrow a cell, or add a symptom in which they differ."
            yield Problem(unit.faults_file, message, remedy, row.row, None, "warning")
            reported += 1
            if reported == _MOST_OVERLAPS_REPORTED:
                return


def _unused_symptoms(rules: RuleSet) -> Iterator[Problem]:
    """A table with no fault rows at all only detects, and all its symptoms serve that."""
    by_table = defaultdict(list)
    for unit in _one_for_each_pair_of_tables(rules):
        by_table[unit.symptoms_table].append(unit)
    for units in by_table.values():
        rows = [row for unit in units for row in unit.faults]
        for symptom in units[0].symptoms if rows else ():
            if all(row.cells[symptom.name] == ANY for row in rows):
                message = f"{symptom.name} is unused: no row of {units[0].faults_file} depends on it"
                remedy = "It can only raise unknown. Keep it for that, give it levels there, or remove it."
                yield Problem(units[0].symptoms_file, message, remedy, symptom.row, "symptom", "warning")
