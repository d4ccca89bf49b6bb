"""Putting a kept or a new version in force by writing its files, whether or not the service runs."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ...core.problems import InputError, Problem, Refused, errors_in
from ...db.admin.rule_versions import RuleChange
from ..config import journal
from ..config.files import PlantFiles
from ..config.loader import Plant, load_plant
from ..config.lock import STATE_DIR
from .archive import ARCHIVE_FILE, Archive
from .folder import differing
from .table_sets import FIXED_TABLES, exactly, load_with, looked_for, spellings, stem, tables_of


def way_back(folder: Path, problems: Iterable[Problem]) -> list[Problem]:
    """A hint to go with the errors of a start, if a kept version may mend them."""
    about_tables = any(stem(problem.file) in FIXED_TABLES for problem in errors_in(problems))
    if not (about_tables and (folder / STATE_DIR / ARCHIVE_FILE).exists()):
        return []
    remedy = f"'plcdiag rules diff {folder}' shows the edits, and 'rollback' for 'diff' undoes them."
    return [Problem(str(folder), "the tables that last ran are kept", remedy, severity="warning")]


def tables_on_disk(folder: Path, expected: Iterable[str]) -> dict[str, bytes]:
    """If they do not load, those of the usual and the expected names."""
    journal.recover(folder)
    files = PlantFiles.read(folder)
    with suppress(InputError):
        return tables_of(load_plant(files))
    names = exactly(dict.fromkeys(spellings(expected), b""))
    return {name: data for name in names if (data := files.get(name)) is not None}


def write_version(
    archive: Archive, folder: Path, version: str | None, author: str, comment: str
) -> tuple[str, Path | None]:
    """The version written, and where edits were set aside. Raises InputError if it no longer loads."""
    with journal.tables_lock(folder):
        latest = archive.latest()
        assert latest is not None
        last = archive.needed(latest.version)
        if version is None:
            is_edited = tables_on_disk(folder, last) != last
            version = latest.version if is_edited else archive.version_before(latest.version)
            if not version:
                raise Refused("There is no earlier version to go back to.")
        wanted = looked_for(load_with(folder, exactly(archive.needed(version))))
        disk = PlantFiles(folder)
        found = {name: disk.get(name) for name in differing(folder, wanted)}
        edits = {name: data for name, data in found.items() if data is not None and data != last.get(name)}
        kept = journal.set_aside(folder, edits) if edits else None
        with journal.replacing(folder, found, {name: wanted[name] for name in found}):
            if version != latest.version:
                said = (author, comment or f"Back to {version}", "command")
                archive.record(RuleChange(time.time(), archive.node, version, latest.version, *said))
    return version, kept


def write_changes(
    archive: Archive, plant: Plant, changes: Mapping[str, bytes], author: str, comment: str
) -> str:
    """The new version. `plant` is kept as the one before. Raises Refused if its files have changed since."""
    new = load_plant(plant.files.changed(dict(changes)))

    def record(kept: Plant, previous: str, said: str) -> None:
        archive.keep(kept.version, tables_of(kept))
        archive.record(RuleChange(time.time(), archive.node, kept.version, previous, author, said, "command"))

    with journal.tables_lock(plant.folder):
        if (latest := archive.latest_version()) != plant.version:
            record(plant, latest, "Found in the folder")
        with journal.replacing(
            plant.folder, {name: plant.files.get(name) for name in changes}, dict(changes)
        ):
            record(new, plant.version, comment)
    return new.version
