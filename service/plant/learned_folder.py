"""Puts learned tables into a plant folder, without losing anything that was there."""

import dataclasses
import hashlib
import itertools
import json
import os
from collections.abc import Sequence
from pathlib import Path

from ...core.problems import Refused
from ...core.table import Table, column_key
from ...core.tags import Tag
from ...drivers.files.tables import render_table
from ...rules.faults import FaultRow
from ...rules.learning.tables import fault_table, symptom_table, unit_table
from ...rules.ruleset import TABLE_NAMES, Unit
from .files import PlantFiles
from .loader import load_plant
from .site import SETTINGS_FILE
from .templates import Template, template_files, write_template

COPIES_FOLDER = "before-learn"
_DIGESTS = Path(".plcdiag", "learned")
"""Of the tables as `learn` last wrote them. Unedited, they are no one's work and may be replaced."""


class LearnedFolder:
    """Refuses at once if there are tables that it may not replace."""

    def __init__(self, folder: Path, *, replace: bool) -> None:
        if folder.exists() and not folder.is_dir():
            raise Refused(f"{folder} is a file. Name a folder for the plant.")
        self._folder = folder
        self._files = PlantFiles(folder.resolve())
        self._tags = self._files.table("tags")
        rows = list(self._tags.rows([], ["tag"])) if self._tags else []
        self.tag_names = [row.text("tag") for row in rows if row.text("tag")]
        self.is_wired = any(row.text("address") for row in rows)
        self._old = {name: self._files.table(name) for name in TABLE_NAMES}
        digests = (folder / _DIGESTS).read_text("ascii", "replace") if (folder / _DIGESTS).is_file() else ""
        edited = [
            table.file
            for table in self._old.values()
            if table and table.cells and _digest(self._files.get(table.file) or b"") not in digests
        ]
        if edited and not replace:
            raise Refused(
                f"{folder} already has {', '.join(edited)}. Learn into a new folder, "
                f"or add --replace, which keeps a copy in {folder / COPIES_FOLDER}."
            )

    def write(self, unit: Unit, tags: Sequence[Tag]) -> tuple[list[str], Path | None]:
        """Writes only a plant that loads. Returns the files written, and where the old ones are kept."""
        grids = {
            "symptoms": symptom_table(unit),
            "faults": fault_table(unit, [self._with_old_notes(row) for row in unit.faults]),
            "units": unit_table(unit),
        }
        changes: dict[str, bytes] = {}
        if self._files.get(SETTINGS_FILE) is None:
            blank = template_files(Template.BLANK).get(SETTINGS_FILE) or b""
            name = json.dumps(self._files.folder.name or "My plant", ensure_ascii=False)
            changes[SETTINGS_FILE] = blank.replace(b'"My plant"', name.encode(errors="replace"), 1)
        known = set(self.tag_names)
        if new := [tag for tag in tags if tag.name not in known]:
            table = self._tags or Table.of(
                "tags.csv", ["tag", "device", "address", "type", "unit", "description"], []
            )
            cells = [{"tag": tag.name, "unit": tag.unit} for tag in new]
            added = [[given.get(column_key(column), "") for column in table.columns] for given in cells]
            changes[table.file] = render_table(table.file, table.columns, [*table.cells, *added])
        tables = {self._files.table_file(name) or f"{name}.csv": grid for name, grid in grids.items()}
        changes |= {file: render_table(file, *grid) for file, grid in tables.items()}
        load_plant(self._files.changed(changes))

        copies = self._keep_copies(
            [name for name, data in changes.items() if self._files.get(name) not in (None, data)]
        )
        if not self._folder.exists():
            write_template(self._folder, Template.BLANK)
        (self._folder / _DIGESTS).parent.mkdir(parents=True, exist_ok=True)
        for name, data in changes.items():
            path = self._files.path(name)
            partial = path.with_name(f".{path.name}.partial")
            partial.write_bytes(data)
            os.replace(partial, path)
        (self._folder / _DIGESTS).write_text("\n".join(_digest(changes[file]) for file in tables), "ascii")
        return list(changes), copies

    def _with_old_notes(self, row: FaultRow) -> FaultRow:
        """What an engineer wrote about a fault still holds when its pattern is learned anew."""
        table = self._old["faults"]
        for old in table.rows([], ["fault"]) if table else ():
            if old.text("fault") == row.fault:
                notes = ("component", "priority", "description", "action")
                return dataclasses.replace(row, **{note: old.text(note) for note in notes if old.text(note)})
        return row

    def _keep_copies(self, names: Sequence[str]) -> Path | None:
        if not names:
            return None
        places = (self._folder / COPIES_FOLDER / str(number) for number in itertools.count(1))
        place = next(place for place in places if not place.exists())
        place.mkdir(parents=True)
        for name in names:
            (place / name).write_bytes(self._files.get(name) or b"")
        return place


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
