"""A plant's units, each with its symptoms, fault table and settings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields

from ..core.problems import InputError, Problem, errors_in
from ..core.table import Row, Table, TableSource
from ..core.tags import Tags
from .diagnosis.faults import FaultRow, read_faults
from .symptoms.expression import Expression
from .symptoms.table import Symptom, read_expression, read_seconds, read_symptoms
from .tag_finder import TagFinder

DEFAULT_UNIT = "main"
TABLE_NAMES = ("symptoms", "faults", "units")
_MOST_MISSING_TAGS_REPORTED = 200


@dataclass(frozen=True, slots=True)
class UnitSettings:
    steady: float | None = 0.6
    """The share of its tolerance that a level may move in one window. None switches the gate off."""
    look_ahead: float = 15.0
    """In windows. A fault is not confirmed while the levels are heading for another row."""
    confirm_s: float = 30.0
    unknown_s: float = 90.0
    clear_s: float = 90.0
    unsettled_s: float = 1800.0
    may_differ: int = 0
    hysteresis: float = 0.2


@dataclass(frozen=True, slots=True, eq=False)
class Unit:
    name: str
    symptoms: tuple[Symptom, ...]
    faults: tuple[FaultRow, ...]
    """Units that share tables share these two tuples."""
    settings: UnitSettings
    tags: tuple[str, ...] = ()
    """The plant's tags that it cannot do without."""
    optional_tags: tuple[str, ...] = ()
    """Those that it reads through `assume` alone."""
    prefix: str = ""
    running: Expression | None = None
    description: str = ""
    symptoms_table: str = "symptoms"
    faults_table: str = "faults"
    symptoms_file: str = "symptoms.csv"
    faults_file: str = "faults.csv"


@dataclass(frozen=True, slots=True)
class RuleSet:
    units: list[Unit]
    finder: TagFinder

    def unit(self, name: str) -> Unit | None:
        return next((unit for unit in self.units if unit.name == name), None)

    def tags_of(self, unit: Unit, symptom: Symptom) -> tuple[str, ...]:
        """The plant's tags behind one symptom of a unit."""
        names = (given.tag for _, expression in symptom.expressions() for given in expression.inputs)
        return tuple(dict.fromkeys(filter(None, (self.finder.find(unit.prefix, name) for name in names))))


def load_rules(tables: TableSource, tags: Tags, problems: list[Problem]) -> RuleSet:
    """Without a symptom table there are no units: the plant is only monitored."""
    loader = _Loader(tables, TagFinder(tags), problems)
    listed = loader.table("units")
    optional = ["symptoms", "faults", "prefix", "running", "description"]
    optional += [field.name for field in fields(UnitSettings)]
    rows = list(listed.rows(problems, required=["unit"], optional=optional)) if listed else []
    claimed = {_table_name(row, "symptoms") for row in rows} | {row.text("unit") for row in rows}
    if not claimed & {"symptoms", DEFAULT_UNIT}:
        if loader.table("symptoms"):
            rows.insert(0, Row("units.csv", 1, (DEFAULT_UNIT,), {"unit": 0}, problems))
        elif not (rows or loader.unreadable) and (orphan := loader.table("faults")) and orphan.cells:
            problems.append(Problem(orphan.file, "there is no symptom table", "Add symptoms.csv beside it."))
    units: dict[str, Unit] = {}
    for row in rows:
        name = row.text("unit", required=True)
        if name in units:
            row.complain("unit", f"'{name}' is listed twice", "Rename one of them.")
        elif name and (unit := loader.unit(row, name)):
            units[name] = unit
    return RuleSet(list(units.values()), loader.finder)


def _table_name(row: Row, column: str) -> str:
    name = re.sub(r"\.(csv|xlsx)$", "", row.text(column, column), flags=re.IGNORECASE)
    return column if name.casefold() == column else name


def default_settings(confirm_s: float, window_s: float) -> UnitSettings:
    """The other times follow from the confirmation time and the unit's longest window."""
    unsettled_s = max(UnitSettings().unsettled_s, 10 * window_s, 10 * confirm_s)
    return UnitSettings(
        confirm_s=confirm_s, unknown_s=3 * confirm_s, clear_s=3 * confirm_s, unsettled_s=unsettled_s
    )


