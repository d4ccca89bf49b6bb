"""A type's rule tables, written out for one piece of equipment."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

from ...core.problems import InputError, Problem, errors_in
from ...core.table import Row, Table, column_key
from ...rules.diagnosis.decisive import Clauses, read_decisive
from ...rules.diagnosis.faults import ABSENT, read_faults
from ...rules.set_aside import InForce, Tables
from ...rules.symptoms.expression import Expression, ExpressionError, parse
from ...rules.symptoms.kinds import KINDS
from ...rules.symptoms.table import FAULT_COLUMNS, Symptom
from .binding import Binding, Unbound
from .catalogue import EquipmentType

Cells = dict[str, str]

_ARITHMETIC = ("source", "nominal", "tolerance", "min", "max", "min_tolerance", "running", "valid")
_NAME_LISTS = ("component", "consequence_of")
_WORDS = ("fault", "description", "action")
_ABOUT_THE_TYPE = ("unit", "also", "note", "symptoms", "faults", "decisive", "prefix")


@dataclass(slots=True)
class BoundTable:
    source: Table | None
    """The type's table."""
    columns: list[str]
    rows: dict[int, Cells] = field(default_factory=dict)
    """By their number in the type's table."""


@dataclass(frozen=True, slots=True)
class BoundTables:
    tables: dict[str, BoundTable]
    unit: Cells
    """Its cells in units.csv."""
    in_force: InForce


def bind_tables(kind: EquipmentType, binding: Binding) -> BoundTables:
    """A symptom that reads an unbound role is left out, with the rows that cannot do without it."""
    problems: list[Problem] = []
    symptom_table, fault_table, decisive_table = map(kind.table, ("symptoms", "faults", "decisive"))
    assert symptom_table is not None
    symptoms, cells = _symptoms(symptom_table, binding, problems)
    faults = read_faults(fault_table, symptoms, problems) if fault_table else []
    decisive = read_decisive(_without_waits(decisive_table), symptoms, problems) if decisive_table else []
    aside = frozenset(one.name for one in symptoms if one.row not in cells)
    in_force = Tables(tuple(symptoms), tuple(faults), tuple(decisive)).without(aside)

    kept = {one.row for one in in_force.symptoms}
    bound = {
        "symptoms": BoundTable(
            symptom_table, _columns(symptom_table), {row: cells[row] for row in cells if row in kept}
        ),
        "faults": _fault_table(fault_table, in_force, binding, problems),
        "decisive": _decisive_table(decisive_table, in_force, binding, problems),
    }
    unit = _unit(kind.table("units"), binding, problems)
    if errors_in(problems):
        raise InputError(problems)
    return BoundTables(bound, unit, in_force)


def _symptoms(
    table: Table, binding: Binding, problems: list[Problem]
) -> tuple[list[Symptom], dict[int, Cells]]:
    """Every symptom, with no more than the other tables need to know of it; and the cells of those bound."""
    symptoms, bound = [], {}
    for row in table.rows(problems, required=["symptom"]):
        name, kind = row.text("symptom", required=True), row.choice("kind", KINDS, "level")
        symptoms.append(Symptom(name, Expression.of_tag(name), kind, row=row.row, optional=True))
        try:
            cells = {column: _cell(row, column, binding) for column in {**row.places, "source": 0}}
            bound[row.row] = cells
            binding.note_symptom(name, cells["source"])
        except Unbound:
            binding.note_symptom(name, None)
    return symptoms, bound


def _without_waits(table: Table) -> Table:
    """A wait may be a role, which the reader of decisive rows would refuse."""
    is_wait = [column_key(name) == "wait_s" for name in table.columns]
    cells = [
        tuple("" if wait else cell for wait, cell in zip(is_wait, row, strict=True)) for row in table.cells
    ]
    return replace(table, cells=cells)


def _fault_table(table: Table | None, kept: InForce, binding: Binding, problems: list[Problem]) -> BoundTable:
    if table is None:
        return BoundTable(None, list(FAULT_COLUMNS))
    levels = {column_key(one.name) for one in kept.symptoms}
    bound = BoundTable(table, [name for name in _columns(table) if name in levels or name in FAULT_COLUMNS])
    numbers = {row.row for row in kept.faults}
    for row in (row for row in table.rows(problems) if row.row in numbers):
        bound.rows[row.row] = {
            name: row.text(name).replace(f"|{ABSENT}", "").replace(f"{ABSENT}|", "")
            if name in levels
            else _cell(row, name, binding)
            for name in bound.columns
        }
    return bound


def _decisive_table(
    table: Table | None, kept: InForce, binding: Binding, problems: list[Problem]
) -> BoundTable:
    if table is None:
        return BoundTable(None, ["component", "when"])
    bound, symptoms = BoundTable(table, _columns(table)), {one.name: one for one in kept.symptoms}
    trimmed = {row.row: row for row in kept.decisive}
    for row in (row for row in table.rows(problems) if row.row in trimmed):
        try:
            cells = {name: _cell(row, name, binding) for name in bound.columns}
        except Unbound:
            continue
        cells["when"] = _condition(trimmed[row.row].when, symptoms)
        cells["until"] = _condition(trimmed[row.row].until or {}, symptoms)
        bound.rows[row.row] = cells
    known = {"*", *(name for cells in bound.rows.values() for name in _names(cells, ("component", "fault")))}
    for cells in bound.rows.values():
        cells["consequence_of"] = "|".join(filter(known.__contains__, _names(cells, ["consequence_of"])))
    return bound


def _unit(table: Table | None, binding: Binding, problems: list[Problem]) -> Cells:
    row, cells = next(table.rows(problems), None) if table else None, {}
    for column in (column for column in (row.places if row else ()) if column not in _ABOUT_THE_TYPE):
        assert row is not None
        if column in ("running", "valid"):
            cells[column] = _if_it_reads_tags(lambda column=column: _cell(row, column, binding))
        else:
            cells[column] = _cell(row, column, binding)
    return {column: text for column, text in cells.items() if text}


def _cell(row: Row, column: str, binding: Binding) -> str:
    """Raises Unbound."""
    text = row.text(column, row.text("symptom") if column == "source" else "")
    try:
        if column == "follows":
            terms = (
                _if_it_reads_tags(lambda one=one: binding.expression(one.strip())) for one in text.split("|")
            )
            return " | ".join(term for term in terms if term and "|" not in term)
        if column in _ARITHMETIC or column.endswith("_s"):
            return binding.expression(text)
    except ExpressionError as error:
        row.complain(column, error.message, error.remedy)
    if column in _NAME_LISTS:
        return binding.parts(text)
    return binding.words(text) if column in _WORDS else text


def _if_it_reads_tags(bound: Callable[[], str]) -> str:
    try:
        text = bound()
        return text if text and parse(text).inputs else ""
    except Unbound:
        return ""


def _condition(clauses: Clauses, symptoms: Mapping[str, Symptom]) -> str:
    def levels(name: str) -> str:
        every = list(symptoms[name].levels.values())
        others = [level for level in every if level not in clauses[name]]
        if len(others) == 1 < len(clauses[name]):
            return f"not {others[0]}"
        return " or ".join(level for level in every if level in clauses[name])

    return " and ".join(f"{name} is {levels(name)}" for name in clauses)


def _columns(table: Table) -> list[str]:
    columns = [column_key(name) for name in table.columns]
    return [*columns, "source"] if "symptom" in columns and "source" not in columns else columns


def _names(cells: Cells, columns: Iterable[str]) -> list[str]:
    return [name for column in columns for name in cells.get(column, "").split("|") if name]
