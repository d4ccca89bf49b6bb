"""Finding the separator of delimited text."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

SEPARATORS = "\t;,|"
_DECLARED = re.compile(r'"?sep=(.)"?[;,\t]*', re.IGNORECASE)


def declared_separator(line: str) -> str | None:
    """The separator named by a first line such as `sep=;`, which Excel obeys."""
    declared = _DECLARED.fullmatch(line.strip(" \r\n"))
    return declared[1] if declared else None


def find_separator(lines: Sequence[str]) -> str | None:
    """The separator that cuts most lines into the same number of cells. None if none cuts any."""
    if lines and (declared := declared_separator(lines[0])):
        return declared
    best, best_score = None, 0.0
    for separator in SEPARATORS:
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            continue
        # Rows may leave out their last cells, so a line that is cut at all counts for something.
        score = widths.most_common(1)[0][1] + widths.total()
        # Decimal commas and commas in prose can cut lines evenly too, so the earlier separators are favoured.
        if score > best_score * (1.3 if separator == "," else 1.0):
            best, best_score = separator, score
    return best
