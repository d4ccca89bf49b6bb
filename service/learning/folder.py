"""Puts learned tables into a plant folder, without losing anything that was there."""

import dataclasses
import hashlib
import itertools
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePath

from ...core.problems import InputError, Refused
from ...core.table import Row, Table, column_key
from ...core.tags import Tag
from ...formats.tables.files import parse_table, render_table
from ...rules.diagnosis.faults import FaultRow
from ...rules.learning.tables import Grid, fault_table, symptom_table, unit_table
from ...rules.ruleset import TABLE_NAMES, Unit
from ..config import journal
from ..config.files import PlantFiles
from ..config.loader import load_plant
from ..config.lock import STATE_DIR
from ..config.site import SETTINGS_FILE
from ..config.templates import Template, template_files, write_template

COPIES_FOLDER = "before-learn"
_DIGESTS = Path(STATE_DIR, "learned")
"""Of the tables as `learn` last wrote them. Unedited, they are no one's work and may be replaced."""


@dataclasses.dataclass(frozen=True, slots=True)
class Written:
    files: list[str]
    copies: Path | None
    """Where the files that were replaced are kept."""
    dropped: list[str]
    """Faults and units that the old tables had and the new ones lack."""


class LearnedFolder:
    """Refuses at once if there are tables that it may not replace."""

    def __init__(self, folder: Path, *, replace: bool) -> None:
        if folder.exists() and not folder.is_dir():
            raise Refused(f"{folder} is a file. Name a folder for the plant.")
        journal.recover(folder)
        self._folder = folder
        self._files = PlantFiles(folder.resolve())
        self._tags = self._files.table("tags")
        rows = list(self._tags.rows([], ["tag"])) if self._tags else []
        self.tag_names = [row.text("tag") for row in rows if row.text("tag")]
        self.is_wired = any(row.text("address") for row in rows)
        self._old: dict[str, Table] = {}
        digests = (folder / _DIGESTS).read_text("ascii", "replace") if (folder / _DIGESTS).is_file() else ""
        edited = []
        for name in TABLE_NAMES:
            if (
                not (file := self._files.table_file(name))
                or not (data := self._files.get(file) or b"").strip()
            ):
                continue
            with suppress(InputError):  # a broken table is someone's work too, and has no notes to keep
                self._old[name] = parse_table(file, data)
            if (name not in self._old or self._old[name].cells) and _digest(data) not in digests:
                edited.append(file)
        if edited and not replace:
            raise Refused(
                f"{folder} already has {', '.join(edited)}. Learn into a new folder, "
                f"or add --replace, which keeps a copy in {folder / COPIES_FOLDER}."
            )

    def write(self, unit: Unit, tags: Sequence[Tag]) -> Written:
        """Writes only a plant that loads, in one step, and not over a file that has changed meanwhile."""
        grids = {
            "symptoms": symptom_table(unit),
            "faults": fault_table(unit, [self._with_old_notes(row) for row in unit.faults]),
            "units": self._with_other_units(unit),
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
        plant = load_plant(self._files.changed(changes))

        old = {name: self._files.get(name) for name in changes}
        replaced = [name for name, data in changes.items() if old[name] not in (None, data)]
        if not self._folder.exists() or not any(self._folder.iterdir()):
            write_template(self._folder, Template.BLANK)
            old = {name: template_files(Template.BLANK).get(name) for name in changes}
        (self._folder / STATE_DIR).mkdir(exist_ok=True)
        with journal.tables_lock(self._folder):
            copies = self._keep_copies(replaced)
            with journal.replacing(self._folder, old, changes):
                pass
            (self._folder / _DIGESTS).write_text("\n".join(_digest(changes[f]) for f in tables), "ascii")
        kept = {
            "fault": {row.fault for row in unit.faults},
            "unit": {each.name for each in plant.rules.units},
        }
        dropped = [
            f"the {column} {row.text(column)}"
            for column, names in kept.items()
            for row in self._old_rows(f"{column}s", column)
            if row.text(column) not in names
        ]
        return Written(list(changes), copies, list(dict.fromkeys(dropped)))

    def _old_rows(self, table: str, key: str) -> list[Row]:
        return list(self._old[table].rows([], [key])) if table in self._old else []

    def _with_other_units(self, unit: Unit) -> Grid:
        """Units with tables of their own stay, and so does what an engineer wrote about the learned one."""
        header, [cells] = unit_table(unit)
        rows = [dict(zip(header, cells, strict=True))]
        for old in self._old_rows("units", "unit"):
            given = {column: old.text(column) for column in old.places if old.text(column)}
            if old.text("unit") == unit.name:
                # With a prefix, its condition may name other tags.
                notes = ("description",) if "prefix" in given else ("description", "running")
                rows[0] |= {note: given[note] for note in notes if note in given}
            elif all(
                PurePath(old.text(table, table)).stem.casefold() != table for table in ("symptoms", "faults")
            ):
                rows.append(given)
        header = list(dict.fromkeys(column for row in rows for column in row))
        return header, [[row.get(column, "") for column in header] for row in rows]

    def _with_old_notes(self, row: FaultRow) -> FaultRow:
        """What an engineer wrote about a fault still holds when its pattern is learned anew."""
        for old in self._old_rows("faults", "fault"):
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
