"""A plant's tables, read from CSV or xlsx as people save them, and written back."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath

from ...core.numerals import decimal_marks, parse_number
from ...core.problems import InputError, Problem
from ...core.table import Table, column_key
from .delimited import SEPARATORS, declared_separator, doubtful_point, table_separator
from .text import decode_text, tidy
from .workbook import NO_RESULT, Workbook, is_workbook

MOST_BYTES = 32 * 2**20
MOST_ROWS = 200_000
MOST_COLUMNS = 2_000
MOST_CELLS = 5_000_000

_MOST_PROBLEMS = 50
_ROWS_SAMPLED = 40
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_GUARDED = re.compile(r"'(?='*\s*(?:[=+\-@#]|```)|'*[\t\r])")
_QUOTED_FORMULA = re.compile(r'="([^"]*)"')
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!", NO_RESULT}

_Rows = list[tuple[int, list[str]]]


def parse_table(name: str, data: bytes) -> Table:
    """Raises InputError. Titles above the header, comments and empty rows and columns are left out."""
    if len(data) > MOST_BYTES:
        raise InputError(
            Problem(name, f"a table may have {MOST_BYTES // 2**20} MB at most", "Split the plant.")
        )
    warnings: list[Problem] = []
    separator = ""
    if is_workbook(name, data):
        rows = _sheet_rows(name, data, warnings)
    else:
        text = decode_text(name, data, warnings)
        separator = table_separator(text)
        rows = _filled(name, _text_rows(name, text, separator))
    if not rows:
        raise InputError(Problem(name, "the file is empty", "Its first row must name the columns."))
    first = _header_place(rows)
    header_row, header = rows[first]
    body = [(number, cells) for number, cells in rows[first + 1 :] if cells != header]
    if body and _is_total(body[-1][1]):
        warnings.append(
            Problem(name, "a row of totals is left out", "Delete it.", body.pop()[0], severity="warning")
        )
    if len(body) * len(header) > MOST_CELLS:
        raise _too_large(name, header_row)
    if problems := list(_faults_of_shape(name, header_row, header, body, separator))[:_MOST_PROBLEMS]:
        raise InputError(problems)
    kept = [place for place, column in enumerate(header) if column]
    for place in (place for place, column in enumerate(header) if not column):
        if any(place < len(cells) and cells[place] for _, cells in body):
            message = f"column {place + 1} has no name and is not used"
            warnings.append(Problem(name, message, "Name it or delete it.", header_row, severity="warning"))
    cells = [tuple(unguard(row[place]) if place < len(row) else "" for place in kept) for _, row in body]
    distinct = list(dict.fromkeys(cell for row in cells for cell in row))
    if doubt := doubtful_point(separator, distinct):
        remedy = "Leave it out if it parts thousands, or else add a zero at the end."
        warnings.append(Problem(name, doubt, remedy, severity="warning"))
    marks = decimal_marks(distinct)
    return Table(
        name,
        tuple(unguard(header[place]) for place in kept),
        cells,
        [number for number, _ in body],
        header_row,
        decimal=marks.pop() if len(marks) == 1 else "",
        warnings=tuple(warnings),
    )


def render_table(name: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """The file's bytes, as xlsx if `name` ends so and as CSV otherwise. `parse_table` reads them back."""
    texts = [["" if cell is None else str(cell) for cell in row] for row in (columns, *rows)]
    if name.lower().endswith(".xlsx"):
        return _render_workbook(name, texts)
    out = io.StringIO()
    guarded = [
        [safe_cell(cell) if _FORMULA.match(cell) else _guard_comment(cell) for cell in row] for row in texts
    ]
    # The header must show which separator is meant: one column has no comma, and a name may hold a rival.
    unclear = len(columns) == 1 or any(
        mark in column for column in columns for mark in SEPARATORS if mark != ","
    )
    quoting = csv.QUOTE_ALL if unclear else csv.QUOTE_MINIMAL
    csv.writer(out, lineterminator="\n", quoting=quoting).writerows(guarded)
    text = out.getvalue()
    # Without the mark, Excel shows °C as Â°C.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def safe_cell(text: str) -> str:
    """Text for a CSV cell that a spreadsheet will not run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _guard_comment(text: str) -> str:
    return f"'{text}" if text.lstrip("'").lstrip().startswith(("#", "```")) else text


def unguard(cell: str) -> str:
    """The text that `safe_cell`, or a formula such as ="007", protects."""
    if cell.startswith("="):
        quoted = _QUOTED_FORMULA.fullmatch(cell)
        return quoted[1] if quoted else cell
    return cell[1:] if cell.startswith("'") and _GUARDED.match(cell) else cell


def _text_rows(name: str, text: str, separator: str) -> Iterator[list[str]]:
    if (place := text.find("\0")) >= 0:
        remedy = "The file may be damaged. Type the row again, or take an earlier copy."
        raise InputError(Problem(name, "this row holds a NUL byte", remedy, text.count("\n", 0, place) + 1))
    lines = text.split("\n")
    if declared_separator(lines[0]):
        lines[0] = ""
    # The last line is only ever reached inside a cell if a quotation mark was left open.
    reader = csv.reader([*(line + "\n" for line in lines), "\0"], delimiter=separator, skipinitialspace=True)
    number = 0
    remedy = 'Close the quotation mark, or write it twice ("") if it is part of the text.'
    try:
        for number, row in enumerate(reader, 1):
            if row == ["\0"]:
                return
            if row and row[-1].endswith("\0"):
                raise InputError(Problem(name, "a quotation mark is never closed", remedy, number))
            yield row
    except csv.Error:
        raise InputError(Problem(name, "a cell is too long", remedy, number + 1)) from None


def _sheet_rows(name: str, data: bytes, warnings: list[Problem]) -> _Rows:
    book = Workbook(name, io.BytesIO(data), most_bytes=4 * MOST_BYTES, most_cells=MOST_CELLS)
    own = [sheet for sheet in book.sheets if column_key(sheet) == column_key(PurePath(name).stem)]
    sheets = own or book.sheets
    for place, sheet in enumerate(sheets):
        if rows := _filled(name, book.rows(sheet)):
            if any(any(any(row) for row in book.rows(other)) for other in sheets[place + 1 :]):
                remedy = f"Name the sheet that holds the table '{PurePath(name).stem}'."
                warnings.append(
                    Problem(name, f"only the sheet '{sheet}' is read", remedy, severity="warning")
                )
            return rows
    return []


def _filled(name: str, rows: Iterable[list[str]]) -> _Rows:
    filled: _Rows = []
    seen: dict[str, str] = {}  # a long table repeats most of its cells
    for number, row in enumerate(rows, 1):
        if not any(row):
            continue
        cells = [seen.get(cell) or seen.setdefault(cell, tidy(cell)) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > MOST_COLUMNS or len(filled) > MOST_ROWS:
            raise _too_large(name, number)
        if cells and not _is_comment(cells):
            filled.append((number, cells))
    return filled


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or (cells[0].startswith(("#", "```")) and len(cells) == 1)


def _is_total(cells: list[str]) -> bool:
    numbers = [cell for cell in cells[1:] if cell]
    return (
        cells[0].casefold() in ("total", "totals", "sum") and bool(numbers) and all(map(_is_number, numbers))
    )


def _header_place(rows: _Rows) -> int:
    """The first row that is not a title: one much narrower than the table, or set off above a wider one."""
    counts = [sum(map(bool, cells)) for _, cells in rows[:_ROWS_SAMPLED]]
    widest = max(range(len(counts)), key=counts.__getitem__)
    if any(_is_number(cell) for cell in rows[widest][1]):
        widest = max((p for p in range(widest) if counts[p] > 1), key=counts.__getitem__, default=widest)
    for place in range(widest):
        set_off = rows[widest][0] - rows[place][0] > widest - place
        if counts[place] * 2 > counts[widest] and not (set_off and counts[place] <= 2):
            return place
    return widest


def _is_number(cell: str) -> bool:
    return parse_number(cell, ".", trust=True) is not None


def _faults_of_shape(
    name: str, header_row: int, header: list[str], body: _Rows, separator: str
) -> Iterator[Problem]:
    seen: set[str] = set()
    for column in filter(None, header):
        if column_key(column) in seen:
            yield Problem(name, "two columns have this name", "Rename or delete one.", header_row, column)
        seen.add(column_key(column))
    for number, cells in body:
        if len(cells) > len(header):
            message = f"the row has {len(cells)} cells and the header {len(header)}"
            quote = f"Put quotation marks round a cell that contains '{separator}', or name the column."
            yield Problem(name, message, quote if separator else "Name the column, or clear it.", number)
        elif not _SPREADSHEET_ERRORS.isdisjoint(cells):
            column, cell = next(
                pair for pair in zip(header, cells, strict=False) if pair[1] in _SPREADSHEET_ERRORS
            )
            message = (
                "a formula with no saved result" if cell == NO_RESULT else f"the spreadsheet error {cell}"
            )
            yield Problem(name, f"this cell holds {message}", "Type the value itself.", number, column)


def _too_large(name: str, row: int) -> InputError:
    message = (
        f"a table may have {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells at most"
    )
    return InputError(Problem(name, message, "Split the plant.", row))


def _render_workbook(name: str, rows: list[list[str]]) -> bytes:
    from openpyxl import Workbook as NewWorkbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = NewWorkbook(write_only=True)
    sheet = book.create_sheet(re.sub(r"[^\w -]", "_", PurePath(name).stem)[:31] or "table")
    sheet.freeze_panes = "A2"

    def typed(text: str) -> object:
        if _NUMBER.fullmatch(text) and f"{float(text):.15g}" == text and text != "-0":
            return float(text)
        text = ILLEGAL_CHARACTERS_RE.sub(" ", text)
        cell = WriteOnlyCell(sheet, f"'{text}" if unguard(text) != text else _guard_comment(text))
        cell.data_type = "s"
        return cell

    for row in rows:
        sheet.append([typed(text) if text else None for text in row])
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()
