"""Changes to the tables in force, checked as `plcdiag check` would."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from ...core.problems import InputError, Problem, Refused, errors_in
from ...core.table import column_key
from ...core.verdicts import Verdict
from ...rules.learning.draft import draft_row
from ...rules.lint import Loss, ambiguity_when_lost
from ..config.journal import Contents
from ..config.loader import Plant
from ..review import PICTURE_FILE, review
from .saving import save_grid
from .table_sets import exactly, file_for, load_with, spellings, tables_of

_MOST_ROWS_COMPARED = 1000
"""Comparing every pair of fault rows takes memory by the square."""


class Grid(Protocol):
    @property
    def columns(self) -> Sequence[str]: ...
    @property
    def rows(self) -> Sequence[Sequence[str]]: ...


Edits = Mapping[str, Grid | bytes | None]
"""By table: its cells, a whole file, or None to remove it."""


@dataclass
class Draft:
    tables: dict[str, bytes]
    """The whole set, as far as it is known."""
    plant: Plant | None = None
    """None if it has errors."""
    removed: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    row_numbers: dict[str, list[int | None]] = field(default_factory=dict)

    def valid(self) -> Plant:
        if self.plant is None:
            raise InputError(sorted(self.problems, key=lambda problem: problem.severity != "error"))
        return self.plant

    def findings(self) -> list[Problem]:
        found = review(self.plant) if self.plant else []
        return list(dict.fromkeys([*self.problems, *(one for one in found if one.file != PICTURE_FILE)]))

    def losses(self) -> list[Loss]:
        if self.plant is None or any(len(u.faults) > _MOST_ROWS_COMPARED for u in self.plant.rules.units):
            return []
        return [loss for loss in ambiguity_when_lost(self.plant.rules) if loss.ambiguous or loss.hidden]


def make_draft(active: Plant, fixed: Contents, edits: Edits) -> Draft:
    in_force = tables_of(active)
    draft = Draft(dict(in_force))
    given: list[str] = []
    for name, edit in edits.items():
        try:
            given.append(_apply(draft, file_for(name, draft.tables, fixed), edit, given))
        except InputError as error:
            draft.problems += error.problems
    if errors_in(draft.problems):
        return draft
    draft.removed = [name for name in in_force if name not in draft.tables]
    try:
        plant = load_with(active.folder, fixed, dict.fromkeys(draft.removed) | exactly(draft.tables))
    except InputError as error:
        draft.problems += error.problems
        return draft
    for name in given:
        if name in draft.tables and name not in plant.rule_files:
            remedy = "Correct its name, or name it in the table of units."
            draft.problems.append(Problem(name, "no unit uses this table", remedy))
    if not errors_in(draft.problems):
        draft.plant, draft.tables = plant, tables_of(plant)
    return draft


def _apply(draft: Draft, file: str, edit: Grid | bytes | None, given: Sequence[str]) -> str:
    if file in spellings(given):
        raise InputError(Problem(file, "this table is given twice", "Give it once."))
    old = draft.tables.get(file)
    if not (edit is None or isinstance(edit, bytes)):
        saved = save_grid(file, old, edit.columns, edit.rows)
        draft.row_numbers[file] = saved.row_numbers
        draft.problems += saved.warnings
        edit = saved.data
    for name in spellings([file]):
        draft.tables.pop(name, None)
    if edit is not None:
        draft.tables[file] = edit
    return file


def row_for(plant: Plant, verdict: Verdict, fault: str = "") -> tuple[str, dict[str, str]]:
    """The fault table of an `unknown` verdict's unit, and the cells of a row that would name it."""
    unit = plant.rules.unit(verdict.unit)
    if unit is None:
        raise Refused(f"The tables in force have no unit '{verdict.unit}'.")
    taken = {column_key(row.fault) for row in unit.faults}
    unused = next(name for n in range(1, len(taken) + 2) if column_key(name := f"NEW-{n}") not in taken)
    row = draft_row(verdict, unit, fault.strip() or unused)
    return unit.faults_file, {"fault": row.fault, **row.cells}