def _read_settings(row: Row, symptoms: Sequence[Symptom]) -> UnitSettings:
    confirm_s = read_seconds(row, "confirm_s", UnitSettings().confirm_s)
    usual = default_settings(confirm_s, max(symptom.window_s for symptom in symptoms))
    gate = row.text("steady").casefold()
    if gate in ("off", "no", "false"):
        steady = None
    else:
        steady = (
            usual.steady if gate in ("on", "yes", "true") else row.number("steady", usual.steady, above=0)
        )
    hysteresis = row.number("hysteresis", usual.hysteresis, at_least=0)
    if hysteresis >= 1:
        row.complain("hysteresis", "this is a share of the tolerance", "Use less than 1, such as 0.2.")
    return UnitSettings(
        steady,
        row.number("look_ahead", usual.look_ahead, at_least=0),
        confirm_s,
        read_seconds(row, "unknown_s", usual.unknown_s),
        read_seconds(row, "clear_s", usual.clear_s),
        read_seconds(row, "unsettled_s", usual.unsettled_s),
        row.integer("may_differ", usual.may_differ),
        hysteresis,
    )


class _Loader:
    """Reads each table once, however many units share it."""

    def __init__(self, tables: TableSource, finder: TagFinder, problems: list[Problem]) -> None:
        self.finder = finder
        self._source = tables
        self._problems = problems
        self._tables: dict[str, Table | None] = {}
        self.unreadable: set[str] = set()
        self._symptoms: dict[str, tuple[Symptom, ...]] = {}
        self._faults: dict[tuple[str, str], tuple[FaultRow, ...]] = {}
        self._missing: set[tuple[str, int | None, str]] = set()

    def table(self, name: str) -> Table | None:
        if name not in self._tables:
            try:
                self._tables[name] = self._source(name)
            except InputError as error:
                self._problems += error.problems
                self._tables[name] = None
                self.unreadable.add(name)
        return self._tables[name]

    def _named_table(self, row: Row, column: str, *, needed: bool) -> Table | None:
        name = _table_name(row, column)
        table = self.table(name)
        if table is None and name not in self.unreadable and (needed or name != column):
            row.complain(column, f"there is no table '{name}'", f"Add {name}.csv, or correct the name.")
        return table

    def unit(self, row: Row, name: str) -> Unit | None:
        prefix = row.text("prefix")
        symptom_table = self._named_table(row, "symptoms", needed=True)
        fault_table = self._named_table(row, "faults", needed=False)
        if symptom_table is None:
            return None

        def is_tag(text: str) -> bool:
            return self.finder.find(prefix, text) is not None

        key = (_table_name(row, "symptoms"), _table_name(row, "faults"))
        before = len(self._problems)
        if key[0] not in self._symptoms:
            self._symptoms[key[0]] = tuple(read_symptoms(symptom_table, is_tag, self._problems))
        symptoms = self._symptoms[key[0]]
        if key not in self._faults:
            readable = fault_table is not None and (symptoms or not errors_in(self._problems[before:]))
            rows = read_faults(fault_table, symptoms, self._problems) if fault_table and readable else []
            self._faults[key] = tuple(rows)
        if not symptoms:
            return None
        running = (
            read_expression(row, "running", row.text("running"), is_tag) if row.text("running") else None
        )
        cells = [(symptom_table.file, s.row, *cell) for s in symptoms for cell in s.expressions()]
        cells += [(row.file, row.row, "running", running)] if running else []
        needed, optional = self._find_tags(name, prefix, cells)
        return Unit(
            name,
            symptoms,
            self._faults[key],
            _read_settings(row, symptoms),
            needed,
            optional,
            prefix,
            running,
            row.text("description"),
            *key,
            symptom_table.file,
            fault_table.file if fault_table else "faults.csv",
        )

    def _find_tags(
        self, unit: str, prefix: str, cells: Sequence[tuple[str, int | None, str, Expression]]
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        needed: dict[str, None] = {}
        optional: dict[str, None] = {}
        for file, row, column, expression in cells:
            for given in expression.inputs:
                if found := self.finder.find(prefix, given.tag):
                    (needed if given.assumed is None else optional)[found] = None
                elif given.assumed is None and (file, row, given.tag) not in self._missing:
                    self._missing.add((file, row, given.tag))
                    wanted = prefix + given.tag
                    message = f"'{wanted}' is not a tag" + (f" (unit {unit})" if prefix else "")
                    hint = len(self._missing) <= _MOST_MISSING_TAGS_REPORTED
                    remedy = self.finder.tags.remedy(wanted) if hint else "Add it to tags.csv."
                    self._problems.append(Problem(file, message, remedy, row, column))
        return tuple(needed), tuple(name for name in optional if name not in needed)
