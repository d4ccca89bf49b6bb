"""A grid, saved into the file that it came from.

The file keeps its kind, separator, line ends, titles, comments, unnamed columns and other sheets.
"""

import base64
import csv
import io
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...core.problems import InputError, Problem
from ...core.table import Table, column_key
from ...formats.tables.delimited import table_separator
from ...formats.tables.files import parse_table, render_table
from ...formats.tables.text import decode_text, marked_encoding, tidy
from ...formats.tables.workbook import is_workbook
from .diff import Cells, pair_rows, widened
from .table_sets import is_table

log = logging.getLogger(__name__)

_MOST_CELLS_EDITED_IN_PLACE = 500_000


@dataclass(frozen=True, slots=True)
class Saved:
    data: bytes
    row_numbers: list[int | None]
    """Where each row of the grid is in the file. An empty one is left out."""
    warnings: list[Problem]


class _NoRoom(Exception):
    """The file cannot take the grid as it is laid out."""


def as_grids(files: Mapping[str, bytes]) -> dict[str, dict[str, Any]]:
    """The tables among these files as a draft holds them in JSON. Saved unedited, each is its file again."""
    tables = [parse_table(name, data) for name, data in files.items() if is_table(name)]
    return {
        table.file: {
            "columns": table.columns,
            "rows": list(table.cells),
            "saved_into": base64.b64encode(files[table.file]).decode(),
        }
        for table in tables
    }


