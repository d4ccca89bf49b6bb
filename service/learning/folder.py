"""Writes learned files into a plant folder, in force or as a draft, losing nothing that was there."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath

from ...core.problems import Refused
from ...rules.ruleset import TABLE_NAMES
from ..config import journal
from ..config.files import PlantFiles
from ..config.lock import STATE_DIR
from ..config.site import SETTINGS_FILE
from ..config.templates import Template, template_files, write_template
from .plant_tables import DIGESTS, PlantTables, digest

COPIES_FOLDER = "before-learn"
DRAFTS_FOLDER = "drafts"


class LearnedFolder:
    """Made before learning, so that a refusal comes at once. Learn from its `files`, and then write."""

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise Refused(f"{folder} is a file. Name a folder for the plant.")
        journal.recover(folder)
        self._folder = folder
        self.files = PlantFiles(folder.resolve())

    def refuse_if_edited(self) -> None:
        if edited := PlantTables(self.files).edited:
            raise Refused(
                f"{self._folder} already has {', '.join(edited.values())}. Learn into a new folder, "
                f"add --draft, or add --replace, which keeps a copy in {self._folder / COPIES_FOLDER}."
            )

    def refuse_if_new(self) -> None:
        if self.files.get(SETTINGS_FILE) is None:
            raise Refused(
                f"{self._folder} holds no plant yet, so nothing is in force there. Leave out --draft."
            )

    def write(self, changes: Mapping[str, bytes]) -> Path | None:
        """In one step, and not over a file that has changed meanwhile. Gives where the old files went."""
        old = {name: self.files.get(name) for name in changes}
        replaced = [name for name, data in changes.items() if old[name] not in (None, data)]
        if not self._folder.exists() or not any(self._folder.iterdir()):
            write_template(self._folder, Template.BLANK)
            old = {name: template_files(Template.BLANK).get(name) for name in changes}
        (self._folder / STATE_DIR).mkdir(exist_ok=True)
        with journal.tables_lock(self._folder):
            copies = self._keep_copies(replaced)
            with journal.replacing(self._folder, old, dict(changes)):
                pass
            tables = [data for name, data in changes.items() if PurePath(name).stem.casefold() in TABLE_NAMES]
            (self._folder / DIGESTS).write_text("\n".join(map(digest, tables)), "ascii")
        return copies

    def write_draft(self, changes: Mapping[str, bytes]) -> Path:
        """An earlier draft stays, since someone may have worked on it."""
        names = ("learned" if number == 1 else f"learned-{number}" for number in itertools.count(1))
        place = next(place for name in names if not (place := self._folder / DRAFTS_FOLDER / name).exists())
        _fill(place, changes)
        return place

    def _keep_copies(self, names: Sequence[str]) -> Path | None:
        if not names:
            return None
        places = (self._folder / COPIES_FOLDER / str(number) for number in itertools.count(1))
        place = next(place for place in places if not place.exists())
        _fill(place, {name: self.files.get(name) or b"" for name in names})
        return place


def _fill(folder: Path, files: Mapping[str, bytes]) -> None:
    try:
        folder.mkdir(parents=True)
        for name, data in files.items():
            (folder / name).write_bytes(data)
    except OSError as error:
        raise Refused(f"{folder} cannot be written: {error.strerror}.") from None
