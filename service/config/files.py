"""A plant folder's files, each read once, so that one load sees one state of the folder."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from ...core.problems import InputError, Problem
from ...core.table import Table
from ...formats.tables.files import parse_table

MAX_FILE_BYTES = 32 * 2**20
PICTURE_FILE = "overview.svg"
TABLE_SUFFIXES = (".csv", ".xlsx")


class PlantFiles:
    """Files are read when first asked for, since recordings of any size may lie beside the tables."""

    def __init__(self, folder: Path, known: Mapping[str, bytes | None] | None = None) -> None:
        self.folder = folder
        self._known = dict(known or {})

    @classmethod
    def read(cls, folder: Path) -> PlantFiles:
        if folder.is_file():
            remedy = "Name the folder that holds plant.toml."
            raise InputError(Problem(str(folder), "this is a file, not a plant folder", remedy))
        if not folder.is_dir():
            remedy = f"Check the path, or make one with: plcdiag init {folder}"
            raise InputError(Problem(str(folder), "there is no such plant folder", remedy))
        return cls(folder.resolve())

    @property
    def contents(self) -> dict[str, bytes]:
        """The files read so far."""
        return {name: data for name, data in self._known.items() if data is not None}

    @property
    def known(self) -> dict[str, bytes | None]:
        """As `contents`, with None for each file that was looked for and is not there."""
        return dict(self._known)

    def changed(self, changes: Mapping[str, bytes | None]) -> PlantFiles:
        """These files with some replaced, or removed by None. Nothing is written."""
        return PlantFiles(self.folder, {**self._known, **changes})

    def get(self, name: str) -> bytes | None:
        if name not in self._known:
            self._known[name] = self._from_disk(name)
        return self._known[name]

    def table_file(self, name: str) -> str | None:
        """The file that holds a table, named with or without its ending."""
        if name.lower().endswith(TABLE_SUFFIXES):
            return name if self.get(name) is not None else None
        found = [name + suffix for suffix in TABLE_SUFFIXES if self.get(name + suffix) is not None]
        if len(found) > 1:
            remedy = "Keep one of the two, so that it is clear which is in force."
            raise InputError(Problem(found[0], f"{found[1]} holds the same table", remedy))
        return found[0] if found else None

    def table(self, name: str) -> Table | None:
        file = self.table_file(name)
        return None if file is None else parse_table(file, self.get(file) or b"")

    def digest(self, names: Iterable[str]) -> str:
        total = hashlib.sha256()
        for name in sorted(names):
            total.update(name.encode() + b"\0" + hashlib.sha256(self.get(name) or b"").digest())
        return total.hexdigest()[:12]

    def path(self, name: str) -> Path:
        """Where a file is, or would be. Letter case is ignored, as it is where most tables are saved."""
        relative = PurePosixPath(name.replace("\\", "/"))
        if relative.is_absolute() or ":" in name or "\0" in name or ".." in relative.parts:
            raise InputError(Problem(name, "this file is outside the plant folder", "Move it inside."))
        path = self.folder / relative
        if not os.path.exists(path) and os.path.isdir(path.parent):
            spelt = (other for other in path.parent.iterdir() if other.name.lower() == path.name.lower())
            return next(spelt, path)
        return path

    def _from_disk(self, name: str) -> bytes | None:
        try:
            with self.path(name).open("rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            message = f"it cannot be read ({error.strerror})"
            raise InputError(Problem(name, message, "Check its permissions.")) from None
        if len(data) > MAX_FILE_BYTES:
            message = f"it is larger than {MAX_FILE_BYTES // 2**20} MB"
            raise InputError(Problem(name, message, "Check that this is the right file."))
        return data
