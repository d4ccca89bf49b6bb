"""Adding a piece of equipment to a plant: which of its files change, and how."""

import csv
import io
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from ...core.problems import InputError, Problem
from ...core.table import Table, column_key
from ...core.text import listed
from ...formats.tables.files import parse_table, render_table
from ...formats.tables.text import decode_text
from ...rules.ruleset import DEFAULT_UNIT
from ..config.files import PlantFiles
from ..config.loader import Plant, load_plant
from ..workbench.saving import save_grid
from .binding import Binding
from .catalogue import EquipmentType
from .tables import BoundTable, BoundTables, Cells, bind_tables

FOLDER = "equipment"
_NAME = re.compile(r"\w(?:[\w .+/#-]{0,58}\w)?")
_UNSAFE_IN_A_COMMENT = re.compile(r'"|,\s*[=+\-@]')
"""Unquoted, it would open a quotation, or be a cell that a spreadsheet runs."""
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(?:com|lpt)\d", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Addition:
    name: str
    changes: dict[str, bytes]
    """By file name. The plant loads with them."""
    faults: list[tuple[str, str]]
    """Each fault that it can name, with its description."""
    notes: list[str]
    """What was assumed, what it cannot name for lack of roles, and what to do next."""


def add_equipment(
    plant: Plant,
    kind: EquipmentType,
    name: str,
    roles: Mapping[str, str],
    *,
    new_tags: bool = False,
    replace_existing: bool = False,
) -> Addition:
    """Writes nothing. Raises InputError; a problem about a role has the type as its file, the role as column.

    With `new_tags`, a name that is no tag yet is added to the tag table, without an address.
    """
    name, files = name.strip(), plant.files
    folder = _folder_for(plant, name, replace_existing)
    binding = Binding(kind, name, roles, plant.tags, new_tags=new_tags)
    bound = bind_tables(kind, binding)
    spare = [role.name for role in kind.roles if role.name not in {*binding.given, *binding.assumed}]
    if not bound.in_force.symptoms:
        tags = [role.name for role in kind.roles if role.name in spare and role.kind == "tag"]
        remedy = f"Give some of: {', '.join(tags)}."
        raise InputError(Problem(kind.name, "nothing can be diagnosed with these roles alone", remedy))

    given = " ".join(f"{role}={text}" for role, text in (binding.given | binding.assumed).items())
    heading = f"{name}, added from the type {kind.name} with: {given}"
    paths = {
        table: files.table_file(f"{folder}/{table}") or f"{folder}/{table}.csv" for table in bound.tables
    }
    changes = {
        paths[table]: _rendered(paths[table], kind, each, heading) for table, each in bound.tables.items()
    }
    unit = {"unit": name, **{table: f"{folder}/{table}" for table in bound.tables}, **bound.unit}
    changes |= _with_rows(files, "units", [unit])
    if binding.new_tags:
        changes |= _with_rows(files, "tags", [{"tag": tag} for tag in binding.new_tags])
    try:
        load_plant(files.changed(changes))
    except InputError as error:
        sources = {paths[table]: each for table, each in bound.tables.items()}
        raise InputError(_in_the_type(one, sources, changes) for one in error.problems) from None
    return Addition(name, changes, _faults(bound), _notes(kind, binding, bound, spare))


def _folder_for(plant: Plant, name: str, replace_existing: bool) -> str:
    """Refuses a name that is taken. Tables that no unit uses any more are left as they are."""
    if not _NAME.fullmatch(name):
        remedy = "Use up to 60 letters, digits, spaces and dashes, such as P-101."
        raise InputError(Problem(ascii(name[:80]), "this cannot be a name for equipment", remedy))
    table = plant.files.table("units")
    taken = {row.text("unit"): row.text("symptoms") for row in table.rows([])} if table else {}
    if plant.files.table_file("symptoms"):
        taken.setdefault(DEFAULT_UNIT, "")
    for other, symptoms in taken.items():
        if other.casefold() == name.casefold():
            was_added = other == name and symptoms.startswith(f"{FOLDER}/")
            if was_added and replace_existing:
                return symptoms.rpartition("/")[0]
            remedy = "Choose another name" + (", or replace it with --replace." if was_added else ".")
            raise InputError(Problem(name, "the plant already has a unit of this name", remedy))
    stem = re.sub(r"[^\w-]+", "_", name) + "_" * bool(_WINDOWS_DEVICES.fullmatch(name))
    folder, number = f"{FOLDER}/{stem}", 1
    while plant.files.path(folder).exists() or plant.files.table_file(f"{folder}/symptoms"):
        number += 1
        folder = f"{FOLDER}/{stem}-{number}"
    return folder


