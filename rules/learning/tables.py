"""A unit as the rows of its three tables."""

from collections.abc import Sequence
from dataclasses import asdict

from ..diagnosis.faults import FaultRow
from ..ruleset import Unit
from ..symptoms.expression import Expression

Grid = tuple[list[str], list[list[str]]]
"""A header and its rows."""


def symptom_table(unit: Unit) -> Grid:
    header = ["symptom", "source", "kind", "nominal", "tolerance", "min", "max", "window_s"]
    cells = [
        (s.name, s.source, s.kind, s.nominal, s.tolerance, s.min, s.max, s.window_s) for s in unit.symptoms
    ]
    return header, [[_text(cell) for cell in row] for row in cells]


def fault_table(unit: Unit, rows: Sequence[FaultRow] | None = None) -> Grid:
    names = [symptom.name for symptom in unit.symptoms]
    return ["fault", "component", *names, "priority", "description", "action"], [
        [
            row.fault,
            row.component,
            *(row.cells[name] for name in names),
            row.priority,
            row.description,
            row.action,
        ]
        for row in (unit.faults if rows is None else rows)
    ]


def unit_table(unit: Unit) -> Grid:
    settings = asdict(unit.settings) | {"steady": unit.settings.steady or "off"}
    return ["unit", *settings], [[unit.name, *map(_text, settings.values())]]


def _text(cell: str | float | Expression | None) -> str:
    if cell is None:
        return ""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
