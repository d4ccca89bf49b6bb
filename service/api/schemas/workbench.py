"""What the workbench's routes take and give."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import Depends, Request
from pydantic import Field, StringConstraints

from ....formats.tables.files import MOST_COLUMNS, parse_table
from ...workbench.diff import Change as Kind
from ...workbench.table_sets import FIXED_TABLES, stem
from ..errors import NotFound, ProblemOut
from .base import Body, Model, Text, Time

if TYPE_CHECKING:
    from ...workbench.rule_manager import Workbench
else:
    Workbench = Any

MOST_PROBLEMS = 200
_MOST_TABLES_CHANGED = 200

Version = Annotated[Text, StringConstraints(min_length=1, max_length=64)]
Comment = Annotated[Text, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]


async def _workbench(request: Request) -> Workbench:
    if request.app.state.workbench is None:
        raise NotFound("This service has no workbench.")
    return request.app.state.workbench


WorkbenchDep = Annotated[Workbench, Depends(_workbench)]


class Cells(Body):
    columns: list[Text] = Field(min_length=1, max_length=MOST_COLUMNS)
    rows: list[list[Text]]


class DraftIn(Body):
    tables: dict[Text, Cells | None] = Field(default={}, max_length=_MOST_TABLES_CHANGED)
    """The tables that differ from those in force, by name, such as `faults`. Null removes one."""


class ActivationIn(DraftIn):
    base: Version
    """The version that the change was made on. If another is in force, the change is refused."""
    comment: Comment
    set_aside: bool = False
    """Move edits on disk that are not in force out of the way, where they would refuse the change."""


class RollbackIn(Body):
    base: Version
    version: Version | None = None
    """By default the one before. Give the one in force, with `set_aside`, to undo a broken edit on disk."""
    comment: Annotated[Text, StringConstraints(strip_whitespace=True, max_length=2000)] = ""
    set_aside: bool = False


class Table(Model):
    file: str
    version: str
    columns: list[str]
    rows: list[list[str]]
    row_numbers: list[int]
    """As in the file, and in problems."""
    warnings: list[ProblemOut]

    @classmethod
    def of(cls, file: str, data: bytes, version: str) -> "Table":
        table = parse_table(file, data)
        found = {"columns": table.columns, "rows": table.cells, "row_numbers": list(table.row_numbers)}
        return cls.model_validate({"file": file, "version": version, "warnings": table.warnings, **found})


class Change(Model):
    """A version coming into force on one node."""

    id: str
    number: int
    time: Time
    node: str
    version: str
    previous: str
    author: str
    comment: str
    source: str
    """`edit`, `rollback`, `disk`, `start` or `command`."""


class Files(Model):
    state: Literal["in_force", "settling", "broken", "needs_restart", "blocked"]
    changed: list[str]
    problems: list[ProblemOut]


class Status(Model):
    version: str
    change: Change | None
    tables: list[str]
    """The files of the version in force."""
    on_disk: Files
    awaiting_restart: list[str]
    """Other files, such as tags.csv, that have changed since the start."""
    partners: dict[str, str]
    """The version of each other node of a standby pair."""
    levels: dict[str, list[str]]
    """What a fault table's cell may hold, for each kind of symptom."""
    first_columns: dict[str, list[str]]
    """What a new table of each kind starts with."""


class CellChange(Model):
    column: str
    before: str
    after: str


class RowChange(Model):
    change: Kind
    row: int
    name: str
    cells: list[CellChange]


class TableChange(Model):
    file: str
    change: Kind
    columns_added: list[str]
    columns_removed: list[str]
    rows: list[RowChange]
    more_rows: int
    note: str


class VersionOut(Model):
    version: str
    in_force: bool
    tables: list[str]
    changes: list[Change]
    """Each time that it came into force, newest first."""
    against: str
    diff: list[TableChange]


class Loss(Model):
    unit: str
    tag: str
    ambiguous: list[list[str]]
    hidden: list[str]


class Check(Model):
    base: str
    valid: bool
    version: str | None
    """The version that it would be."""
    problems: list[ProblemOut]
    losses: list[Loss]
    """Faults that become ambiguous, or look healthy, when a tag is lost."""
    diff: list[TableChange]
    row_numbers: dict[str, list[int | None]]
    """For each table given, where its rows would be in its file. An empty row is left out."""


class Activated(Model):
    version: str
    change: Change | None
    """Null if that version was in force already."""
    set_aside: str
    """Where the edits on disk that were replaced now are, counted from the plant folder."""


class DraftRow(Model):
    file: str
    unit: str
    cells: dict[str, str]


def in_reading_order(tables: Mapping[str, bytes]) -> list[str]:
    order = {name: place for place, name in enumerate(FIXED_TABLES)}
    return sorted(tables, key=lambda file: (order.get(stem(file), len(order)), file))


def named_file(tables: Mapping[str, bytes], name: str) -> str:
    for file in tables:
        if name.lower() in (file.lower(), stem(file).lower()):
            return file
    raise NotFound(f"There is no table '{name}'. There are: {', '.join(in_reading_order(tables)[:20])}.")
