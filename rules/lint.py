"""Findings about tables that load but may not do what their author meant."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, islice
from operator import and_, or_

import numpy as np

from ..core.problems import Problem
from ..core.tags import suggest
from .diagnosis.decisive import DecisiveRow
from .diagnosis.faults import ANY
from .diagnosis.overlap import OK, Masks, RowSets, before, members
from .ruleset import RuleSet, Unit

_MOST_OVERLAPS_REPORTED = 100
_MOST_IMPOSSIBLE_CELLS_REPORTED = 1000
_MOST_PAIRS_FOR_A_TAG = 200
_MOST_PARTS_PRINTED = 20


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
    more: bool = False
    """More faults become ambiguous than `ambiguous` lists."""

    def __str__(self) -> str:
        parts = [f"{' = '.join(group)}" for group in self.ambiguous]
        parts += [f"{fault} looks healthy" for fault in self.hidden]
        if self.more or len(parts) > _MOST_PARTS_PRINTED:
            parts[_MOST_PARTS_PRINTED:] = ["and more"]
        return f"without {self.tag}: {'; '.join(parts) or 'every fault can still be told apart'}"


def lint(rules: RuleSet) -> list[Problem]:
    """Warnings, once for each pair of tables."""
    problems: list[Problem] = []
    for unit in _one_for_each_pair_of_tables(rules):
        masks = _masks(unit)
        problems += islice(_impossible_rows(unit, masks), _MOST_IMPOSSIBLE_CELLS_REPORTED)
        problems += _healthy_rows(unit, masks)
        problems += islice(_overlapping_rows(unit, masks), _MOST_OVERLAPS_REPORTED)
        problems += _weak_decisive_rows(unit)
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
        merged = _merged_faults(unit, masks, readers)
        excludes_ok = masks & OK == 0
        telling = excludes_ok.sum(axis=1)
        for tag in filter(readers.__contains__, unit.tags):
            hidden = np.flatnonzero((telling > 0) & (telling == excludes_ok[:, readers[tag]].sum(axis=1)))
            losses.append(
                Loss(
                    unit.name,
                    tag,
                    tuple(unit.symptoms[column].name for column in readers[tag]),
                    _groups(merged[tag][:_MOST_PAIRS_FOR_A_TAG]),
                    tuple(dict.fromkeys(unit.faults[number].fault for number in hidden)),
                    more=len(merged[tag]) > _MOST_PAIRS_FOR_A_TAG,
                )
            )
    return losses


def _merged_faults(
    unit: Unit, masks: Masks, readers: Mapping[str, Sequence[int]]
) -> dict[str, list[tuple[str, str]]]:
    """For each tag, pairs of faults with rows that only its symptoms tell apart."""
    faults = [row.fault for row in unit.faults]
    sets = RowSets(masks, faults)
    pairs: dict[str, dict[tuple[str, str], tuple[int, int]]] = {tag: {} for tag in readers}
    # Each tag's first and last symptom, and the symptoms between them that outlive it.
    spans = {
        tag: (own[0], own[-1], sorted({*range(own[0], own[-1])} - {*own})) for tag, own in readers.items()
    }
    for row, fault in enumerate(faults):
        if not spans:
            break
        sharing = sets.sharing(row)
        alike_up_to = list(accumulate(sharing, and_, initial=before(row)))
        alike_from = list(accumulate(reversed(sharing), and_, initial=before(row)))[::-1]
        for tag, (first, last, between) in list(spans.items()):
            if alike := alike_up_to[first] & alike_from[last + 1]:
                alike = reduce(and_, map(sharing.__getitem__, between), alike ^ alike_from[0])
                for other in sets.one_for_each_fault(sets.of_other_faults(row, alike)):
                    pair = (faults[other], fault)
                    pairs[tag][pair] = min(pairs[tag].get(pair, (other, row)), (other, row))
                if len(pairs[tag]) > _MOST_PAIRS_FOR_A_TAG:
                    del spans[tag]
    return {tag: sorted(found, key=found.__getitem__) for tag, found in pairs.items()}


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
    first: dict[tuple[str, ...], Unit] = {}
    for unit in rules.units:
        first.setdefault((unit.symptoms_table, unit.faults_table, unit.decisive_table), unit)
    return list(first.values())


def _masks(unit: Unit) -> Masks:
    masks = np.zeros((len(unit.faults), len(unit.symptoms)), dtype=np.uint8)
    for column, symptom in enumerate(unit.symptoms):
        possible, cells = symptom.possible_levels(), [row.cells[symptom.name] for row in unit.faults]
        bits = {
            cell: sum(1 << code + 2 for code in row.allowed(symptom) & possible)
            for cell, row in dict(zip(cells, unit.faults, strict=True)).items()
        }
        masks[:, column] = [bits[cell] for cell in cells]
    return masks


def _impossible_rows(unit: Unit, masks: Masks) -> Iterator[Problem]:
    for number, column in np.argwhere(masks == 0):
        row, symptom = unit.faults[number], unit.symptoms[column]
        message = f"{row.fault} can never match, since {symptom.name} is never {row.cells[symptom.name]}"
        remedy = f"Change the cell, or the limits in {unit.symptoms_file}, row {symptom.row}."
        yield Problem(unit.faults_file, message, remedy, row.row, symptom.name, "warning")


def _healthy_rows(unit: Unit, masks: Masks) -> Iterator[Problem]:
    for number in np.flatnonzero((masks & OK).all(axis=1)).tolist():
        row = unit.faults[number]
        if (masks[number] == OK).all():
            effect = "so it is never announced"
        else:
            effect = "so it may go unseen, or take the blame for another upset"
        message = f"{row.fault} matches a healthy plant, {effect}"
        remedy = "Give it a cell that excludes ok, adding a symptom if none shows it."
        yield Problem(unit.faults_file, message, remedy, row.row, None, "warning")


def _overlapping_rows(unit: Unit, masks: Masks) -> Iterator[Problem]:
    sets = RowSets(masks, [row.fault for row in unit.faults])
    twins: dict[tuple[str, bytes], list[int]] = defaultdict(list)
    for number, row in enumerate(unit.faults):
        rivals = sets.of_other_faults(number, reduce(and_, sets.sharing(number), before(number)))
        # A shared pattern of all ok is announced as normal, not as either fault.
        rivals = rivals and rivals & reduce(or_, sets.sharing(number, 0xFF ^ OK), 0)
        repeated = twins[row.fault, masks[number].tobytes()]
        for earlier in sorted([*repeated, *islice(members(rivals), _MOST_OVERLAPS_REPORTED)]):
            other = unit.faults[earlier]
            if other.fault == row.fault:
                message, remedy = f"this repeats row {other.row}", "Remove one of them."
            else:
                same = (masks[earlier] == masks[number]).all()
                when = "they have the same pattern" if same else "some patterns fit both"
                message = f"{row.fault} cannot be told apart from {other.fault} (row {other.row}): {when}"
                remedy = "Both will be named together. Narrow a cell, or add a symptom in which they differ."
            yield Problem(unit.faults_file, message, remedy, row.row, None, "warning")
        if masks[number].all() and (masks[number] != OK).any():
            repeated.append(number)


def _weak_decisive_rows(unit: Unit) -> Iterator[Problem]:
    possible = {one.name: {one.levels[code] for code in one.possible_levels()} for one in unit.symptoms}
    written = unit.written or unit
    known = {name.casefold() for row in written.decisive for name in (*row.faults, *row.components)} | {ANY}

    def warning(row: DecisiveRow, column: str, message: str, remedy: str) -> Problem:
        return Problem(unit.decisive_file, message, remedy, row.row, column, "warning")

    for row in unit.decisive:
        for column, clauses in (("when", row.when), ("until", row.until or {})):
            for name in (name for name, levels in clauses.items() if levels.isdisjoint(possible[name])):
                message = f"this can never hold, since {name} has no such level with its present limits"
                yield warning(row, column, message, f"Change it, or the limits in {unit.symptoms_file}.")
        if all("ok" in levels for levels in row.when.values()):
            yield warning(row, "when", "this holds on a healthy plant", "Add a symptom that is not ok.")
        for name in (name for name in row.consequence_of if name.casefold() not in known):
            remedy = suggest(name, [name for row in written.decisive for name in row.faults], "Remove it.")
            yield warning(row, "consequence_of", f"no row of this table names '{name}'", remedy)


def _unused_symptoms(rules: RuleSet) -> Iterator[Problem]:
    """A table with no fault rows at all only detects, and all its symptoms serve that."""
    by_table = defaultdict(list)
    for unit in _one_for_each_pair_of_tables(rules):
        by_table[unit.symptoms_table].append(unit)
    for units in by_table.values():
        tables = [unit.written or unit for unit in units]
        rows = [row for each in tables for row in each.faults]
        decisive = {name for each in tables for row in each.decisive for name in row.symptoms}
        for symptom in units[0].symptoms if rows else ():
            if not (symptom.name in decisive or symptom.is_named) and all(
                row.cells[symptom.name] == ANY for row in rows
            ):
                message = f"{symptom.name} is unused: no row of {units[0].faults_file} depends on it"
                remedy = "It can only raise unknown. Keep it for that, give it levels there, or remove it."
                yield Problem(units[0].symptoms_file, message, remedy, symptom.row, "symptom", "warning")
