"""The symptom table: what is measured, and which values count as ok."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from ...core.problems import Problem
from ...core.table import Row, Table, column_key
from .expression import LONGEST_TIME_S, Expression, ExpressionError, parse
from .kinds import KINDS

FAULT_COLUMNS = ("fault", "component", "priority", "description", "action")
"""The fault table's own columns, which no symptom may be named after."""

DEFAULT_WINDOW_S = 40.0
CALIBRATED_CELLS = ("nominal", "tolerance", "min", "max", "window_s")
_OPTIONAL = (
    *("source", "kind", "nominal", "tolerance", "min", "max", "window_s", "cycles", "unit", "optional"),
    *("follows", "calibrate", "min_tolerance", "description"),
)
_NUMBER = re.compile(r"[-+−–]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True, slots=True)
class Symptom:
    name: str
    source: Expression
    kind: str = "level"
    nominal: float | Expression = 0.0
    tolerance: float = 0.0
    min: float | Expression | None = None
    max: float | Expression | None = None
    window_s: float = DEFAULT_WINDOW_S
    cycles: float = 3.0
    description: str = ""
    row: int | None = None
    unit: str = ""
    """Of its value, for explanations. Without one, that of its tag."""
    optional: bool = False
    """It is set aside where its tags are not there."""
    follows: tuple[Expression, ...] = ()
    """The conditions to which `calibrate` fits the nominal value."""
    calibrate: tuple[str, ...] | None = None
    """The cells that `calibrate` may change. None leaves that to the kind."""
    min_tolerance: float = 0.0
    is_named: bool = False
    """A later symptom is built from its source."""

    @property
    def levels(self) -> Mapping[int, str]:
        return KINDS[self.kind].levels

    @property
    def reach_s(self) -> float:
        """How far back its value depends on samples: its window, and the memory of its expressions."""
        return self.window_s + max(expression.reach_s for _, expression in self.expressions())

    def expressions(self) -> Iterator[tuple[str, Expression]]:
        """Each cell that reads tags, with its column."""
        yield "source", self.source
        for column, cell in (("nominal", self.nominal), ("min", self.min), ("max", self.max)):
            if isinstance(cell, Expression):
                yield column, cell

    def possible_levels(self) -> set[int]:
        """The codes that some input can produce."""
        codes = set(self.levels)
        if self.min is None:
            codes.discard(-2)
        if self.max is None:
            codes.discard(2)
        if isinstance(self.nominal, float):
            low, high = self.nominal - self.tolerance, self.nominal + self.tolerance
            if low <= KINDS[self.kind].least or self.min == low:
                codes.discard(-1)
            if high >= KINDS[self.kind].most or self.max == high:
                codes.discard(1)
        return codes


@dataclass(frozen=True, slots=True)
class Names:
    """What the names in an expression mean: tags first, then the sources of the symptoms read so far."""

    is_tag: Callable[[str], bool]
    symptoms: Mapping[str, Symptom]
    used: set[str] = field(default_factory=set)

    def source_of(self, name: str) -> Expression | None:
        symptom = self.symptoms.get(column_key(name))
        if symptom is None or not symptom.source.inputs or self.is_tag(name):
            return None
        self.used.add(symptom.name)
        return symptom.source


def read_symptoms(table: Table, is_tag: Callable[[str], bool], problems: list[Problem]) -> list[Symptom]:
    """A wrong row is still returned, so that the fault table is not blamed for it as well."""
    symptoms: dict[str, Symptom] = {}
    names = Names(is_tag, symptoms)
    for row in table.rows(problems, required=["symptom"], optional=_OPTIONAL):
        name = row.text("symptom", required=True)
        key = column_key(name)
        if key in FAULT_COLUMNS:
            row.complain("symptom", f"'{name}' is a column of the fault table", "Choose another name.")
        elif key in symptoms:
            row.complain("symptom", f"'{name}' is already in row {symptoms[key].row}", "Rename one of them.")
        elif name:
            symptoms[key] = _read_symptom(row, name, names)
    return [replace(one, is_named=True) if one.name in names.used else one for one in symptoms.values()]


def read_expression(row: Row, column: str, text: str, names: Names) -> Expression | None:
    """A cell that holds just a tag's name needs no braces, however odd the name."""
    if names.is_tag(text):
        return Expression.of_tag(text)
    try:
        expression = parse(text, names.source_of)
    except ExpressionError as error:
        row.complain(column, error.message, error.remedy)
        return None
    if not expression.inputs:
        row.complain(column, f"'{text}' reads no tag", "Write a tag's name, or arithmetic over tags.")
        return None
    return expression


def read_seconds(row: Row, column: str, default: float, at_least: float = 0.0) -> float:
    seconds = row.number(column, None, at_least=at_least)
    if seconds is not None and seconds > LONGEST_TIME_S:
        row.complain(column, f"{seconds:g} s is more than a year", "Use a shorter time.")
        return default
    return default if seconds is None else seconds


def _read_symptom(row: Row, name: str, names: Names) -> Symptom:
    kind = row.choice("kind", KINDS, "level")
    rules = KINDS[kind]
    known_kind = row.ok
    source = read_expression(row, "source", row.text("source", name), names)
    unused = {
        "nominal": "nominal" not in rules.columns,
        "min": -2 not in rules.levels,
        "max": 2 not in rules.levels,
        "cycles": "cycles" not in rules.columns and known_kind,
    }
    for column in unused:
        if unused[column] and row.text(column) not in ("", "0"):
            row.complain(column, f"a symptom of kind {kind} has no {column}", "Leave the cell empty.")
    row.text("nominal", required="nominal" in rules.required and known_kind)
    nominal, least, most = (
        None if unused[column] else _read_limit(row, column, names) for column in ("nominal", "min", "max")
    )
    if "tolerance" not in rules.required:
        tolerance = row.number("tolerance", 0.0, at_least=0)
    else:
        tolerance = row.number("tolerance", 1.0, required=True, above=0)
    if row.ok and (problem := rules.tolerance_problem(tolerance)):
        row.complain("tolerance", *problem)
    symptom = Symptom(
        name,
        source or Expression("", ("number",), (), (0.0,)),
        kind,
        nominal or 0.0,
        tolerance,
        min=least,
        max=most,
        window_s=read_seconds(row, "window_s", DEFAULT_WINDOW_S, at_least=0.01),
        cycles=row.number("cycles", 3.0, at_least=1) if "cycles" in rules.columns else 3.0,
        description=row.text("description"),
        row=row.row,
        unit=row.text("unit"),
        optional=row.flag("optional", False),
        follows=_read_follows(row, names),
        calibrate=_read_calibrate(row),
        min_tolerance=row.number("min_tolerance", 0.0, at_least=0),
    )
    if row.ok:
        _check_order(row, symptom)
    return symptom


def _read_follows(row: Row, names: Names) -> tuple[Expression, ...]:
    texts = filter(None, map(str.strip, row.text("follows").split("|")))
    return tuple(filter(None, (read_expression(row, "follows", text, names) for text in texts)))


def _read_calibrate(row: Row) -> tuple[str, ...] | None:
    given = "".join(row.text("calibrate").casefold().split())
    if given in ("", "yes"):
        return None
    cells = () if given == "no" else tuple(given.split("|"))
    if not set(cells) <= set(CALIBRATED_CELLS):
        remedy = f"Use no, or any of {', '.join(CALIBRATED_CELLS)}, joined by |."
        row.complain("calibrate", f"'{row.text('calibrate')}' names no cell that can be calibrated", remedy)
    return cells


def _read_limit(row: Row, column: str, names: Names) -> float | Expression | None:
    text = row.text(column)
    if not text or _NUMBER.fullmatch(text) or not (names.is_tag(text) or re.search(r"[^\W\d]|\{", text)):
        return row.number(column, None)
    return read_expression(row, column, text, names)


def _check_order(row: Row, symptom: Symptom) -> None:
    nominal = symptom.nominal.as_assumed() if isinstance(symptom.nominal, Expression) else symptom.nominal
    low, high = nominal - symptom.tolerance, nominal + symptom.tolerance
    rounding = symptom.tolerance * 1e-9
    if isinstance(symptom.min, float) and symptom.min > low + rounding:
        row.complain("min", f"{symptom.min:g} is not below the ok band", f"Use less than {low:g}.")
    if isinstance(symptom.max, float) and symptom.max < high - rounding:
        row.complain("max", f"{symptom.max:g} is not above the ok band", f"Use more than {high:g}.")
