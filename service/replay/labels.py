"""What really happened during a recording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np

from ...core.clock import as_datetime
from ...core.numerals import parse_number, parse_switch
from ...core.problems import InputError, Problem, errors_in
from ...core.table import Row, Table
from ...formats.recordings.options import ReadOptions, Reconsider
from ...formats.recordings.recording import Recording
from ...formats.recordings.spellings import spelling_of
from ...formats.recordings.stamps import DAY_S, StampReader, as_texts
from ...formats.recordings.timeline import EXCEL_DAYS_TO_1970, find_zone
from ..config.loader import Plant

IGNORE = "ignore"
"""Marks time that is not scored."""
_LATEST_S = 5e9
_HEALTHY = {"", "normal", "healthy", "ok", "none", "-"}
_UNLABELLED = {"nan", "na", "n/a", "#n/a", "null", "?"}


@dataclass(frozen=True, slots=True)
class Label:
    """Time outside every label counts as healthy."""

    start: float
    end: float
    fault: str
    unit: str = ""
    """Empty means each unit whose table has this fault, or every unit if none has."""
    closed_by: str = ""
    """The operator whose closure of a diagnosis it comes from."""


def labels_from_column(changes: Sequence[tuple[float, str]], fault: str) -> list[Label]:
    """`fault` is the name for rows that are only flagged, by 1 or true."""
    labels: list[Label] = []
    ends = [*(time for time, _ in changes[1:]), math.inf]
    for (start, text), end in zip(changes, ends, strict=True):
        if _is_healthy(text):
            continue
        name = fault if _flag(text) == 1 else IGNORE if text.casefold() in _UNLABELLED else text
        if labels and (labels[-1].end, labels[-1].fault) == (start, name):
            start = labels.pop().start
        labels.append(Label(start, end, name))
    return labels


def labels_from_table(
    table: Table, options: ReadOptions, recording: Recording, plants: Sequence[Plant], problems: list[Problem]
) -> list[Label]:
    """Times are in the recording's zone, and a unit may be of any of the plants."""
    units = list({unit.name: None for plant in plants for unit in plant.diagnosed.units})
    return read_labels(table, replace(options, timezone=recording.timezone), recording.start, units, problems)


def read_labels(
    table: Table, options: ReadOptions, origin: float, units: Sequence[str], problems: list[Problem]
) -> list[Label]:
    """A time is a date and time, or seconds after `origin`. Raises InputError; warnings go to `problems`."""
    rows = list(table.rows(problems, ("start", "fault"), ("end", "unit", "description", "comment")))
    try:
        times = _times(table.file, rows, options, origin)
    except Reconsider as again:
        times = _times(table.file, rows, replace(options, **again.settled), origin)
    labels = []
    for row, start, end in zip(rows, times[0::2], times[1::2], strict=True):
        row.text("start", required=True)
        fault, unit = row.text("fault", required=True), row.text("unit")
        if unit and unit not in units:
            row.complain("unit", f"'{unit}' is not a unit", f"Use one of: {', '.join(units[:20])}.")
        if row.ok and end <= start:
            row.complain(
                "end", "this is not after the start", "Correct it, or leave it empty for 'to the end'."
            )
        if not _is_healthy(fault):
            labels.append(Label(start, end, fault, unit))
    if errors_in(problems):
        raise InputError(problems)
    return labels


def _flag(text: str) -> float | None:
    switch = parse_switch(text)
    return parse_number(text, ".", trust=True) if switch is None else float(switch)


def _is_healthy(text: str) -> bool:
    return text.casefold() in _HEALTHY or _flag(text) == 0


def _times(file: str, rows: list[Row], options: ReadOptions, origin: float) -> list[float]:
    """The start and the end of each row in turn."""
    cells = [(row, column) for row in rows for column in ("start", "end")]
    texts = [row.text(column) for row, column in cells]
    reader = StampReader(file, "", replace(options, time_format=None), dated=True)
    stamps, local = reader.read(as_texts(texts), np.array([row.row for row, _ in cells], dtype=np.int64))
    reader.finish([])
    zone = find_zone(file, options.timezone)
    times = []
    for (row, column), text, stamp, is_local in zip(cells, texts, stamps.tolist(), local, strict=True):
        if not math.isnan(stamp):
            times.append(as_datetime(stamp).replace(tzinfo=zone if is_local else UTC).timestamp())
        elif text and (spelling_of(text) or parse_number(text, ".", trust=True) is None):
            remedy = (
                "Write a date and time, such as 2026-02-13 09:00:00, or seconds from the recording's start."
            )
            row.complain(column, f"'{text}' is not a time that can be read", remedy)
            times.append(math.nan)
        else:
            seconds = row.number(column, math.inf, at_least=0)
            if _LATEST_S < seconds < math.inf:
                row.complain(column, f"{text} seconds is too far ahead", "Write seconds, or a date and time.")
            if seconds % 1 > 0 and abs((seconds - EXCEL_DAYS_TO_1970) * DAY_S - origin) < 366 * DAY_S:
                remedy = "Format the cell as a date and time. If it counts seconds, round it."
                row.complain(column, f"{text} looks like a spreadsheet's date", remedy)
            # No recording lasts ten years, so such a number counts from 1970.
            times.append(seconds if seconds > 3e8 else origin + seconds)
    return times
