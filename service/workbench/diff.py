"""What differs between two sets of tables, by row and cell, whatever the files' kinds."""

import json
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ...core.problems import InputError
from ...core.table import Table, column_key
from ...formats.tables.files import parse_table
from ..config.live_settings import KEPT_AS
from ..config.site import SETTINGS_FILE
from .table_sets import is_table, stem

Change = Literal["added", "removed", "changed"]
Cells = tuple[str, ...]

MOST_ROWS_LISTED = 500


@dataclass(frozen=True, slots=True)
class CellChange:
    column: str
    before: str
    after: str


@dataclass(frozen=True, slots=True)
class RowChange:
    change: Change
    row: int
    """In the newer file, or for a removed row in the older."""
    name: str
    """Its first cell."""
    cells: list[CellChange]


@dataclass(frozen=True, slots=True)
class TableChange:
    file: str
    change: Change
    columns_added: list[str]
    columns_removed: list[str]
    rows: list[RowChange]
    more_rows: int = 0
    note: str = ""


def compare(before: Mapping[str, bytes], after: Mapping[str, bytes]) -> list[TableChange]:
    old, new = ({stem(name): (name, data) for name, data in side.items()} for side in (before, after))
    return [
        _compared(old.get(key), new.get(key)) for key in sorted(old | new) if old.get(key) != new.get(key)
    ]


def pair_rows(old: Sequence[Cells], new: Sequence[Cells]) -> dict[int, int]:
    """For each new row that has one, its old row: an equal one, one of the same name, or a renamed one."""
    pairs: dict[int, int] = {}
    keys: tuple[Callable[[Cells], Hashable], ...] = (tuple, lambda row: row[:1], lambda row: row[1:])
    for key in keys:
        taken = set(pairs.values())
        free: dict[Hashable, deque[int]] = defaultdict(deque)
        for place, row in enumerate(old):
            if place not in taken:
                free[key(row)].append(place)
        for place, row in enumerate(new):
            if place not in pairs and (found := free.get(key(row))):
                pairs[place] = found.popleft()
    return pairs


def widened(table: Table, keys: Sequence[str]) -> list[Cells]:
    """The rows with these columns, in this order."""
    places = {column_key(name): place for place, name in enumerate(table.columns)}
    return [tuple(row[places[key]] if key in places else "" for key in keys) for row in table.cells]


def _compared(before: tuple[str, bytes] | None, after: tuple[str, bytes] | None) -> TableChange:
    file = (after or before or ("", b""))[0]
    change = "added" if before is None else "removed" if after is None else "changed"
    if file == KEPT_AS:
        rows = _section_changes(*(_sections(side[1] if side else b"{}") for side in (before, after)))
        return TableChange(SETTINGS_FILE, change, [], [], list(rows))
    if not is_table(file):
        return TableChange(file, change, [], [], [])
    try:
        old, new = (parse_table(*side) if side else Table.of(file, [], []) for side in (before, after))
    except InputError as error:
        return TableChange(file, change, [], [], [], note=f"It cannot be read: {error.problems[0].message}.")
    had, has = ({column_key(name): name for name in table.columns} for table in (old, new))
    rows = list(_row_changes(old, new, has | {key: name for key, name in had.items() if key not in has}))
    added = [name for key, name in has.items() if key not in had] if before else []
    removed = [name for key, name in had.items() if key not in has] if after else []
    note = ""
    if before and after and before[0] != file:
        note = f"It was {before[0]}."
    elif change == "changed" and not (rows or added or removed):
        note = "Only its order, comments or formatting differ."
    more = max(len(rows) - MOST_ROWS_LISTED, 0)
    return TableChange(file, change, added, removed, rows[:MOST_ROWS_LISTED], more, note)


def _sections(kept: bytes) -> dict[str, dict[str, Any]]:
    settings = json.loads(kept)
    named = {
        f"{kind}.{name}": keys
        for kind in ("devices", "loops")
        for name, keys in settings.pop(kind, {}).items()
    }
    return {"the plant": settings, **named}


def _section_changes(
    old: Mapping[str, dict[str, Any]], new: Mapping[str, dict[str, Any]]
) -> Iterator[RowChange]:
    """A section of plant.toml counts as a row, with the number 0."""

    def text(keys: Mapping[str, Any], key: str) -> str:
        value = keys.get(key, "")
        return value if isinstance(value, str) else json.dumps(value)

    for name in {**new, **old}:
        was, now = old.get(name, {}), new.get(name, {})
        cells = [
            CellChange(key, text(was, key), text(now, key))
            for key in now | was
            if was.get(key) != now.get(key)
        ]
        if cells:
            yield RowChange(
                "changed" if name in old and name in new else "added" if now else "removed", 0, name, cells
            )


def _row_changes(old: Table, new: Table, columns: Mapping[str, str]) -> Iterator[RowChange]:
    before, after, blank = widened(old, list(columns)), widened(new, list(columns)), ("",) * len(columns)
    pairs = pair_rows(before, after)

    def cells(first: Cells, second: Cells) -> list[CellChange]:
        return [
            CellChange(*one) for one in zip(columns.values(), first, second, strict=True) if one[1] != one[2]
        ]

    for place, row in enumerate(after):
        if place not in pairs:
            yield RowChange("added", new.row_numbers[place], row[0], cells(blank, row))
        elif row != before[pairs[place]]:
            yield RowChange("changed", new.row_numbers[place], row[0], cells(before[pairs[place]], row))
    for place in sorted(set(range(len(before))) - set(pairs.values())):
        yield RowChange("removed", old.row_numbers[place], old.cells[place][0], cells(before[place], blank))


def lines(changes: Sequence[TableChange]) -> Iterator[str]:
    for table in changes:
        yield f"{table.file}: {table.change}. {table.note}".rstrip()
        yield from (f"  + column {name}" for name in table.columns_added)
        yield from (f"  - column {name}" for name in table.columns_removed)
        for row in table.rows:
            if row.change == "changed":
                cells = (f"{cell.column} '{cell.before}' -> '{cell.after}'" for cell in row.cells)
                yield f"  ~ row {row.row}, {row.name}: {'; '.join(cells)}"
            else:
                cells = (f"{cell.column}={cell.before or cell.after}" for cell in row.cells)
                yield f"  {'+' if row.change == 'added' else '-'} row {row.row}: {', '.join(cells)}"
        if table.more_rows:
            yield f"  ... and {table.more_rows:,} more rows."
