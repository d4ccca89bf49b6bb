"""The types of equipment that can be added: the library's, and those of a plant's own `library` folder."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ...core.problems import InputError, Problem, errors_in
from ...core.table import Row, Table
from ...core.tags import suggest
from ..config.files import TABLE_SUFFIXES, PlantFiles

OWN_TYPES = "library"
_BUILT_IN = Path(__file__).parent / "library"
_KINDS = ("tag", "number", "tag or number", "formula")
_ROLE_COLUMNS = ("kind", "required", "default", "by_unit", "above", "description")
_ROLE_NAME = re.compile(r"[a-z][a-z0-9_]*")
_RESERVED = ("name", "and", "or", "not")
_MOST_ROLES = 200


@dataclass(frozen=True, slots=True)
class Role:
    """A name in a type's tables that stands for one of the plant's tags, or for a number."""

    name: str
    kind: str
    """`tag`, `number` or `tag or number`. A `formula` is a shorthand within the type, and is never given."""
    required: bool
    required_with: tuple[str, ...]
    """It must be given if one of these is."""
    default: str
    """A number, or arithmetic over earlier roles."""
    by_unit: Mapping[str, str]
    """The default where a bound tag has this engineering unit."""
    above: str
    """A number that is given must exceed this: a number, or arithmetic over other roles."""
    description: str
    row: int


@dataclass(frozen=True, slots=True)
class EquipmentType:
    """A folder with roles.csv, a units.csv of one row, and rule tables that read roles in place of tags."""

    name: str
    aliases: tuple[str, ...]
    description: str
    note: str
    """What to tell the engineer who has just added one."""
    roles: tuple[Role, ...]
    """Those that can be given."""
    formulas: tuple[Role, ...]
    is_own: bool
    files: PlantFiles

    def table(self, name: str) -> Table | None:
        return _table(self.files, name)

    def file(self, name: str) -> str:
        return _shown(self.files, name)


def equipment_types(plant_folder: Path | None, problems: list[Problem]) -> list[EquipmentType]:
    """A plant's own type replaces the library's of the same name. One that cannot be read adds problems."""
    found = []
    for folder in _folders(plant_folder).values():
        try:
            found.append(read_type(folder))
        except InputError as error:
            problems += error.problems
    return found


def find_type(plant_folder: Path | None, name: str) -> EquipmentType:
    folders = _folders(plant_folder)
    if _key(name) in folders:
        return read_type(folders[_key(name)])
    types = equipment_types(plant_folder, [])
    for each in types:
        if _key(name) in map(_key, each.aliases):
            return each
    alike = [each.name for each in types if name and _key(name) in each.name] or [one.name for one in types]
    remedy = suggest(name, folders, f"Use one of: {', '.join(alike)}.")
    raise InputError(Problem(name[:80] or "type", "there is no such type of equipment", remedy))


def read_type(folder: Path) -> EquipmentType:
    files, problems = PlantFiles(folder), list[Problem]()
    role_table, unit_table = _table(files, "roles"), _table(files, "units")
    if role_table is None or files.table_file("symptoms") is None:
        lacking = _shown(files, "roles.csv" if role_table is None else "symptoms.csv")
        raise InputError(Problem(lacking, "this file is missing", "A type needs its roles and its symptoms."))
    if len(role_table.cells) > _MOST_ROLES:
        raise InputError(
            Problem(role_table.file, f"there are more than {_MOST_ROLES} roles", "Split the type.")
        )
    roles: dict[str, Role] = {}
    for row in role_table.rows(problems, ["role"], _ROLE_COLUMNS):
        role = _read_role(row, roles)
        roles[role.name] = role
    about = next(unit_table.rows(problems), None) if unit_table else None
    if errors_in(problems):
        raise InputError(problems)
    return EquipmentType(
        folder.name,
        _parts(about.text("also")) if about else (),
        about.text("description") if about else "",
        about.text("note") if about else "",
        roles=tuple(role for role in roles.values() if role.kind != "formula"),
        formulas=tuple(role for role in roles.values() if role.kind == "formula"),
        is_own=folder.parent != _BUILT_IN,
        files=files,
    )


def unit_key(unit: str) -> str:
    """°F, degF and deg F are one unit."""
    return re.sub(r"degrees?|deg|[°º\s_.-]", "", unit.casefold())


def _read_role(row: Row, earlier: Mapping[str, Role]) -> Role:
    name = row.text("role", required=True).casefold()
    if name and (not _ROLE_NAME.fullmatch(name) or name in _RESERVED):
        remedy = f"Use letters, digits and _, and none of: {', '.join(_RESERVED)}."
        row.complain("role", f"'{name}' cannot be a role's name", remedy)
    elif name in earlier:
        row.complain("role", f"'{name}' is already in row {earlier[name].row}", "Rename one of them.")
    kind, required = row.choice("kind", _KINDS, "tag"), row.text("required").casefold()
    required_with = _parts(required.removeprefix("with ")) if required.startswith("with ") else ()
    for other in (other for other in required_with if other not in earlier):
        row.complain("required", f"'{other}' is not an earlier role", "Write yes, no, or: with flow.")
    pairs = [part.rpartition("=") for part in _parts(row.text("by_unit"))]
    if not all(unit and value for unit, _, value in pairs):
        row.complain("by_unit", "this cannot be read", "Write it as: °F=1.8|°C=1.")
    return Role(
        name,
        kind,
        required=not required_with and row.flag("required", False),
        required_with=required_with,
        default=row.text("default", required=kind == "formula"),
        by_unit={unit_key(unit): value.strip() for unit, _, value in pairs},
        above=row.text("above"),
        description=row.text("description"),
        row=row.row,
    )


def _folders(plant_folder: Path | None) -> dict[str, Path]:
    parents = [_BUILT_IN, *([plant_folder / OWN_TYPES] if plant_folder else [])]
    return {
        _key(folder.name): folder
        for parent in filter(Path.is_dir, parents)
        for folder in sorted(parent.iterdir())
        if folder.is_dir() and any(file.suffix.lower() in TABLE_SUFFIXES for file in folder.iterdir())
    }


def _table(files: PlantFiles, name: str) -> Table | None:
    """Its problems name the type's folder, so that they are not taken for those of the plant's tables."""
    try:
        table = files.table(name)
    except InputError as error:
        raise InputError(replace(one, file=_shown(files, one.file)) for one in error.problems) from None
    return table and replace(table, file=_shown(files, table.file))


def _shown(files: PlantFiles, name: str) -> str:
    return f"{OWN_TYPES}/{files.folder.name}/{name}"


def _parts(text: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, text.split("|"))))


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "-", name.strip().casefold())
