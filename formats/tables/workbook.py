"""Rows of text from an xlsx workbook, within limits that a small hostile file cannot get round."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import IO, Any

from ...core.problems import InputError, Problem

MOST_ROWS = 1_048_576
NO_RESULT = "#FORMULA!"
"""Stands for a formula whose result was never saved."""

_MOST_PARTS = 2000
_MOST_BYTES_LOADED_WHOLE = 32 * 2**20
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def is_workbook(name: str, head: bytes) -> bool:
    """Goes by content, since exports are often given the wrong extension."""
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        message = "this is an old Excel file (xls), or one with a password"
        raise InputError(Problem(name, message, "Save it as xlsx or CSV, without a password."))
    return head.startswith(b"PK\x03\x04")


class Workbook:
    def __init__(self, name: str, file: IO[bytes], *, most_bytes: int, most_cells: int) -> None:
        from openpyxl import load_workbook

        self._name = name
        self._most_cells = most_cells
        try:
            has_formulas = self._inspect(file, most_bytes)
            with warnings.catch_warnings(action="ignore"):
                self._values = load_workbook(file, read_only=True, data_only=True, keep_links=False)
                self._formulas = (
                    load_workbook(file, read_only=True, keep_links=False) if has_formulas else None
                )
            self.sheets = [sheet.title for sheet in self._values.worksheets if sheet.sheet_state == "visible"]
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever a damaged part makes its parsers raise
            raise self._damaged(error) from None

    def height(self, sheet: str) -> int:
        """The number of rows that the sheet claims, or 0."""
        return self._values[sheet].max_row or 0

    def rows(self, sheet: str) -> Iterator[list[str]]:
        """Every row from the first, the empty ones too."""
        cells = 0
        try:
            formulas = _cells(self._formulas[sheet]) if self._formulas else itertools.repeat(())
            for number, (row, written) in enumerate(zip(_cells(self._values[sheet]), formulas, strict=False)):
                cells += len(row)
                if cells > self._most_cells or number >= MOST_ROWS:
                    message = f"the sheet spans more than {self._most_cells:,} cells or {MOST_ROWS:,} rows"
                    raise InputError(Problem(self._name, message, "Delete unused cells, or save it as CSV."))
                texts = [_text(cell.value) for cell in row]
                for place, cell in enumerate(written):
                    if cell.data_type == "f" and not texts[place] and row[place].data_type == "n":
                        texts[place] = NO_RESULT
                yield texts
        except InputError:
            raise
        except Exception as error:
            raise self._damaged(error) from None

    def _inspect(self, file: IO[bytes], most_bytes: int) -> bool:
        """Refuse a workbook that unpacks to too much, and tell whether it has formulas."""
        with zipfile.ZipFile(file) as archive:
            parts = archive.infolist()
            sheets = [part for part in parts if re.search(r"worksheets/[^/]+\.xml$", part.filename)]
            if not sheets:
                raise InputError(
                    Problem(self._name, "this is not an xlsx workbook", "Save it as xlsx or CSV.")
                )
            # zipfile never yields more than a part declares, so the declared sizes can be trusted.
            total = sum(part.file_size for part in parts)
            whole = total - sum(part.file_size for part in sheets)
            for size, limit in ((total, most_bytes), (whole, _MOST_BYTES_LOADED_WHOLE)):
                if size > limit or len(parts) > _MOST_PARTS:
                    message = f"the workbook unpacks to more than {limit // 2**20} MB or {_MOST_PARTS} parts"
                    raise InputError(Problem(self._name, message, "Save the sheet as CSV."))
            for part in sheets:
                with archive.open(part) as xml:
                    tail = b""
                    while chunk := xml.read(2**20):
                        if _FORMULA.search(tail + chunk):
                            return True
                        tail = chunk[-16:]
        return False

    def _damaged(self, error: Exception) -> InputError:
        message = f"the workbook is damaged ({type(error).__name__})"
        return InputError(Problem(self._name, message, "Open it in a spreadsheet and save it again."))


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some exporters state a wrong size, which would cut rows off
    return sheet.iter_rows()


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = f"{value:.15g}"  # a spreadsheet's own precision
        # The extra zero keeps 1.234 from being taken for a number with a thousands mark.
        return text + "0" if text[-4:-3] == "." else text
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)
