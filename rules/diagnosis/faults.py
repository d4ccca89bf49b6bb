"""The fault table: which pattern of levels means which fault."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...core.problems import Problem
from ...core.records import PRIORITIES
from ...core.table import Row, Table, column_key
from ...core.tags import suggest
from ..symptoms.table import FAULT_COLUMNS, Symptom

ANY = "*"
ABSENT = "absent"
"""The level of an optional symptom that is set aside."""
_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks")


@dataclass(frozen=True, slots=True)
class FaultRow:
    """One pattern of a fault. A fault that shows in several ways has a row for each."""

    fault: str
    cells: Mapping[str, str]
    """For every symptom, in their order: a level, several joined by `|`, or `*`."""
    component: str = ""
    priority: str = "medium"
    description: str = ""
    action: str = ""
    row: int | None = None

    def allowed(self, symptom: Symptom) -> set[int]:
        cell = self.cells[symptom.name].split("|")
        return {code for code, level in symptom.levels.items() if level in cell or ANY in cell}


def read_faults(table: Table, symptoms: Sequence[Symptom], problems: list[Problem]) -> list[FaultRow]:
    keys = {column_key(symptom.name): symptom for symptom in symptoms}
    present = {column_key(name) for name in table.columns}
    accepted = {*keys, *FAULT_COLUMNS, *_REMARKS}
    for name in table.columns:
        if name and column_key(name) not in accepted:
            known = [*(symptom.name for symptom in symptoms), *FAULT_COLUMNS]
            remedy = suggest(name, known, "Add it to the symptom table, or remove the column.")
            problems.append(Problem(table.file, "there is no such symptom", remedy, table.header_row, name))
    rows = []
    for row in table.rows(problems, required=["fault"]):
        fault = FaultRow(
            row.text("fault", required=True),
            {s.name: _read_cell(row, key, s) if key in present else ANY for key, s in keys.items()},
            row.text("component"),
            row.choice("priority", PRIORITIES, "medium"),
            row.text("description"),
            row.text("action"),
            row.row,
        )
        if row.ok:
            rows.append(fault)
    return rows


def level_names(symptom: Symptom) -> list[str]:
    return [*symptom.levels.values(), *[ABSENT] * symptom.optional]


def read_levels(row: Row, column: str, text: str, symptom: Symptom) -> list[str]:
    """`text` is a level, several joined by `|`, or `*`."""
    names = level_names(symptom)
    given = "".join(text.casefold().split()).split("|")
    if any(level not in names and level != ANY for level in given):
        whose = f"this {symptom.kind} symptom" if column == symptom.name else symptom.name
        message = f"'{text}' is not a level of {whose}" if text else "this cell is empty"
        row.complain(column, message, f"Use {', '.join(names)}, several joined by |, or * for any.")
    return [ANY] if ANY in given else [name for name in names if name in given]


def _read_cell(row: Row, key: str, symptom: Symptom) -> str:
    return "|".join(read_levels(row, symptom.name, row.text(key), symptom))
