"""A plant's units, each with its symptoms, fault table and settings."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace

from ..core.problems import InputError, Problem, errors_in
from ..core.table import Row, Table, TableSource
from ..core.tags import Tags
from ..core.text import listed
from .diagnosis.decisive import DecisiveRow, read_decisive
from .diagnosis.faults import FaultRow, read_faults
from .set_aside import SetAside, Tables
from .symptoms.expression import Expression
from .symptoms.table import Names, Symptom, read_expression, read_seconds, read_symptoms
from .tag_finder import TagFinder

DEFAULT_UNIT = "main"
_UNIT_TABLES = ("symptoms", "faults", "decisive")
TABLE_NAMES = ("symptoms", "faults", "units", "decisive")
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
    """One piece of plant with its tables. `symptoms`, `faults` and `decisive` are the rows in force."""

    name: str
    symptoms: tuple[Symptom, ...]
    faults: tuple[FaultRow, ...]
    """Units that share tables share these tuples."""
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
    decisive: tuple[DecisiveRow, ...] = ()
    decisive_table: str = "decisive"
    decisive_file: str = "decisive.csv"
    valid: Expression | None = None
    """0 outside the conditions that its tables hold for."""
    evidence_width: int = 0
    """How many of its last symptoms serve decisive rows alone."""
    written: Tables | None = None
    """Its tables with all their rows. None if that is what it has."""
    set_aside: SetAside | None = None

    @property
    def table_width(self) -> int:
        """How many of its first symptoms the fault table judges."""
        return len(self.symptoms) - self.evidence_width

    @property
    def named_faults(self) -> list[tuple[str, str]]:
        """Each fault that it can name, with its component."""
        pairs = [(row.fault, row.component) for row in self.faults]
        pairs += [(row.fault or part, part) for row in self.decisive for part in row.components]
        pairs += [(row.fault, "") for row in self.decisive if row.fault and not row.components]
        return list(dict.fromkeys(pairs))

    def has_rules_of(self, other: "Unit") -> bool:
        parts = ("symptoms", "faults", "decisive", "settings", "tags", "running", "valid")
        return all(getattr(self, part) == getattr(other, part) for part in parts)

    def given(self, finder: TagFinder, has: Callable[[str], bool] = lambda _: True) -> "Unit":
        """With the optional symptoms set aside that need a tag which is not there, or fails `has`."""
        written, absent = self.written or Tables(self.symptoms, self.faults, self.decisive), {}
        for symptom in filter(lambda symptom: symptom.optional, written.symptoms):
            needed = (
                one.tag for _, cell in symptom.expressions() for one in cell.inputs if one.assumed is None
            )
            found = ((name, finder.find(self.prefix, name)) for name in needed)
            if lacking := [tag or self.prefix + name for name, tag in found if not (tag and has(tag))]:
                absent[symptom.name] = lacking
        kept = written.without(frozenset(absent))
        cells = [cell for symptom in kept.symptoms for _, cell in symptom.expressions()]
        inputs = [one for cell in (*cells, self.running, self.valid) if cell for one in cell.inputs]
        tags = [(tag, one) for one in inputs if (tag := finder.find(self.prefix, one.tag))]
        needed = dict.fromkeys(tag for tag, one in tags if one.assumed is None)
        lacking = tuple(dict.fromkeys(tag for each in absent.values() for tag in each))
        return replace(
            self,
            symptoms=kept.symptoms,
            faults=kept.faults,
            decisive=kept.decisive,
            evidence_width=len(kept.symptoms) - kept.table_width,
            tags=tuple(needed),
            optional_tags=tuple(dict.fromkeys(tag for tag, _ in tags if tag not in needed)),
            written=written,
            set_aside=SetAside(lacking, tuple(absent), kept.unnamed, kept.weakened) if absent else None,
        )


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
    unit_table = loader.table("units")
    optional = [*_UNIT_TABLES, "prefix", "running", "valid", "description"]
    optional += [field.name for field in fields(UnitSettings)]
    rows = list(unit_table.rows(problems, required=["unit"], optional=optional)) if unit_table else []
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
    """decisive.csv goes with symptoms.csv alone, so a unit with other symptoms must name its own."""
    if column == "decisive" and not row.text(column) and _table_name(row, "symptoms") != "symptoms":
        return ""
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
    usual = default_settings(confirm_s, max((symptom.window_s for symptom in symptoms), default=0.0))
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
        steady=steady,
        look_ahead=row.number("look_ahead", usual.look_ahead, at_least=0),
        confirm_s=confirm_s,
        unknown_s=read_seconds(row, "unknown_s", usual.unknown_s),
        clear_s=read_seconds(row, "clear_s", usual.clear_s),
        unsettled_s=read_seconds(row, "unsettled_s", usual.unsettled_s),
        may_differ=row.integer("may_differ", usual.may_differ),
        hysteresis=hysteresis,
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
        self._written: dict[tuple[str, ...], Tables] = {}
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
        if not name:
            return None
        table = self.table(name)
        if table is None and name not in self.unreadable and (needed or name != column):
            row.complain(column, f"there is no table '{name}'", f"Add {name}.csv, or correct the name.")
        return table

    def unit(self, row: Row, name: str) -> Unit | None:
        prefix = row.text("prefix")
        tables = [self._named_table(row, column, needed=column == "symptoms") for column in _UNIT_TABLES]
        if tables[0] is None:
            return None

        def is_tag(text: str) -> bool:
            return self.finder.find(prefix, text) is not None

        key = tuple(_table_name(row, column) for column in _UNIT_TABLES)
        if key not in self._written:
            self._written[key] = self._read(key[0], tables, is_tag)
        written = self._written[key]
        if not written.symptoms:
            return None
        names = Names(is_tag, {})
        running, valid = (
            read_expression(row, column, row.text(column), names) if row.text(column) else None
            for column in ("running", "valid")
        )
        for symptom in filter(lambda symptom: not symptom.optional, written.symptoms):
            self._check_tags(name, prefix, (tables[0].file, symptom.row), symptom.expressions())
        self._check_tags(name, prefix, (row.file, row.row), (("running", running), ("valid", valid)))
        files = [
            table.file if table else f"{column}.csv"
            for column, table in zip(_UNIT_TABLES, tables, strict=True)
        ]
        unit = Unit(
            name,
            written.symptoms,
            written.faults,
            UnitSettings(),
            prefix=prefix,
            running=running,
            valid=valid,
            description=row.text("description"),
            symptoms_table=key[0],
            faults_table=key[1],
            decisive_table=key[2],
            symptoms_file=files[0],
            faults_file=files[1],
            decisive_file=files[2],
            written=written,
        ).given(self.finder)
        if not unit.symptoms:
            lacking = listed(unit.set_aside.tags) if unit.set_aside else "its tags"
            message = f"the unit {name} is left out, since all its rules are set aside without {lacking}"
            self._problems.append(
                Problem(files[0], message, "Add those tags to tags.csv.", severity="warning")
            )
            return None
        return replace(unit, settings=_read_settings(row, unit.symptoms[: unit.table_width]))

    def _read(self, name: str, tables: Sequence[Table | None], is_tag: Callable[[str], bool]) -> Tables:
        symptom_table, fault_table, decisive_table = tables
        problems, before = self._problems, len(self._problems)
        if name not in self._symptoms and symptom_table is not None:
            self._symptoms[name] = tuple(read_symptoms(symptom_table, is_tag, problems))
        symptoms = self._symptoms[name]
        if not symptoms and errors_in(problems[before:]):
            return Tables(())
        faults = read_faults(fault_table, symptoms, problems) if fault_table else ()
        decisive = read_decisive(decisive_table, symptoms, problems) if decisive_table else ()
        return Tables(symptoms, tuple(faults), tuple(decisive))

    def _check_tags(
        self,
        unit: str,
        prefix: str,
        place: tuple[str, int | None],
        cells: Iterable[tuple[str, Expression | None]],
    ) -> None:
        file, row = place
        for column, expression in cells:
            for given in expression.inputs if expression else ():
                is_reported = (file, row, given.tag) in self._missing
                if given.assumed is None and not is_reported and not self.finder.find(prefix, given.tag):
                    self._missing.add((file, row, given.tag))
                    wanted = prefix + given.tag
                    message = f"'{wanted}' is not a tag" + (f" (unit {unit})" if prefix else "")
                    hint = len(self._missing) <= _MOST_MISSING_TAGS_REPORTED
                    remedy = self.finder.tags.remedy(wanted) if hint else "Add it to tags.csv."
                    self._problems.append(Problem(file, message, remedy, row, column))
