# pyright: reportAttributeAccessIssue=false
# (pyarrow makes its compute functions when it is imported.)
"""A Parquet file as chunks of lines, so that its columns are judged like any other recording's."""

from collections.abc import Iterator
from typing import IO, Any

from ...core.problems import InputError, Problem
from .archives import check_unpacked
from .lines import Chunk
from .options import MOST_CELLS, MOST_ROWS, MOST_TAGS

_BATCH_CELLS = 2**17
_LONGEST_TEXT = 300


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1") and not head[4:5].isalnum() and head[4:5] not in b",;\t _"


def parquet_chunks(name: str, file: IO[bytes], most_bytes: int, notes: list[Problem]) -> Iterator[Chunk]:
    """The header is row 1. Cells are parted by tabs, and a null is an empty cell."""
    try:
        import pyarrow as pa
    except ImportError:
        remedy = 'Install it with: pip install "plcdiag[parquet]"'
        raise InputError(Problem(name, "reading Parquet needs the package pyarrow", remedy)) from None
    try:
        yield from _chunks(name, file, most_bytes, notes)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        message = f"the Parquet file cannot be read ({str(error).strip()[:100]})"
        raise InputError(Problem(name, message, "Copy or export it again.")) from None


def _chunks(name: str, file: IO[bytes], most_bytes: int, notes: list[Problem]) -> Iterator[Chunk]:
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    packed_bytes = file.seek(0, 2)
    metadata = pq.read_metadata(file)
    _check_size(name, metadata, packed_bytes, most_bytes)
    fields = list(metadata.schema.to_arrow_schema())
    columns = [field.name for field in fields if not pa.types.is_nested(field.type)]
    if nested := [field.name for field in fields if field.name not in columns]:
        message = f"the column '{nested[0]}' holds lists or records, and is left out"
        notes.append(Problem(name, message, "Give each value a column of its own.", severity="warning"))
    # As a dictionary, a long text that many rows repeat is held once, and can be cut before it is copied.
    table = pq.ParquetFile(file, metadata=metadata, read_dictionary=columns)
    yield Chunk(["\t".join(" ".join(column.replace('"', "'").split()) for column in columns)], 1, 0.0)
    row, size = 2, 0
    for batch in table.iter_batches(max(1, _BATCH_CELLS // max(1, len(columns))), columns=columns):
        lines = pc.binary_join_element_wise(*map(_as_text, batch.columns), "\t").to_pylist()
        size += sum(map(len, lines)) + len(lines)
        # Parquet stores times and steady values in a few bits, so its text is allowed a higher ratio.
        check_unpacked(name, size, 10 * packed_bytes, most_bytes)
        yield Chunk(lines, row, min(1.0, (row + len(lines)) / (metadata.num_rows + 2)))
        row += len(lines)


def _check_size(name: str, metadata: Any, packed_bytes: int, most_bytes: int) -> None:
    rows, columns = metadata.num_rows, metadata.num_columns
    if rows > MOST_ROWS or columns > 3 * MOST_TAGS or rows * columns > MOST_CELLS:
        message = (
            f"a recording may have {MOST_ROWS:,} rows, {MOST_TAGS:,} tags and {MOST_CELLS:,} cells at most"
        )
        raise InputError(Problem(name, message, "Split it."))
    size = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    check_unpacked(name, max(size, rows * columns), packed_bytes, most_bytes)


def _as_text(column: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = column.type
    if pa.types.is_dictionary(kind):
        return _as_text(column.dictionary).take(column.indices).fill_null("")
    if pa.types.is_timestamp(kind) and kind.tz:
        column = column.cast(pa.timestamp(kind.unit))  # the count is UTC's, whatever zone is to be shown
        return pc.binary_join_element_wise(column.cast(pa.string()), "Z", "").fill_null("")
    if pa.types.is_duration(kind):
        per_second = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
        column = pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), per_second)
    text = column.cast(pa.string()).fill_null("")
    if pa.types.is_primitive(column.type):
        return text
    return pc.replace_substring_regex(pc.utf8_slice_codeunits(text, 0, _LONGEST_TEXT), '[\t\r\n"]', " ")
