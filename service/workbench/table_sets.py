"""A plant with other files: those on disk, a draft's, or a kept version's.

The files that can change while the service runs are of two kinds. The rule tables have the version that each
verdict names. The setup is the tags, the schedules, the picture and the live part of plant.toml.
"""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from ...core.problems import InputError, Problem
from ...rules.alarms.limits import TABLE_NAME as LIMITS
from ...rules.loop_health import table as watched_loops
from ...rules.redundancy.tables import LAYOUTS
from ...rules.ruleset import TABLE_NAMES as RULE_TABLES
from ...rules.symptoms.table import FAULT_COLUMNS
from ..config.files import PICTURE_FILE, TABLE_SUFFIXES, PlantFiles
from ..config.journal import Contents
from ..config.live_settings import KEPT_AS, as_kept, with_live_part
from ..config.loader import Plant, load_plant
from ..config.settings import PlantSettings
from ..config.site import SETTINGS_FILE

TAGS = "tags"
FIXED_TABLES = (*RULE_TABLES, *LAYOUTS, LIMITS, watched_loops.TABLE_NAME)
"""The rule tables that are looked for by name. units.csv may name others."""
FIRST_COLUMNS = {
    "symptoms": ("symptom", "source", "kind", "nominal", "tolerance", "min", "max", "window_s"),
    "faults": FAULT_COLUMNS,
    "decisive": ("component", "when", "wait_s", "until", "priority", "description", "action"),
    "units": ("unit", "symptoms", "faults", "prefix", "running", "confirm_s"),
    **{name: layout.required for name, layout in LAYOUTS.items()},
    LIMITS: ("tag", "kind", "limit", "deadband", "delay_s", "priority"),
    watched_loops.TABLE_NAME: watched_loops.FIRST_COLUMNS,
}
"""What a new table of each kind starts with."""
_LONGEST_NAME = 200


def is_table(name: str) -> bool:
    return name.lower().endswith(TABLE_SUFFIXES)


def stem(name: str) -> str:
    return name.rsplit(".", 1)[0] if is_table(name) else name


def spellings(names: Iterable[str]) -> list[str]:
    """Each file that could hold one of these."""
    return [
        spelling
        for name in names
        for spelling in (
            [name] if name in (SETTINGS_FILE, PICTURE_FILE) else [stem(name) + end for end in TABLE_SUFFIXES]
        )
    ]


def tables_of(plant: Plant) -> dict[str, bytes]:
    """Its rule tables."""
    return {name: plant.files.get(name) or b"" for name in plant.rule_files}


def setup_of(plant: Plant) -> dict[str, bytes]:
    return {name: plant.files.get(name) or b"" for name in plant.setup_files}


def files_of(plant: Plant) -> dict[str, bytes]:
    return setup_of(plant) | tables_of(plant)


def to_keep(setup: Mapping[str, bytes]) -> dict[str, bytes]:
    """A setup as it is kept and compared."""
    others = {name: data for name, data in setup.items() if name != SETTINGS_FILE}
    return {KEPT_AS: as_kept(setup[SETTINGS_FILE]), **others}


def from_kept(kept: Mapping[str, bytes], active: Plant) -> dict[str, bytes]:
    toml = with_live_part(setup_of(active)[SETTINGS_FILE], json.loads(kept[KEPT_AS]))
    return {SETTINGS_FILE: toml, **{name: data for name, data in kept.items() if name != KEPT_AS}}


def exactly(tables: Mapping[str, bytes]) -> dict[str, bytes | None]:
    """These rule tables, and none that merely lies in the folder."""
    return dict.fromkeys(spellings([*FIXED_TABLES, *tables])) | dict(tables)


def exact_setup(setup: Mapping[str, bytes]) -> dict[str, bytes | None]:
    return dict.fromkeys(spellings([TAGS, PICTURE_FILE, *setup])) | dict(setup)


def load_with(folder: Path, files: Contents, running: PlantSettings | None = None) -> Plant:
    """Raises InputError. A file that `files` does not mention is read from the folder."""
    return load_plant(PlantFiles(folder, files), running)


def whole(files: Mapping[str, bytes]) -> dict[str, bytes | None]:
    """A setup with its rule tables, and nothing that merely lies in the folder."""
    return exactly(files) | exact_setup(files)


def looked_for(plant: Plant) -> dict[str, bytes | None]:
    """What the folder must hold, and must not, for a start to load this plant's rule tables."""
    units = plant.rules.units
    # Units with tables of their own never read a stray faults.csv, so it may stay.
    is_spare = bool(units) and all(unit.faults_table != "faults" for unit in units)
    names = [name for name in FIXED_TABLES if not (is_spare and name in ("faults", "decisive"))]
    return dict.fromkeys(spellings([*names, *plant.rule_files])) | tables_of(plant)


def expected_on_disk(plant: Plant) -> dict[str, bytes | None]:
    """The same for the whole plant."""
    return looked_for(plant) | exact_setup(setup_of(plant))


def file_for(name: str, files: Mapping[str, bytes]) -> str:
    """The file that a table's name means. Without an ending, the one it has now, or else CSV."""
    parts = PurePosixPath(name).parts
    is_plain = name.isprintable() and not set(name) & set('\\:*?"<>|') and "/".join(parts) == name
    if not (parts and is_plain) or len(name.encode()) > _LONGEST_NAME or any(p[0] in "./" for p in parts):
        remedy = "Name a CSV or xlsx file inside the plant folder, such as faults.csv."
        raise InputError(Problem(ascii(name[:_LONGEST_NAME]), "this cannot be a table's name", remedy))
    if name.lower() in (SETTINGS_FILE, PICTURE_FILE):
        return name.lower()
    key, suffix = stem(name).lower(), name[len(stem(name)) :].lower()
    present = next((file for file in files if is_table(file) and stem(file).lower() == key), None)
    if present is not None:
        return stem(present) + suffix if suffix else present
    return (key if key in (*FIXED_TABLES, TAGS) else stem(name)) + (suffix or ".csv")
