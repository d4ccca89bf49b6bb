"""A draft named on the command line: a plant with some of its tables replaced."""

from collections.abc import Sequence
from pathlib import Path

from ...core.problems import InputError, Problem
from ...formats.tables.files import MOST_BYTES
from ..config.files import TABLE_SUFFIXES, PlantFiles
from ..config.loader import Plant, load_plant


def load_draft(active: Plant, given: Sequence[str]) -> Plant:
    """Each of `given` is a plant folder, a folder of tables, a table's file, or TABLE=FILE."""
    if len(given) == 1 and (Path(given[0]) / "plant.toml").is_file():
        return _loaded(PlantFiles.read(Path(given[0])))
    changes: dict[str, bytes | None] = {}
    named: dict[str, list[str]] = {}
    for text in given:
        table, path = text.split("=", 1) if "=" in text and not Path(text).exists() else ("", text)
        paths = [Path(path)]
        if Path(path).is_dir():
            paths = [p for p in sorted(Path(path).iterdir()) if p.suffix.lower() in TABLE_SUFFIXES]
            paths = [p for p in paths if p.stat().st_size <= MOST_BYTES]
        named[text] = []
        for file in paths:
            stem = Path(table).stem if table.lower().endswith(TABLE_SUFFIXES) else table or file.stem
            stem = stem if active.files.table_file(stem) and stem in _stems(active) else stem.lower()
            suffix = ".xlsx" if file.suffix.lower() == ".xlsx" else ".csv"
            changes |= {stem + other: None for other in TABLE_SUFFIXES}
            changes[stem + suffix] = read_small(file)
            named[text].append(stem)
    draft = _loaded(active.files.changed(changes))
    for text, stems in named.items():
        if _stems(draft).isdisjoint(stems):
            tables = ", ".join(sorted(_stems(draft)))
            remedy = f"Say which table it replaces, as in --draft faults=FILE. The tables are: {tables}."
            raise InputError(Problem(text, "the plant has no table of this name", remedy))
    return draft


def read_small(path: Path) -> bytes:
    """A table's bytes, or just enough more for its parser to refuse it."""
    try:
        with path.open("rb") as file:
            return file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(
            Problem(str(path), f"the file cannot be read ({error.strerror})", "Check the path.")
        ) from None


def _stems(plant: Plant) -> set[str]:
    return {"tags", *(name.rsplit(".", 1)[0] for name in plant.rule_files)}


def _loaded(files: PlantFiles) -> Plant:
    try:
        return load_plant(files)
    except InputError as error:
        raise InputError(
            Problem(f"draft {p.file}", p.message, p.remedy, p.row, p.column, p.severity)
            for p in error.problems
        ) from None
