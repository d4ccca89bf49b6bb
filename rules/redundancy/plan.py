"""A plant's redundancy tables, checked against its tags and against each other."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

from ...core.problems import Problem
from ...core.table import Row, TableSource
from ...core.tags import Tag, Tags, suggest
from .checks import CheckSpec
from .drift import DriftSpec
from .scheme import SchemeSpec
from .tables import LAYOUTS

_NEW_TAG = re.compile(r"[^\W\d][\w.]{0,99}")


@dataclass(frozen=True, slots=True)
class RedundancyPlan:
    schemes: tuple[SchemeSpec, ...] = ()
    """Each comes after those whose output or sensors it reads."""
    drifts: tuple[DriftSpec, ...] = ()
    checks: tuple[CheckSpec, ...] = ()
    outputs: Sequence[Tag] = ()
    """The computed tags."""


def load_redundancy(tables: TableSource, tags: Tags, problems: list[Problem]) -> RedundancyPlan:
    rows = {
        name: list(table.rows(problems, layout.required, (*layout.optional, "description")))
        for name, layout in LAYOUTS.items()
        if (table := tables(name)) is not None
    }
    outputs = _outputs(
        [row for name in rows if "output" in LAYOUTS[name].required for row in rows[name]], tags
    )
    watchers: dict[tuple[str, str], Row] = {}

    def known(row: Row, column: str, name: str) -> str:
        if name not in tags and name not in outputs:
            remedy = "Add it to tags.csv, correct the name, or delete the row if your plant has no such tag."
            if column.startswith("plc_"):
                remedy = "Add it to tags.csv, or empty this cell if your PLC has no sensor switch."
            row.complain(
                column, f"'{name}' is not a tag", f"{suggest(name, tags.names, '')} {remedy}".strip()
            )
        elif column.startswith("plc_") and not (name in tags and tags[name].device):
            row.complain(column, f"{name} is not a tag of a PLC", "Give it a device in tags.csv.")
        elif column in ("main", "reserve", "sensors", "spares", "base", "tag") or (
            column == "reference" and "base" in row.places
        ):
            claim(row, column, name)
        return name

    def claim(row: Row, column: str, name: str) -> None:
        """One owner for each tag, so that it is clear who takes it out and who warns about it."""
        owners = row.file if column == "tag" else "schemes"
        if other := watchers.get((owners, name)):
            remedy = "Keep one of the two." if column == "tag" else "A sensor has one place in one scheme."
            row.complain(column, f"{name} is already in {other.file}, row {other.row}", remedy)
        elif name in outputs:
            row.complain(column, f"{name} is computed, not a sensor", "Name the sensors behind it.")
        watchers[owners, name] = row

    specs = []
    for name, table_rows in rows.items():
        for row in table_rows:
            spec = LAYOUTS[name].read(row, known)
            if row.ok:
                specs.append(spec)
    schemes = _in_order([_labelled(spec, tags) for spec in specs if isinstance(spec, SchemeSpec)], problems)
    units = {spec.output: spec.unit for spec in schemes}
    return RedundancyPlan(
        schemes,
        tuple(spec for spec in specs if isinstance(spec, DriftSpec)),
        tuple(spec for spec in specs if isinstance(spec, CheckSpec)),
        # A faulty row still yields its tag, or each use of that tag would be reported as a problem too.
        [
            Tag(name, unit=units.get(name, ""), description=row.text("description"))
            for name, row in outputs.items()
        ],
    )


def _labelled(spec: SchemeSpec, tags: Tags) -> SchemeSpec:
    """Operators know a sensor by its instrument's name, unless two of them share one."""
    parts = {name: tags[name].component for name in (*spec.sensors, *spec.helpers) if name in tags}
    labels = {name: part for name, part in parts.items() if part and [*parts.values()].count(part) == 1}
    return replace(spec, labels=labels, unit=tags[spec.sensors[0]].unit)


def _outputs(rows: list[Row], tags: Tags) -> dict[str, Row]:
    outputs: dict[str, Row] = {}
    for row in rows:
        name = row.text("output")
        if not name:
            continue
        if name in outputs:
            message = f"{name} is already the output of {outputs[name].file}, row {outputs[name].row}"
            row.complain("output", message, "Give each scheme a name of its own.")
        elif name in tags and tags[name].device:
            message = f"{name} is read from the device '{tags[name].device}'"
            row.complain("output", message, f"Give the computed tag a new name, such as {name}_selected.")
        elif name not in tags and not _NEW_TAG.fullmatch(name):
            remedy = "Use up to 100 letters, digits, dots and underscores, starting with a letter."
            row.complain("output", f"'{name[:100]}' cannot be the name of a computed tag", remedy)
        else:
            outputs[name] = row
    return outputs


def _in_order(schemes: list[SchemeSpec], problems: list[Problem]) -> tuple[SchemeSpec, ...]:
    owner = {tag: place for place, spec in enumerate(schemes) for tag in (spec.output, *spec.sensors)}
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for place, spec in enumerate(schemes):
        sorter.add(place, *(owner[tag] for tag in spec.helpers if tag in owner))
    try:
        return tuple(schemes[place] for place in sorter.static_order())
    except CycleError as error:
        circle = [schemes[place] for place in error.args[1]]
        message = f"schemes depend on each other in a circle: {' → '.join(spec.output for spec in circle)}"
        remedy = "Choose a witness and a load that are measured outside these schemes."
        problems.append(Problem(circle[0].file, message, remedy, circle[0].row, "witness"))
        return ()
