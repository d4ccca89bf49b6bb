"""Tables that a command or a person has left in DIR/drafts/NAME/ for an engineer to review."""

from contextlib import suppress
from pathlib import Path

from ...core.problems import Refused
from ..config import journal
from ..config.files import PlantFiles
from .table_sets import is_table

DRAFTS_DIR = "drafts"
_MOST_DRAFTS = 20
_MOST_TABLES = 200


def left_drafts(folder: Path) -> dict[str, list[str]]:
    """Each draft's tables, by the draft's name."""
    found: dict[str, list[str]] = {}
    with suppress(OSError):
        for place in sorted(path for path in (folder / DRAFTS_DIR).iterdir() if path.is_dir())[:_MOST_DRAFTS]:
            paths = (path for path in place.rglob("*") if is_table(path.name) and path.name[0] not in ".~")
            if names := sorted(path.relative_to(place).as_posix() for path in paths):
                found[place.name] = names[:_MOST_TABLES]
    return found


def read_left_draft(folder: Path, name: str) -> dict[str, bytes] | None:
    names = left_drafts(folder).get(name)
    files = PlantFiles(folder / DRAFTS_DIR / name)
    return None if names is None else {file: files.get(file) or b"" for file in names}


def put_away(folder: Path, name: str, tables: dict[str, bytes]) -> str:
    """Moves its tables among the edits that were set aside, and returns where."""
    place = journal.set_aside(folder, {f"{DRAFTS_DIR}/{name}/{file}": data for file, data in tables.items()})
    try:
        for file in tables:
            (folder / DRAFTS_DIR / name / file).unlink(missing_ok=True)
    except OSError as error:
        raise Refused(f"The draft {name} cannot be removed ({error.strerror}).") from None
    return place.as_posix()
