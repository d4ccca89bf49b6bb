"""A chunk of lines, cut into columns."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.problems import InputError, Problem
from ...core.scans import Floats
from ..tables.delimited import split_line
from ..tables.text import tidy
from .cells import BAD_SAMPLE
from .header import is_number
from .layout import Layout
from .lines import Chunk
from .spellings import LONGEST
from .stamps import Ints, Texts

_SWAP_MARKS = bytes.maketrans(b",.", b".,")


@dataclass(frozen=True, slots=True)
class Columns:
    rows: Ints
    texts: dict[int, Sequence[str]]
    numbers: dict[int, Floats]
    stamps: dict[int, Texts]
    misshapen: Sequence[tuple[int, str]] = ()
    """Rows that were left out, and why."""
    headers: Sequence[int] = ()
    """Rows that repeat the header."""


class Cutter:
    """Try `quickly` on each chunk, and `carefully` where that gives None."""

    def __init__(self, name: str, layout: Layout, separator: str) -> None:
        self._name = name
        self._layout = layout
        self._separator = separator
        self._kinds = ["U1"] * max(len(layout.header), len(layout.written_header))
        for group in layout.groups:
            for place in group.time:
                self._kinds[place] = "f8" if layout.time_kind == "number" else f"S{LONGEST}"
            for channel in group.channels:
                self._kinds[channel.place] = "O" if channel.place in layout.worded else "f8"
            if group.fraction:
                self._kinds[group.fraction.place] = "O"
        beside = [place for channel in layout.channels for place in (*channel.quality, *channel.fallbacks)]
        sources = [*layout.sources, *(suspect.place for suspect in layout.suspects)]
        for place in (layout.tag, layout.unit, layout.label, *beside, *sources):
            if place is not None:
                self._kinds[place] = "O"

    def quickly(self, chunk: Chunk, decimal: str) -> Columns | None:
        """In one call to numpy, if every line is complete and has numbers where they belong."""
        lines, swap = chunk.lines, decimal == ","
        if swap:
            if self._separator == ",":
                return None
            # Swapped, not replaced, so that a thousands point fails here rather than pass for a decimal one.
            lines = "\n".join(lines).encode().translate(_SWAP_MARKS).decode().split("\n")
        spare = len(split_line(lines[0], self._separator)) - len(self._kinds)
        fields = [(str(place), kind) for place, kind in enumerate(self._kinds + ["U1"] * spare)]
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(
                    lines, fields, comments=None, delimiter=self._separator, quotechar='"', ndmin=1
                )
        except ValueError:
            return None
        if len(table) != len(lines) or any((table[key] != "").any() for key, _ in fields[len(self._kinds) :]):
            return None
        columns = Columns(np.arange(len(lines)) + chunk.first_row, {}, {}, {})
        for place, kind in enumerate(self._kinds):
            cells = table[str(place)]
            if kind == "f8":
                columns.numbers[place] = cells
                if not np.isfinite(cells).all():
                    columns.numbers[place] = np.where(np.isfinite(cells), cells, BAD_SAMPLE)
            elif kind == "O":
                joined = "\n".join(cells.tolist())
                if '"' in joined:  # a space before the quotation mark, which numpy does not skip
                    return None
                columns.texts[place] = (
                    joined.encode().translate(_SWAP_MARKS).decode() if swap else joined
                ).split("\n")
            elif kind != "U1":
                columns.stamps[place] = (
                    np.frombuffer(cells.tobytes().translate(_SWAP_MARKS), kind) if swap else cells
                )
        return columns

    def carefully(self, chunk: Chunk) -> Columns:
        width, names = len(self._layout.header), set(self._layout.written_header) - {""}
        last_value = self._layout.groups[-1].channels[-1].place
        rows, kept, misshapen, headers = [], [], [], []
        last_row = chunk.first_row + len(chunk.lines) - 1
        for row, line in enumerate(chunk.lines, chunk.first_row):
            cells = split_line(line, self._separator)
            # Where rows count the time, one with empty cells is a moment without samples.
            counts = self._layout.time_kind == "row" and len(cells) == width > 1
            if _is_remark(line) or (not line.strip(' \t",;|') and not counts):
                continue
            if (tidy(cells[0]) in names or not cells[0]) and self._is_header(cells, row):
                headers.append(row)
                continue
            if any(cell.strip() for cell in cells[max(width, len(self._layout.written_header)) :]):
                misshapen.append((row, f"the row has {len(cells)} cells and the header {width}"))
            elif self._layout.spaced and 1 < len(cells) <= last_value:
                misshapen.append((row, "the row has an empty cell, and spaces do not show which"))
            elif (
                len(cells) < width
                and chunk.cut_off
                and row == last_row
                and not line.lstrip('"').startswith("$")
            ):
                misshapen.append((row, "the file ends in the middle of this row"))
            else:
                rows.append(row)
                kept.append(cells if len(cells) == width else (cells + [""] * width)[:width])
        texts = dict(enumerate(zip(*kept, strict=True))) if kept else dict.fromkeys(range(width), ())
        return Columns(np.array(rows, dtype=np.int64), dict(texts), {}, {}, misshapen, headers)

    def _is_header(self, cells: list[str], row: int) -> bool:
        """Joined exports repeat their header."""
        header, cells = self._layout.written_header, [tidy(cell) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells != header and sum(not is_number(cell) for cell in set(cells) & set(header) - {""}) > 1:
            message = "a second header starts here, with other columns than the first"
            raise InputError(Problem(self._name, message, "Save each part in a file of its own.", row))
        return cells == header


def _is_remark(line: str) -> bool:
    """A comment or a mark of the file's end, but not a spreadsheet's error value such as #N/A."""
    if line.startswith("EOF"):
        return not line[3:].strip(" \t,;")
    return line.startswith(("#", "```")) and not re.match(r"#[A-Z/0]+[!?A]", line)
