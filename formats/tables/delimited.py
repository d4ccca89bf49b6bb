"""Finding the separator of delimited text, and cutting lines at it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from ...core.numerals import decimal_marks

SEPARATORS = "\t;,|"
_DECLARED = re.compile(r'"?sep=(.)"?[;,\t]*', re.IGNORECASE)
_QUOTED_CELL = re.compile(r'(?<![^\n\t;,|]) *"[^"]*(?:""[^"]*)*"(?= *(?:[\n\t;,|]|$))')
_ROWS_SAMPLED = 40
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_COMMA_NUMBER = re.compile(r"\s*[+-]?[\d.]+,\d+(?:[eE][+-]?\d+)?\s*")


def declared_separator(line: str) -> str | None:
    """The separator named by a first line such as `sep=;`, which Excel obeys."""
    declared = _DECLARED.fullmatch(line.strip(" \r\n"))
    return declared[1] if declared else None


def table_separator(text: str) -> str:
    """The separator of a whole table, whose cells may be prose with separators and line breaks of its own."""
    if declared := declared_separator(text.lstrip().partition("\n")[0]):
        return declared
    lines = _QUOTED_CELL.sub("x", text[: 2**18]).split("\n")
    rows = [line for line in lines if line.strip() and not line.startswith("#")][:_ROWS_SAMPLED]
    counts = {separator: {row.count(separator) for row in rows} for separator in SEPARATORS}
    even = [separator for separator, found in counts.items() if len(found) == 1 and 0 not in found]
    return even[0] if len(even) == 1 else find_separator(rows) or ","


def find_separator(lines: Sequence[str]) -> str | None:
    """The separator that cuts most lines into the same number of cells. None if none cuts any."""
    if lines and (declared := declared_separator(lines[0])):
        return declared
    best, best_score = None, 0
    for separator in SEPARATORS:
        if separator == "," and best:
            # Decimal commas cut lines evenly too.
            lines = [_DECIMAL_COMMA.sub("", line) if _cuts_numbers(line, best) else line for line in lines]
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Rows may leave out their last cells, so a line that is cut at all counts for something.
        score = max(widths.values(), default=0) + widths.total()
        if score > best_score:
            best, best_score = separator, score
    return best


def split_line(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def doubtful_point(separator: str, cells: Sequence[str]) -> str:
    """What to warn of, since files with semicolons come from places where 1.234 may be over a thousand."""
    if separator != ";" or decimal_marks(cells):
        return ""
    example = next((cell for cell in cells if re.fullmatch(r"[+-]?\d+\.\d{3}", cell)), None)
    return f"the point in '{example}' was read as a decimal point" if example else ""


def _cuts_numbers(line: str, separator: str) -> bool:
    return any(_COMMA_NUMBER.fullmatch(cell) for cell in line.split(separator))
