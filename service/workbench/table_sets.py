"""A plant with other rule tables: those on disk, a draft's, or a kept version's."""

from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from ...core.problems import InputError, Problem
from ...rules.alarms.limits import TABLE_NAME as LIMITS
from ...rules.redundancy.tables import LAYOUTS
from ...rules.ruleset import TABLE_NAMES as RULE_TABLES
from ...rules.symptoms.table import FAULT_COLUMNS
from ..config.files import TABLE_SUFFIXES, PlantFiles
from ..config.journal import Contents
from ..config.loader import Plant, load_plant

FIXED_TABLES = (*RULE_TABLES, *LAYOUTS, LIMITS)
"""Those that are looked for by name. units.csv may name others."""
FIRST_COLUMNS = {
    "symptoms": ("symptom", "source", "kind", "nominal", "tolerance", "min", "max", "window_s"),
    "faults": FAULT_COLUMNS,
    "units": ("unit", "symptoms", "faults", "prefix", "running", "confirm_s"),
    **{name: layout.required for name, layout in LAYOUTS.items()},
    LIMITS: ("tag", "kind", "limit", "deadband", "delay_s", "priority"),
}
"""What a new table of each kind starts with."""
_LONGEST_NAME = 200


def stem(name: str) -> str:
    return name.rsplit(".", 1)[0] if name.lower().endswith(TABLE_SUFFIXES) else name


def spellings(names: Iterable[str]) -> list[str]:
    """Each file that could hold one of these tables."""
    return [stem(name) + suffix for name in names for suffix in TABLE_SUFFIXES]


def tables_of(plant: Plant) -> dict[str, bytes]:
    return {name: plant.files.get(name) or b"" for name in plant.rule_files}


def restart_files(plant: Plant) -> dict[str, bytes | None]:
    """plant.toml, the tags and the schedules, as they were loaded."""
    tables = set(spellings([*FIXED_TABLES, *plant.rule_files]))
    return {name: data for name, data in plant.files.known.items() if name not in tables}


def exactly(tables: Mapping[str, bytes]) -> dict[str, bytes | None]:
    """These tables, and none that merely lies in the folder."""
    return dict.fromkeys(spellings([*FIXED_TABLES, *tables])) | dict(tables)


def load_with(folder: Path, fixed: Contents, tables: Contents) -> Plant:
    """Raises InputError. A file that neither holds is read from the folder."""
    return load_plant(PlantFiles(folder, {**tables, **fixed}))


def looked_for(plant: Plant) -> dict[str, bytes | None]:
    """What the folder must hold, and must not, for a start to load this plant's rule tables."""
    units = plant.rules.units
    # Units with tables of their own never read a stray faults.csv, so it may stay.
    is_spare = bool(units) and all(unit.faults_table != "faults" for unit in units)
    names = [name for name in FIXED_TABLES if not (is_spare and name == "faults")]
    return dict.fromkeys(spellings([*names, *plant.rule_files])) | tables_of(plant)


def file_for(name: str, tables: Mapping[str, bytes], fixed: Contents) -> str:
    """The file that a table's name means. Without an ending, the one it has now, or else CSV."""
    parts = PurePosixPath(name).parts
    is_plain = name.isprintable() and not set(name) & set('\\:*?"<>|') and "/".join(parts) == name
    if not (parts and is_plain) or len(name.encode()) > _LONGEST_NAME or any(p[0] in "./" for p in parts):
        remedy = "Name a CSV or xlsx file inside the plant folder, such as faults.csv."
        raise InputError(Problem(ascii(name[:_LONGEST_NAME]), "this cannot be a table's name", remedy))
    key, suffix = stem(name).lower(), name[len(stem(name)) :].lower()
    if key in {stem(other).lower() for other in fixed} or name.lower() in fixed:
        remedy = "Edit the file in the plant folder, and restart the service."
        raise InputError(Problem(name, "this is not a rule table", remedy))
    present = next((file for file in tables if stem(file).lower() == key), None)
    if present is not None:
        return stem(present) + suffix if suffix else present
    return (key if key in FIXED_TABLES else stem(name)) + (suffix or ".csv")
