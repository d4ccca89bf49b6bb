"""Joins learned tables to those that a plant has, keeping what an engineer wrote there."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import TypeVar

from ...core.problems import InputError
from ...core.table import Row, Table, column_key
from ...core.tags import Tag, Tags
from ...formats.tables.files import parse_table, render_table
from ...rules.diagnosis.decisive import DecisiveRow
from ...rules.diagnosis.faults import FaultRow
from ...rules.learning.tables import Grid, Tables
from ...rules.ruleset import DEFAULT_UNIT, TABLE_NAMES
from ...rules.symptoms.expression import Expression, ExpressionError, parse, quote
from ..config.files import PlantFiles
from ..config.loader import load_plant
from ..config.lock import STATE_DIR
from ..config.site import SETTINGS_FILE
from ..config.templates import Template, template_files

DIGESTS = Path(STATE_DIR, "learned")
"""Of the tables as `learn` last wrote them. Unedited, they are no one's work and may be replaced."""

_Row = TypeVar("_Row", FaultRow, DecisiveRow)


@dataclasses.dataclass(frozen=True, slots=True)
class Changed:
    files: dict[str, bytes]
    plant_name: str
    dropped: list[str]
    """Faults and units that the old tables had and the new ones lack."""


class PlantTables:
    """A plant's tables before learning. `edited` has the files that someone has written or changed."""

    def __init__(self, files: PlantFiles) -> None:
        self._files = files
        self._tags = files.table("tags")
        rows = list(self._tags.rows([], ["tag"])) if self._tags else []
        self.tag_names = [row.text("tag") for row in rows if row.text("tag")]
        self.is_wired = any(row.text("address") for row in rows)
        self.edited: dict[str, str] = {}
        self._old: dict[str, Table] = {}
        path = files.folder / DIGESTS
        digests = path.read_text("ascii", "replace") if path.is_file() else ""
        for name in TABLE_NAMES:
            if not (file := files.table_file(name)) or not (data := files.get(file) or b"").strip():
                continue
            with suppress(InputError):  # a broken table is someone's work too, and has no notes to keep
                self._old[name] = parse_table(file, data)
            if (name not in self._old or self._old[name].cells) and digest(data) not in digests:
                self.edited[name] = file

    def own_running(self, tags: Tags) -> str | None:
        """The condition that an engineer has given the unit, if the recordings have its tags."""
        with suppress(ExpressionError):
            if text := self._written_running():
                expression = Expression.of_tag(text) if text in tags else parse(text)
                if expression.inputs and all(given.tag in tags for given in expression.inputs):
                    return quote(text) if text in tags else text
        return None

    def with_learned(self, tables: Tables, tags: Sequence[Tag], *, keep_running: bool) -> Changed:
        """Raises InputError unless the plant loads with the new files."""
        tables = dataclasses.replace(
            tables,
            faults=[self._with_old_notes(row) for row in tables.faults],
            decisive=[self._with_old_notes(row) for row in tables.decisive],
            running=(keep_running and self._written_running()) or tables.running,
        )
        grids = tables.grids()
        grids["units"] = self._with_other_units(grids["units"])
        if not tables.decisive and not self._files.table_file("decisive"):
            del grids["decisive"]
        changes = self._new_settings() | self._new_tags(tags)
        for name, grid in grids.items():
            file = self._files.table_file(name) or f"{name}.csv"
            changes[file] = render_table(file, *grid)
        plant = load_plant(self._files.changed(changes))
        faults = {row.fault for row in (*tables.faults, *tables.decisive)}
        old = [row.text("fault") or row.text("component") for row in self._old_fault_rows()]
        dropped = [f"the fault {name}" for name in old if name and name not in faults]
        units = [row.text("unit") for row in self._old_rows("units", "unit")]
        dropped += [f"the unit {name}" for name in units if plant.rules.unit(name) is None]
        return Changed(changes, plant.name, list(dict.fromkeys(dropped)))

    def _new_settings(self) -> dict[str, bytes]:
        if self._files.get(SETTINGS_FILE) is not None:
            return {}
        blank = template_files(Template.BLANK).get(SETTINGS_FILE) or b""
        name = json.dumps(self._files.folder.name or "My plant", ensure_ascii=False)
        return {SETTINGS_FILE: blank.replace(b'"My plant"', name.encode(errors="replace"), 1)}

    def _new_tags(self, tags: Sequence[Tag]) -> dict[str, bytes]:
        known = set(self.tag_names)
        cells = [{"tag": tag.name, "unit": tag.unit} for tag in tags if tag.name not in known]
        if not cells:
            return {}
        table = self._tags or Table.of(
            "tags.csv", ["tag", "device", "address", "type", "unit", "description"], []
        )
        added = [[given.get(column_key(column), "") for column in table.columns] for given in cells]
        return {table.file: render_table(table.file, table.columns, [*table.cells, *added])}

    def _old_rows(self, table: str, key: str) -> list[Row]:
        return list(self._old[table].rows([], [key])) if table in self._old else []

    def _old_fault_rows(self) -> list[Row]:
        return [*self._old_rows("faults", "fault"), *self._old_rows("decisive", "when")]

    def _written_running(self) -> str:
        """With a prefix, its condition may name other tags."""
        rows = self._old_rows("units", "unit") if "units" in self.edited else []
        own = (row for row in rows if row.text("unit") == DEFAULT_UNIT and not row.text("prefix"))
        return next((row.text("running") for row in own), "")

    def _with_other_units(self, learned: Grid) -> Grid:
        """Units with tables of their own stay, and so does the description of the learned one."""
        header, [cells] = learned
        rows = [dict(zip(header, cells, strict=True))]
        for old in self._old_rows("units", "unit"):
            given = {column: old.text(column) for column in old.places if old.text(column)}
            tables = {PurePath(old.text(table, table)).stem.casefold() for table in ("symptoms", "faults")}
            if old.text("unit") == DEFAULT_UNIT:
                rows[0] |= {note: given[note] for note in ("description",) if note in given}
            elif tables.isdisjoint(TABLE_NAMES):
                rows.append(given)
        header = list(dict.fromkeys(column for row in rows for column in row))
        return header, [[row.get(column, "") for column in header] for row in rows]

    def _with_old_notes(self, row: _Row) -> _Row:
        """What an engineer wrote about a fault still holds when its pattern is learned anew."""
        for old in self._old_fault_rows():
            if row.fault and old.text("fault") == row.fault:
                notes = {
                    note: old.text(note) for note in ("priority", "description", "action") if old.text(note)
                }
                row = dataclasses.replace(row, **notes)
                if not (component := old.text("component")):
                    return row
                if isinstance(row, FaultRow):
                    return dataclasses.replace(row, component=component)
                return dataclasses.replace(row, components=(component,))
        return row


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