def save_grid(name: str, old: bytes | None, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> Saved:
    """Raises InputError for a grid that would not read back as it is."""
    header = tuple(map(_cleaned, columns))
    given = [tuple(map(_cleaned, row)) + ("",) * (len(header) - len(row)) for row in rows]
    _check_shape(name, header, given)
    grid = Table(name, header, [row for row in given if any(row)], ())
    warnings: list[Problem] = []
    try:
        data = _in_place(name, old, grid, warnings) if old is not None else None
    except (_NoRoom, InputError, csv.Error):
        data = None
    table = data and _read_back(data, grid)
    if not (data and table):
        data = render_table(name, header, grid.cells)
        table = _read_back(data, grid)
        warnings = [_warning(name, "the file is written afresh, with the table alone")] * (old is not None)
    if not table:
        parse_table(name, data)
        remedy = "Remove any row that repeats the header or holds totals."
        raise InputError(Problem(name, "this table would not read back as it was entered", remedy))
    numbers = iter(table.row_numbers)
    return Saved(data, [next(numbers) if any(row) else None for row in given], warnings)


def _cleaned(cell: str) -> str:
    return tidy(re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", re.sub(r"\r\n?", "\n", cell)))


def _check_shape(name: str, header: Cells, rows: Sequence[Cells]) -> None:
    if not header or not all(header):
        raise InputError(Problem(name, "a column has no name", "Name it, or remove it.", 1))
    keys = [column_key(column) for column in header]
    if len(set(keys)) < len(keys):
        twice = next(column for column, key in zip(header, keys, strict=True) if keys.count(key) > 1)
        raise InputError(Problem(name, "two columns have this name", "Rename or remove one.", 1, twice))
    for number, row in enumerate(rows, 2):
        if len(row) > len(header):
            message = f"the row has {len(row)} cells and the header {len(header)}"
            raise InputError(Problem(name, message, "Give each cell a column.", number))


def _read_back(data: bytes, grid: Table) -> Table | None:
    try:
        table = parse_table(grid.file, data)
    except InputError:
        return None
    return table if (table.columns, list(table.cells)) == (grid.columns, grid.cells) else None


def _warning(name: str, message: str) -> Problem:
    return Problem(name, message, "The file as it is now stays in the list of versions.", severity="warning")


def _in_place(name: str, old: bytes, grid: Table, warnings: list[Problem]) -> bytes:
    table = parse_table(name, old)
    if (table.columns, list(table.cells)) == (grid.columns, grid.cells):
        return old
    return (
        _into_workbook(old, table, grid, warnings) if is_workbook(name, old) else _into_text(old, table, grid)
    )


def _merged(
    raw: Sequence[list[Any]], table: Table, grid: Table, written: Sequence[Sequence[Any]]
) -> Iterator[tuple[int | None, list[Any]]]:
    """The new file's rows, each with its place in `raw` if it is unchanged.

    `written` is the grid's header and rows as this kind of file spells them.
    """
    head = table.header_row - 1
    named = [place for place, cell in enumerate(raw[head]) if cell is not None and tidy(str(cell))]
    if len(named) != len(table.columns):
        raise _NoRoom
    keys = [column_key(column) for column in grid.columns]
    was = dict(zip(map(column_key, table.columns), named, strict=True))
    lines = [number - 1 for number in table.row_numbers]
    width = max(len(raw[line]) for line in (head, *lines))
    # For each column of the new file: where it was in the old one, and where it is in the grid.
    layout: list[tuple[int | None, int | None]] = [(was.get(key), place) for place, key in enumerate(keys)]
    for place in sorted(set(range(width)) - set(named)):
        if place < named[-1] or any(raw[line][place : place + 1] not in ([], [""], [None]) for line in lines):
            layout.insert(place, (place, None))
    is_same_layout = [old for old, _ in layout] == list(range(len(layout))) and len(keys) == len(named)

    def row(
        line: int | None, before: Cells | None, after: Cells, spelt: Sequence[Any]
    ) -> tuple[int | None, list[Any]]:
        if line is not None and is_same_layout and before == after:
            return line, raw[line]
        kept = dict(enumerate(raw[line] if line is not None else []))
        return None, [
            kept.get(-1 if old is None else old)
            if new is None or (before and old is not None and before[new] == after[new])
            else spelt[new]
            for old, new in layout
        ]

    yield from enumerate(raw[:head])
    names = dict(zip(was, table.columns, strict=True))
    yield row(head, tuple(names.get(key, "") for key in keys), grid.columns, written[0])
    before = widened(table, keys)
    pairs = pair_rows(before, grid.cells)
    # A comment stays above the row that followed it.
    between = sorted(set(range(head + 1, len(raw))) - set(lines), reverse=True)
    for place, cells in enumerate(grid.cells):
        old = pairs.get(place)
        while old is not None and between and between[-1] < lines[old]:
            yield between[-1], raw[between.pop()]
        yield row(*((None, None) if old is None else (lines[old], before[old])), cells, written[place + 1])
    yield from ((line, raw[line]) for line in reversed(between))


def _into_text(old: bytes, table: Table, grid: Table) -> bytes:
    text = decode_text(table.file, old)
    lines, separator = text.rstrip("\n").split("\n"), table_separator(text)
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    raw, texts, read = [], [], 0
    for cells in reader:
        raw.append(cells)
        texts.append("\n".join(lines[read : reader.line_num]) + "\n")
        read = reader.line_num
    plain = render_table("plain.csv", grid.columns, grid.cells).decode("utf-8-sig")
    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, lineterminator="\n")
    for line, cells in _merged(raw, table, grid, list(csv.reader(io.StringIO(plain)))):
        if line is None:
            writer.writerow(cells)
        else:
            out.write(texts[line])
    text = out.getvalue()
    if b"\r\n" in old.replace(b"\0", b""):
        text = text.replace("\n", "\r\n")
    if marked := marked_encoding(table.file, old):
        return text.encode(marked.name)
    # A code page gives way to UTF-8, which Excel knows by its mark.
    is_utf8 = not old.isascii() and old.decode("utf-8", "ignore").encode() == old
    return text.encode("utf-8" if is_utf8 or text.isascii() else "utf-8-sig")


def _into_workbook(old: bytes, table: Table, grid: Table, warnings: list[Problem]) -> bytes:
    from openpyxl import load_workbook

    def sheets(data: bytes, **options: bool) -> Any:
        return load_workbook(io.BytesIO(data), **options)

    try:
        formulas = _count_formulas(sheets(old, read_only=True))
        # A formula's result would not be saved, and the table could not be read again.
        book = sheets(old, data_only=True)
        plain = sheets(render_table(table.file, grid.columns, grid.cells)).worksheets[0]
        sheet = _sheet_with(book.worksheets, table)
        raw = [list(row) for row in sheet.iter_rows(min_row=1, min_col=1, values_only=True)]
        written = list(plain.iter_rows(max_col=len(grid.columns), values_only=True))
        rows = [cells for _, cells in _merged(raw, table, grid, written)]
        for number in range(max(len(raw), len(rows))):
            was, now = (dict(enumerate(side[number] if number < len(side) else [])) for side in (raw, rows))
            for place in (place for place in was | now if was.get(place) != now.get(place)):
                cell = sheet.cell(number + 1, place + 1)
                cell.value = now.get(place)
                if isinstance(cell.value, str):
                    cell.data_type = "s"
        out = io.BytesIO()
        book.save(out)
    except Exception as error:
        # openpyxl has no error type of its own for what it cannot keep, such as merged cells that move.
        log.debug("%s cannot be edited in place: %r", table.file, error)
        raise _NoRoom from None
    if formulas:
        warnings.append(_warning(table.file, f"the workbook's formulas ({formulas}) become their values"))
    if any(part in old for part in (b"xl/charts/", b"xl/media/")):
        warnings.append(_warning(table.file, "the workbook's charts and pictures may be lost"))
    return out.getvalue()


def _count_formulas(book: Any) -> int:
    formulas = cells = 0
    for row in (row for sheet in book.worksheets for row in sheet.iter_rows()):
        formulas += sum(cell.data_type == "f" for cell in row)
        cells += len(row) + 1
        if cells > _MOST_CELLS_EDITED_IN_PLACE:
            raise _NoRoom
    return formulas


def _sheet_with(sheets: Sequence[Any], table: Table) -> Any:
    """As the reader chooses: the sheet that is named after the table, or else the first with its header."""
    own = column_key(table.file.rsplit("/", 1)[-1].rsplit(".", 1)[0])
    for sheet in sorted(sheets, key=lambda sheet: column_key(sheet.title) != own):
        for row in sheet.iter_rows(min_row=table.header_row, max_row=table.header_row, values_only=True):
            if table.columns[0] in (tidy(str(cell)) for cell in row):
                return sheet
    raise _NoRoom
