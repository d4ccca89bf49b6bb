"""What the workbench's routes take and give."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal

from fastapi import Depends, Request
from pydantic import Base64Bytes, Field, StrictBool, StrictFloat, StrictInt, StringConstraints

from ....formats.tables.files import MOST_COLUMNS, parse_table
from ...config.files import PICTURE_FILE
from ...config.site import SETTINGS_FILE
from ...workbench.diff import Change as Kind
from ...workbench.drafts import Edit, SettingsEdit
from ...workbench.rule_manager import Request as ChangeRequest
from ...workbench.rule_manager import Workbench
from ...workbench.saving import as_grids
from ...workbench.table_sets import FIXED_TABLES, stem
from ..errors import NotFound, ProblemOut
from .base import Body, Model, Text, Time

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
    saved_into: Base64Bytes | None = None
    """The file whose comments and layout the table gets. By default it is the one in force."""


DeviceKeys = Annotated[
    dict[
        Text,
        Text | StrictBool | StrictInt | StrictFloat | list[Text | StrictBool | StrictInt] | dict[Text, Text],
    ],
    Field(max_length=100),
]
"""A device's section of plant.toml."""


class SettingsIn(Body):
    """What is left out stays as it is, and null removes."""

    title: Text | None = None
    scan_period_s: float | None = None
    devices: dict[Text, DeviceKeys | None] = Field(default={}, max_length=_MOST_TABLES_CHANGED)
    """Each with all its settings. One that could name a file or a secret must stay as it is."""


class DraftIn(Body):
    tables: dict[Text, Cells | None] = Field(default={}, max_length=_MOST_TABLES_CHANGED)
    """The tables that differ from those in force, by name, such as `faults` or `tags`. Null removes one."""
    settings: SettingsIn | None = None
    picture: Base64Bytes | None = None
    """A new overview.svg. An empty text removes it."""

    def edits(self) -> dict[str, Edit]:
        edits: dict[str, Edit] = dict(self.tables)
        if self.settings:
            keys = self.settings.model_dump(exclude_unset=True, exclude={"devices"})
            edits[SETTINGS_FILE] = SettingsEdit(keys, self.settings.devices)
        if self.picture is not None:
            edits[PICTURE_FILE] = self.picture or None
        return edits


class ChangeIn(Body):
    base: Version
    """The `revision` or the `version` that the change was made on. If another is in force, it is refused."""
    comment: Annotated[Text, StringConstraints(strip_whitespace=True, max_length=2000)] = ""
    set_aside: bool = False
    """Move edits on disk that are not in force out of the way, where they would refuse the change."""
    writable: list[Text] = Field(default=[])
    """Names each tag that the change makes writable, to confirm that plcdiag may write it to its PLC."""

    def by(self, author: str) -> ChangeRequest:
        return ChangeRequest(self.base, author, self.comment, self.set_aside, set(self.writable))


class ActivationIn(DraftIn, ChangeIn):
    comment: Comment = Field()  # pyright: ignore[reportGeneralTypeIssues]


class RollbackIn(ChangeIn):
    version: Version | None = None
    """By default the one before. Give the one in force, with `set_aside`, to undo a broken edit on disk."""
    change: Version | None = None
    """In place of `version`, the id of a change. The devices, tags and picture then go back too."""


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


class Proposal(Model):
    """Tables for a draft. They are not in force until the draft is activated."""

    tables: dict[str, Cells]
    notes: list[str] = Field(default=[])

    @classmethod
    def of(cls, files: Mapping[str, bytes], notes: Iterable[str] = ()) -> "Proposal":
        return cls.model_validate({"tables": as_grids(files), "notes": list(notes)})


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


class Writable(Model):
    name: str
    device: str
    address: str


class Files(Model):
    state: Literal["in_force", "settling", "broken", "needs_restart", "blocked"]
    changed: list[str]
    problems: list[ProblemOut]
    writable: list[Writable]
    """The tags that the files would make writable. `/confirm` or a restart puts them in force."""


class Status(Model):
    version: str
    """Of the rule tables."""
    revision: str
    """Of the rule tables and the setup together."""
    change: Change | None
    tables: list[str]
    """The files of the version in force."""
    setup_tables: list[str]
    """The tag table, and then the schedules."""
    on_disk: Files
    awaiting_restart: list[str]
    """The files with a change that takes a restart."""
    drafts: dict[str, list[str]]
    """The tables of each draft that lies in the folder's `drafts`, by its name."""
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


class ChangeOut(Model):
    change: Change
    before: Change | None
    """The change before it on its node."""
    in_force: bool
    diff: list[TableChange]
    """Of the rule tables and the setup."""
    writable: list[Writable]
    """With `from_present`, the tags that going back to it must confirm."""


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
    writable: list[Writable]
    """The tags that its activation must confirm."""
    losses: list[Loss]
    """Faults that become ambiguous, or look healthy, when a tag is lost."""
    diff: list[TableChange]
    row_numbers: dict[str, list[int | None]]
    """For each table given, where its rows would be in its file. An empty row is left out."""


class Activated(Model):
    version: str
    revision: str
    change: Change | None
    """Null if that version was in force already."""
    set_aside: str
    """Where the edits on disk that were replaced now are, counted from the plant folder."""


class DraftRow(Model):
    file: str
    unit: str
    cells: dict[str, str]


def in_reading_order(tables: Iterable[str]) -> list[str]:
    order = {name: place for place, name in enumerate(FIXED_TABLES)}
    return sorted(tables, key=lambda file: (order.get(stem(file), len(order)), file))


def named_file(tables: Mapping[str, bytes], name: str) -> str:
    for file in tables:
        if name.lower() in (file.lower(), stem(file).lower()):
            return file
    raise NotFound(f"There is no table '{name}'. There are: {', '.join(in_reading_order(tables)[:20])}.")
