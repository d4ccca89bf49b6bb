"""Changes to the files in force, checked as `plcdiag check` would."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from ...core.problems import InputError, Problem, Refused, errors_in
from ...core.table import column_key
from ...core.verdicts import Verdict
from ...rules.learning.draft import draft_row
from ...rules.lint import Loss, ambiguity_when_lost
from ..config.files import PICTURE_FILE
from ..config.live_settings import live_part, with_live_part
from ..config.loader import Plant
from ..config.site import SETTINGS_FILE
from ..console.picture import check_picture
from ..review import review
from .consent import out_of_bounds
from .saving import save_grid
from .table_sets import file_for, files_of, is_table, load_with, spellings, whole

_MOST_ROWS_COMPARED = 1000
"""Comparing every pair of fault rows takes memory by the square."""


class Grid(Protocol):
    @property
    def columns(self) -> Sequence[str]: ...
    @property
    def rows(self) -> Sequence[Sequence[str]]: ...
    @property
    def saved_into(self) -> bytes | None: ...


@dataclass(frozen=True, slots=True)
class SettingsEdit:
    """A change to plant.toml. None removes a key or a device, and what is not mentioned stays."""

    keys: Mapping[str, Any] = field(default_factory=dict)
    devices: Mapping[str, Mapping[str, Any] | None] = field(default_factory=dict)
    """Each with its whole section."""

    def applied_to(self, toml: bytes) -> bytes:
        part = live_part(toml)
        devices = {
            name: keys
            for name, keys in {**part.get("devices", {}), **self.devices}.items()
            if keys is not None
        }
        part |= {**self.keys, "devices": devices or None}
        return with_live_part(toml, {key: value for key, value in part.items() if value is not None})


Edit = Grid | SettingsEdit | bytes | None
Edits = Mapping[str, Edit]
"""By file: a table's cells, a whole file, or None to remove it. plant.toml takes only a SettingsEdit."""


@dataclass
class Draft:
    tables: dict[str, bytes]
    """The rule tables and the setup, as far as they are known."""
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
        # The plant runs with a picture that cannot be shown, so one that is not being changed stops nothing.
        found = [one for one in found if one.file != PICTURE_FILE or one.severity != "error"]
        return list(dict.fromkeys([*self.problems, *found]))

    def losses(self) -> list[Loss]:
        if self.plant is None or any(len(u.faults) > _MOST_ROWS_COMPARED for u in self.plant.rules.units):
            return []
        return [loss for loss in ambiguity_when_lost(self.plant.rules) if loss.ambiguous or loss.hidden]


def make_draft(active: Plant, edits: Edits) -> Draft:
    in_force = files_of(active)
    draft = Draft(dict(in_force))
    given: list[str] = []
    for name, edit in edits.items():
        try:
            given.append(_apply(draft, file_for(name, draft.tables), edit, given))
        except InputError as error:
            draft.problems += error.problems
    if SETTINGS_FILE in given:
        draft.problems += out_of_bounds(active, draft.tables[SETTINGS_FILE])
    if errors_in(draft.problems):
        return draft
    draft.removed = [name for name in in_force if name not in draft.tables]
    try:
        plant = load_with(active.folder, dict.fromkeys(draft.removed) | whole(draft.tables), active.settings)
    except InputError as error:
        draft.problems += error.problems
        return draft
    for name in given:
        if name in draft.tables and name not in (*plant.rule_files, *plant.setup_files):
            remedy = "Correct its name, or name it in the table of units."
            draft.problems.append(Problem(name, "no unit uses this table", remedy))
    if PICTURE_FILE in given and (picture := draft.tables.get(PICTURE_FILE)) is not None:
        draft.problems += check_picture(picture, plant.tags)
    if not errors_in(draft.problems):
        draft.plant, draft.tables = plant, files_of(plant)
    return draft


def _apply(draft: Draft, file: str, edit: Edit, given: Sequence[str]) -> str:
    if file in spellings(given):
        raise InputError(Problem(file, "this table is given twice", "Give it once."))
    old = draft.tables.get(file)
    if isinstance(edit, SettingsEdit):
        edit = edit.applied_to(draft.tables[SETTINGS_FILE])
    elif file == SETTINGS_FILE or not (edit is None or isinstance(edit, bytes) or is_table(file)):
        remedy = "Give devices as `settings`, and the picture as `picture`."
        raise InputError(Problem(file, "this is not a rule table", remedy))
    elif not (edit is None or isinstance(edit, bytes)):
        saved = save_grid(file, edit.saved_into or old, edit.columns, edit.rows)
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
