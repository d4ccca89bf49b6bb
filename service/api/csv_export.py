"""CSV downloads of any length, in which a user's text stays text."""

import csv
import io
import itertools
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from typing import Any

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from ...formats.tables.files import safe_cell
from .deps import database_slot

_CHUNK_CHARACTERS = 200_000
# Without it, Excel reads UTF-8 as the system's code page.
_BYTE_ORDER_MARK = "\ufeff"


class CsvResponse(StreamingResponse):
    media_type = "text/csv"


CSV_ROUTE: dict[str, Any] = {
    "response_class": StreamingResponse,
    "responses": {
        200: {"description": "CSV in UTF-8", "content": {"text/csv": {"schema": {"type": "string"}}}}
    },
}
"""Options for the decorator of a route that returns `csv_response`."""


def csv_response(
    request: Request, filename: str, columns: Sequence[str], rows: Iterable[Sequence[object]]
) -> CsvResponse:
    """For a sync route. `rows` is read as the client takes them; an early error still gets its status."""
    chunks = _chunks(itertools.chain([columns], rows))
    first = next(chunks)

    async def body() -> AsyncIterator[str]:
        chunk: str | None = _BYTE_ORDER_MARK + first
        while chunk is not None:
            yield chunk
            async with database_slot(request.app):
                chunk = await run_in_threadpool(next, chunks, None)

    return CsvResponse(body(), headers={"Content-Disposition": f'attachment; filename="{filename}"'})


def _chunks(rows: Iterable[Sequence[object]]) -> Iterator[str]:
    text = io.StringIO()
    # Text is always quoted: a spreadsheet set to split at semicolons would find a formula after one.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        writer.writerow([safe_cell(cell) if isinstance(cell, str) else cell for cell in row])
        if text.tell() > _CHUNK_CHARACTERS:
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    yield text.getvalue()
