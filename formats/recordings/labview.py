"""LabVIEW measurement files (.lvm), turned into plain columns."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from ...core.problems import InputError, Problem
from ..tables.text import tidy
from .layout import Channel, Group, Layout
from .lines import Chunk
from .names import split_unit
from .options import ReadOptions

_SIGNATURE = "LabVIEW Measurement"


def is_labview(first: Chunk) -> bool:
    return first.lines[0].startswith(_SIGNATURE)


def read_labview(
    name: str, chunks: Iterator[Chunk], options: ReadOptions
) -> tuple[Layout, Iterator[Chunk], ReadOptions]:
    """The layout, lines in which each channel has its seconds and its value, and options with the start."""
    converter = _Converter(name)
    converted = (replace(chunk, lines=converter.convert(chunk), cut_off=False) for chunk in chunks)
    head = []
    for chunk in converted:
        head.append(chunk)
        if converter.names:
            break
    else:
        raise InputError(Problem(name, "there is no row that starts with X_Value", "Save the file again."))
    units = converter.fields.get("Y_Unit_Label", [])
    header, groups = [], []
    for number, (place, column) in enumerate(converter.names.items()):
        tag, unit = split_unit(column)
        # What stands in brackets is part of the name unless it is the channel's unit.
        stated = units[place] if place < len(units) else ""
        tag = tag if unit == stated or not stated else column
        tag = f"{tag} {number + 1}" if tag in header else tag
        groups.append(Group((len(header),), (Channel(len(header) + 1, tag, stated or unit),)))
        header += ["X_Value", tag]
    start = options.start or converter.start
    options = replace(options, start=start, time_unit="s", decimal=".", period=None)
    return Layout(header, 1, "number", tuple(groups)), itertools.chain(head, converted), options


class _Converter:
    def __init__(self, name: str) -> None:
        self.name = name
        self.fields: dict[str, list[str]] = {}
        """The newest header line of each kind, with its first cell."""
        self.names: dict[int, str] = {}
        self.start: datetime | None = None
        self._separator = "\t"
        self._time_places: list[int | None] = []
        self._last_start: datetime | None = None
        self._offset = 0.0
        self._new_offset: float | None = None
        self._steps: list[float] = []
        self._count = 0
        self._in_data = False

    def convert(self, chunk: Chunk) -> list[str]:
        return [self._line(line, row) for row, line in enumerate(chunk.lines, chunk.first_row)]

    def _line(self, line: str, row: int) -> str:
        if line.startswith("Separator") and line[9:10] in ("\t", ","):
            self._separator = line[9]
        cells = [tidy(cell) for cell in line.split(self._separator)]
        if cells[0] == "X_Value":
            self._begin_segment(cells, row)
        elif re.match(r"[A-Za-z*]", cells[0]) and cells[0] not in ("NaN", "Inf"):
            self.fields[cells[0]] = cells
            self._in_data = self._in_data and cells[0] != "Channels" and "Start_Special" not in cells[0]
            self._in_data |= "End_Special" in cells[0] and bool(self._count)
        elif self._in_data and line.strip(" \t,"):
            return self._samples([cell.replace(",", ".") for cell in cells])
        return ""

    def _begin_segment(self, cells: list[str], row: int) -> None:
        names = {p: c for p, c in enumerate(cells) if c not in ("X_Value", "Comment", "")}
        if not names or (self.names and names != self.names):
            message = "this segment has no channels, or others than the first"
            raise InputError(Problem(self.name, message, "Save each segment in a file of its own.", row))
        mode = [*self.fields.get("X_Columns", []), "", ""][1]
        self.names, self._in_data = names, True
        self._time_places = [None if mode == "No" else place - 1 if mode == "Multi" else 0 for place in names]
        self._steps = [self._field_number("Delta_X", place) for place in names]
        if mode == "No" and not all(step > 0 for step in self._steps):
            message = "there is neither a time column nor a Delta_X"
            raise InputError(Problem(self.name, message, "Save the file with an X column.", row))
        start = self._segment_start()
        self.start = self.start or start
        if start and self.start and (self._last_start is None or start > self._last_start):
            self._new_offset, self._last_start, self._count = (start - self.start).total_seconds(), start, 0

    def _samples(self, cells: list[str]) -> str:
        cells += [""] * (max(self.names) + 1 - len(cells))
        times = [
            self._count * step if place is None else _number(cells[place])
            for place, step in zip(self._time_places, self._steps, strict=True)
        ]
        if self._new_offset is not None and math.isfinite(times[0]):
            self._offset, self._new_offset = self._new_offset - times[0], None
        self._count += 1
        return "\t".join(
            f"{time + self._offset!r}\t{cells[place]}" if math.isfinite(time) else f"\t{cells[place]}"
            for time, place in zip(times, self.names, strict=True)
        )

    def _field_number(self, key: str, place: int) -> float:
        cells = self.fields.get(key, [])
        return _number(cells[place].replace(",", ".")) if place < len(cells) else math.nan

    def _segment_start(self) -> datetime | None:
        date, time = ([*self.fields.get(key, []), "", ""][1] for key in ("Date", "Time"))
        try:
            hour, minute, second = time.replace(",", ".").split(":")
            day = datetime.strptime(date, "%Y/%m/%d")  # noqa: DTZ007 (--timezone gives the zone)
            start = day + timedelta(hours=int(hour), minutes=int(minute), seconds=float(second))
        except (ValueError, OverflowError):
            return None
        return start if start.year > 1970 else None  # LabVIEW writes 1904 when it has no date


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