def _with_rows(files: PlantFiles, name: str, added: Sequence[Cells]) -> dict[str, bytes]:
    """A table with more rows, each in place of any that has its first cell. Comments and layout stay."""
    file, key = files.table_file(name) or f"{name}.csv", next(iter(added[0]))
    table = files.table(name) or Table.of(file, [], [])
    keys = [column_key(column) for column in table.columns]
    new_columns = [column for column in added[0] if column not in keys]
    rows = [dict(zip(keys, cells, strict=True)) for cells in table.cells]
    rows = {row.get(key) or place: row for place, row in enumerate(rows)} | {row[key]: row for row in added}
    grid = [[row.get(column, "") for column in (*keys, *new_columns)] for row in rows.values()]
    return {file: save_grid(file, files.get(file), [*table.columns, *new_columns], grid).data}


def _rendered(file: str, kind: EquipmentType, table: BoundTable, heading: str) -> bytes:
    """With the type's comments: those above the header, and those above each row that is kept."""
    rows = [[cells.get(column, "") for column in table.columns] for cells in table.rows.values()]
    data = render_table(file, table.columns, rows)
    if not file.lower().endswith(".csv"):
        return data
    comments, out = _comments(kind, table.source), io.StringIO()
    writer = csv.writer(out, lineterminator="\n")

    def comment(lines: Iterable[str]) -> None:
        for line in lines:
            if _UNSAFE_IN_A_COMMENT.search(line):
                writer.writerow([line])
            else:
                out.write(f"{line}\n")

    comment(f"# {line}" for line in textwrap.wrap(heading, 110, break_on_hyphens=False))
    numbers = [table.source.header_row if table.source else 0, *table.rows]
    for number, cells in zip(numbers, csv.reader(io.StringIO(data.decode("utf-8-sig"))), strict=True):
        comment(comments.get(number, ()))
        writer.writerow(cells)
    text = out.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _comments(kind: EquipmentType, table: Table | None) -> dict[int, list[str]]:
    """By the number of the row that follows them."""
    file = table.file.rpartition("/")[2] if table else ""
    if table is None or not file.lower().endswith(".csv"):
        return {}
    lines = decode_text(file, kind.files.get(file) or b"").split("\n")
    found: dict[int, list[str]] = {}
    for number in (table.header_row, *table.row_numbers):
        first = number - 1
        while first and lines[first - 1].lstrip('"').startswith("# "):
            first -= 1
        found[number] = [
            re.sub(r'^"|"[,;\t]*$|[,;\t]{2,}$', "", line.strip()) for line in lines[first : number - 1]
        ]
    return found


def _in_the_type(
    problem: Problem, sources: Mapping[str, BoundTable], changes: Mapping[str, bytes]
) -> Problem:
    """The file that a problem names has not been written, so it is told at the type's row."""
    table = sources.get(problem.file)
    if table is None or table.source is None:
        return problem
    written = parse_table(problem.file, changes[problem.file])
    rows = dict(zip(written.row_numbers, table.rows, strict=True))
    return replace(problem, file=table.source.file, row=rows.get(problem.row or 0))


def _faults(bound: BoundTables) -> list[tuple[str, str]]:
    found: dict[str, str] = {}
    for cells in (*bound.tables["decisive"].rows.values(), *bound.tables["faults"].rows.values()):
        if name := cells.get("fault") or cells.get("component"):
            found.setdefault(name, cells.get("description", ""))
    return list(found.items())


def _notes(kind: EquipmentType, binding: Binding, bound: BoundTables, spare: Iterable[str]) -> list[str]:
    notes = [
        f"Assumed {role.name}={binding.assumed[role.name]}. {role.description}".rstrip()
        for role in kind.roles
        if role.name in binding.assumed
    ]
    if unnamed := [binding.words(name) for name in bound.in_force.unnamed]:
        notes.append(f"It cannot name {listed(unnamed, 'or', most=12)}. Roles not given: {', '.join(spare)}.")
    if binding.new_tags:
        notes.append(f"These tags are new, and have no address yet: {listed(binding.new_tags, most=12)}.")
    return [*notes, binding.words(kind.note)] if kind.note else notes
