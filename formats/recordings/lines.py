"""A text file or a sheet, as chunks of lines."""

import codecs
import io
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from ...core.problems import InputError, Problem
from ..tables.text import Encoding, code_page, guess_warning, marked_encoding
from ..tables.workbook import Workbook
from .options import LONGEST_LINE, MOST_WORKBOOK_BYTES, MOST_WORKBOOK_CELLS, ReadOptions

CHUNK_CHARACTERS = 2**20
_MOST_LINES_IN_A_CELL = 20
_BREAKS = str.maketrans('\t\r\n"', "   '")


@dataclass(frozen=True, slots=True)
class Chunk:
    lines: list[str]
    first_row: int
    done: float
    """The share of the file that has been read."""
    cut_off: bool = False
    """The file ends here, without a line end."""


def text_chunks(name: str, file: IO[bytes], options: ReadOptions, notes: list[Problem]) -> Iterator[Chunk]:
    size = file.seek(0, os.SEEK_END)
    encoding = Encoding(options.encoding) if options.encoding else _find_encoding(name, file)
    file.seek(0)
    try:
        "".encode(encoding.name)  # also refuses codecs that are not for text
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(encoding.name)(encoding.errors), translate=True
        )
    except (LookupError, ValueError):
        remedy = "Give --encoding a name such as utf-8, cp1252 or cp1250."
        raise InputError(Problem(name, f"the encoding '{encoding.name}' is not known", remedy)) from None
    row, rest, warned, last = 1, "", not encoding.guessed, False
    while not last:
        data = file.read(CHUNK_CHARACTERS)
        last = file.tell() >= size or not data
        try:
            text = rest + decoder.decode(data, final=last)
        except UnicodeError:
            message = f"the text from here on is not valid {encoding.name}"
            raise InputError(Problem(name, message, "Name its encoding with --encoding.", row)) from None
        if not warned and not text.isascii():
            notes.append(guess_warning(name, text, encoding, "If that is wrong, use --encoding.", row))
            warned = True
        # A logger that loses power leaves zero bytes where its last lines should be.
        lines = text.replace("\0", "").replace("\ufeff", "").replace("\x1a", "").split("\n")
        if max(map(len, lines)) > LONGEST_LINE:
            message = f"a line is longer than {LONGEST_LINE // 2**20} MB"
            raise InputError(Problem(name, message, "Export fewer columns, with one row on each line.", row))
        unfinished = [] if last else [lines.pop()]
        cut_off = last and bool(lines[-1])
        if last and not cut_off:
            lines.pop()
        if '"' in text:
            unfinished[:0] = _join_quoted(lines, last)
        rest = "\n".join(unfinished)
        if lines:
            yield Chunk(lines, row, min(1.0, file.tell() / size), cut_off)
        row += len(lines)


def sheet_chunks(name: str, file: IO[bytes], options: ReadOptions, notes: list[Problem]) -> Iterator[Chunk]:
    """The sheet's rows, with tabs between their cells."""
    book = Workbook(name, file, most_bytes=MOST_WORKBOOK_BYTES, most_cells=MOST_WORKBOOK_CELLS)
    choice = f"Choose with --sheet among: {', '.join(book.sheets[:20])}."
    # The option may have named this workbook in a zip archive.
    if options.sheet is not None and not options.sheet.lower().endswith(".xlsx"):
        sheets = [sheet for sheet in book.sheets if sheet.casefold() == options.sheet.casefold()]
        if not sheets:
            raise InputError(Problem(name, f"there is no sheet '{options.sheet}'", choice))
    else:
        sheets = [sheet for sheet in book.sheets if any(any(row) for row in book.rows(sheet))]
    if not sheets:
        return
    sheet = max(sheets, key=lambda sheet: _numbers_in(book, sheet)) if len(sheets) > 1 else sheets[0]
    if len(sheets) > 1:
        notes.append(Problem(name, f"only the sheet '{sheet}' is read", choice, severity="warning"))
    height = max(book.height(sheet), 1)
    lines: list[str] = []
    row, characters = 1, 0
    for cells in book.rows(sheet):
        lines.append("\t".join(cell.translate(_BREAKS) for cell in cells))
        characters += len(lines[-1]) + 1
        if characters > CHUNK_CHARACTERS // 4:
            yield Chunk(lines, row, min(1.0, (row + len(lines)) / height))
            row, lines, characters = row + len(lines), [], 0
    if lines:
        yield Chunk(lines, row, 1.0)


def spaces_to_tabs(chunks: Iterator[Chunk], aligned: bool) -> Iterator[Chunk]:
    """For columns parted by spaces. In `aligned` ones, a single space is part of a cell."""
    spaces = re.compile(r"\s{2,}|\t" if aligned else r"\s+")
    for chunk in chunks:
        lines = [spaces.sub("\t", line.strip()) for line in chunk.lines]
        yield Chunk(lines, chunk.first_row, chunk.done, chunk.cut_off)


def _numbers_in(book: Workbook, sheet: str) -> int:
    """Tells the samples from a cover sheet or a summary."""
    return sum(cell[-1:].isdigit() for row in itertools.islice(book.rows(sheet), 100) for cell in row)


def _find_encoding(name: str, file: IO[bytes]) -> Encoding:
    file.seek(0)
    if marked := marked_encoding(name, file.read(4096)):
        return marked
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    while data := file.read(CHUNK_CHARACTERS):
        try:
            decoder.decode(data)
        except UnicodeDecodeError:
            return code_page(data + file.readline(4096))
    return Encoding("utf-8")


def _join_quoted(lines: list[str], last: bool) -> list[str]:
    """Put a quoted cell with line breaks on one line, leaving empty lines so that row numbers hold.

    Removes and returns the last lines if the next chunk may complete them.
    """
    odd = [place for place, line in enumerate(lines) if line.count('"') % 2]
    done = -1
    for place, end in zip(odd, [*odd[1:], None], strict=False):
        if place <= done or not re.search(r'(?:^|[,;\t|])\s*"[^"]*(?:""[^"]*)*$', lines[place]):
            continue
        if end is None:
            if not last and len(lines) - place < _MOST_LINES_IN_A_CELL:
                unfinished = lines[place:]
                del lines[place:]
                return unfinished
        elif end - place < _MOST_LINES_IN_A_CELL:
            lines[place : end + 1] = [" ".join(lines[place : end + 1]), *[""] * (end - place)]
            done = end
    return []
