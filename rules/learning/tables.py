"""A learned unit as the rows of its tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from ...core.problems import InputError, Problem, errors_in
from ...core.table import Table, column_key
from ...core.tags import Tags
from ..diagnosis.decisive import DecisiveRow
from ..diagnosis.faults import ANY, FaultRow
from ..ruleset import DEFAULT_UNIT, RuleSet, UnitSettings, load_rules
from ..symptoms.expression import Expression
from ..symptoms.table import FAULT_COLUMNS, Symptom

Grid = tuple[list[str], list[list[str]]]
"""A header and its rows."""


class SymptomNames:
    """Gives each symptom a name that no other has, and that a decisive row can spell."""

    def __init__(self, taken: Iterable[Symptom] = ()) -> None:
        self._taken = {*FAULT_COLUMNS, *(column_key(symptom.name) for symptom in taken)}

    def __call__(self, symptom: Symptom) -> Symptom:
        words = symptom.name.replace("{", "(").replace("}", ")").split()
        name = wanted = ("_" if "is" in map(str.casefold, words) else " ").join(words)
        number = 1
        while column_key(name) in self._taken:
            number += 1
            name = f"{wanted}_{number}"
        self._taken.add(column_key(name))
        return replace(symptom, name=name)


@dataclass(frozen=True, slots=True)
class Tables:
    """What was learned. `grids` gives the cells to write, and `load` reads them as the diagnosis will."""

    symptoms: Sequence[Symptom]
    """Those that have a column in the fault table."""
    faults: Sequence[FaultRow]
    settings: UnitSettings
    evidence: Sequence[Symptom] = ()
    """Those that only decisive rows read."""
    decisive: Sequence[DecisiveRow] = ()
    running: str = ""
    valid: str = ""

    def grids(self) -> dict[str, Grid]:
        """By the tables' names."""
        return {
            "symptoms": self._symptom_grid(),
            "faults": self._fault_grid(),
            "decisive": self._decisive_grid(),
            "units": self._unit_grid(),
        }

    def load(self, tags: Tags) -> RuleSet:
        """As the service will read them."""
        tables = {name: Table.of(f"{name}.csv", *grid) for name, grid in self.grids().items()}
        problems: list[Problem] = []
        rules = load_rules(tables.get, tags, problems)
        if errors_in(problems):
            raise InputError(problems)
        return rules

    def _symptom_grid(self) -> Grid:
        plain = ["tolerance", "min", "max", "window_s", "description"]
        rows = [
            [
                *(s.name, s.source, s.kind, None if s.kind == "frozen" else s.nominal),
                *(getattr(s, column) for column in plain),
                "no" if s.calibrate == () else "",
            ]
            for s in (*self.symptoms, *self.evidence)
        ]
        header = ["symptom", "source", "kind", "nominal", *plain, "calibrate"]
        return header, [[_text(cell) for cell in row] for row in rows]

    def _fault_grid(self) -> Grid:
        names = [symptom.name for symptom in self.symptoms]
        return ["fault", "component", *names, "priority", "description", "action"], [
            [
                row.fault,
                row.component,
                *(row.cells.get(name, ANY) for name in names),
                row.priority,
                row.description,
                row.action,
            ]
            for row in self.faults
        ]

    def _decisive_grid(self) -> Grid:
        return [
            "fault",
            "component",
            "when",
            "wait_s",
            "consequence_of",
            "always",
            "priority",
            "description",
            "action",
        ], [
            [
                row.fault,
                "|".join(row.components),
                " and ".join(f"{name} is {'|'.join(sorted(levels))}" for name, levels in row.when.items()),
                _text(row.wait_s),
                "|".join(row.consequence_of),
                row.always,
                row.priority,
                row.description,
                row.action,
            ]
            for row in self.decisive
        ]

    def _unit_grid(self) -> Grid:
        cells = {"running": self.running, "valid": self.valid} | asdict(self.settings)
        cells["steady"] = self.settings.steady or "off"
        return ["unit", *cells], [[DEFAULT_UNIT, *map(_text, cells.values())]]


def clauses(cells: Mapping[str, str]) -> dict[str, frozenset[str]]:
    """A fault row's cells as the `when` of a decisive row."""
    return {name: frozenset(cell.split("|")) for name, cell in cells.items() if cell != ANY}


def _text(cell: str | float | Expression | None) -> str:
    if cell is None:
        return ""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
