"""The steps from a file's bytes to its samples: lines, then the layout, then one pass over all rows."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import IO, Any

from ...core.problems import InputError, Problem
from ..tables.delimited import declared_separator, doubtful_point, find_separator, split_line
from ..tables.text import tidy
from ..tables.workbook import is_workbook
from .cells import CellReader
from .header import Rows, find_header
from .instruments import known_header
from .labview import is_labview, read_labview
from .layout import Layout, find_layout
from .lines import Chunk, sheet_chunks, spaces_to_tabs, text_chunks
from .options import MOST_TAGS, Progress, ReadOptions
from .parquet import is_parquet, parquet_chunks
from .preview import Preview
from .samples import SampleReader, Samples
from .sections import find_rewriter, rewrite_line
from .time_columns import find_time_columns

_SAMPLED_LINES = 300
_SAMPLED_CELLS = 50_000


class Parser:
    """One attempt to read a file. It raises `Reconsider` if a late row changes how the early ones read."""

    def __init__(self, name: str, file: IO[bytes], options: ReadOptions, most_bytes: int) -> None:
        self.notes: list[Problem] = []
        self._name = name
        self._options = options
        self._separator: str | None = "\t"
        self._spaced = False
        file.seek(0)
        head = file.read(8)
        if is_parquet(head):
            self._settle({"decimal": "."})
            self._start(parquet_chunks(name, file, most_bytes, self.notes))
        elif is_workbook(name, head):
            self._start(sheet_chunks(name, file, options, self.notes))
        else:
            self._separator = options.separator
            self._start(text_chunks(name, file, options, self.notes))

    def samples(self, progress: Progress | None) -> Samples:
        if self._head and is_labview(self._head[0]):
            layout, self._chunks, self._options = read_labview(self._name, self._chunks, self._options)
            separator, numbers = "\t", []
        else:
            separator, rows = self._first_rows()
            layout = self._layout(rows)
            numbers = _value_cells(layout, rows)
            if not self._options.decimal and (doubt := doubtful_point(separator, numbers)):
                self._warn(doubt, "If it parts thousands, add --decimal comma.")
        cells = CellReader(self._name, self._options, numbers)
        reader = SampleReader(self._name, layout, separator, cells, self._options)
        return reader.read(self._chunks, self.notes, progress)

    def _start(self, chunks: Iterator[Chunk]) -> None:
        """Look at the first lines without using them up."""
        self._head: list[Chunk] = []
        for chunk in chunks:
            self._head.append(chunk)
            if sum(len(part.lines) for part in self._head) >= _SAMPLED_LINES or len(self._head) > 3:
                break
        self._chunks = itertools.chain(self._head, chunks)
        self._lines = [line for chunk in self._head for line in chunk.lines[:_SAMPLED_LINES]][:_SAMPLED_LINES]

    def _first_rows(self) -> tuple[str, Rows]:
        """The separator and the first rows, once the lines are those of one plain table."""
        separator = self._find_separator()
        rows = self._split(separator)
        if not any(map(any, rows)):
            raise InputError(Problem(self._name, "the file is empty", "Export it again."))
        if max(map(len, rows)) > 3 * MOST_TAGS:
            raise InputError(Problem(self._name, f"there are more than {MOST_TAGS:,} tags", "Export fewer."))
        options = self._options
        rewriter = None if options.period or options.label_column else find_rewriter(self._name, rows)
        if rewriter is None:
            return separator, rows

        def rewritten(chunk: Chunk) -> Chunk:
            numbered = enumerate(chunk.lines, chunk.first_row)
            return replace(
                chunk, lines=[rewrite_line(rewriter, line, separator, row) for row, line in numbered]
            )

        self._start(map(rewritten, self._chunks))
        if "_time" in options.time_column:
            self._options = replace(options, time_column=())
        return "\t", self._split("\t")

    def _find_separator(self) -> str:
        filled = [line for line in self._lines if line.strip() and not line.startswith("#")]
        separator = self._separator or find_separator(filled[:1] + filled[1:][-60:])
        if separator is not None and separator != " ":
            return separator
        aligned = separator is None and all("  " in line.strip() for line in filled[-20:])
        self._spaced = True
        self._start(spaces_to_tabs(self._chunks, aligned))
        return "\t"

    def _split(self, separator: str) -> Rows:
        # In a file of thousands of columns, a few rows show as much.
        width = 1 + max((line.count(separator) for line in self._lines), default=0)
        lines = self._lines[: max(40, _SAMPLED_CELLS // width)]
        return [
            [] if declared_separator(line) else list(map(tidy, split_line(line, separator))) for line in lines
        ]

    def _layout(self, rows: Rows) -> Layout:
        header = known_header(rows)
        if header is None or not set(self._options.time_column) <= set(header.names):
            header = find_header(self._name, rows, self._options)
        self._settle(header.settled)
        preview = Preview(self._name, rows, header)
        time = find_time_columns(preview, self._options)
        self._settle(time.settled)
        layout = replace(find_layout(preview, time, self._options, self.notes), spaced=self._spaced)
        if layout.zone and (given := self._options.timezone) and layout.zone != given.upper():
            message = f"the header says {layout.zone}, and the times were read as {given}"
            self._warn(message, "If the header is right, leave out --timezone.", layout.time_name)
        self._settle({"timezone": layout.zone})
        return layout

    def _settle(self, found: Mapping[str, Any]) -> None:
        """What the file says counts where the user has said nothing."""
        unset = {option: value for option, value in found.items() if not getattr(self._options, option)}
        self._options = replace(self._options, **unset)

    def _warn(self, message: str, remedy: str, column: str | None = None) -> None:
        self.notes.append(Problem(self._name, message, remedy, None, column, "warning"))


def _value_cells(layout: Layout, rows: Rows) -> list[str]:
    places = [channel.place for channel in layout.channels]
    if layout.time_kind == "number":
        places += layout.groups[0].time
    return [row[place] for row in rows[layout.first_row - 1 :] for place in places[:100] if place < len(row)]
