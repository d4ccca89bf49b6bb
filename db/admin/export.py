"""Stored history as rows of text, for CSV."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import sqlalchemy as sa

from ...core.clock import iso
from ...core.scans import Quality
from .. import schema
from ..cleaning import clean_key
from ..connection import reading
from ..reader import Reader

_LABELS = [quality.label for quality in Quality]
_ROWS_AT_ONCE = 5000


def sample_rows(
    reader: Reader, tags: Sequence[str], start: float, end: float, *, with_quality: bool
) -> Iterator[list[str]]:
    """A row for each scan. Without the quality columns, a sample that is not good is NaN."""
    worst_shown = Quality.UNCERTAIN if with_quality else Quality.GOOD
    # In a recording an empty cell means that the last value still holds.
    missing = "" if with_quality else "NaN"
    for scans in reader.blocks(tags, start, end):
        shown = np.isfinite(scans.values) & (scans.quality <= worst_shown)
        for time, values, has_value, quality in zip(
            scans.time, scans.values, shown, scans.quality, strict=True
        ):
            cells = [
                repr(value) if ok else missing
                for value, ok in zip(values.tolist(), has_value.tolist(), strict=True)
            ]
            if with_quality:
                cells = [
                    text
                    for cell, code in zip(cells, quality.tolist(), strict=True)
                    for text in (cell, _LABELS[code])
                ]
            yield [iso(time), *cells]


def result_columns(name: str) -> list[str]:
    return [column.name for column in schema.metadata.tables[name].c if column.name != "id"]


def result_rows(engine: sa.Engine, plant: str, name: str, start: float, end: float) -> Iterator[list[str]]:
    """A table of results, oldest first. No transaction stays open while the caller writes."""
    table = schema.metadata.tables[name]
    own = table.c
    columns = [own[column] for column in result_columns(name)]
    query = table.select().where(own.plant == clean_key(plant), own.time <= end).order_by(own.time, own.id)
    after = own.time >= start
    while True:
        with reading(engine) as connection:
            rows = connection.execute(query.where(after).limit(_ROWS_AT_ONCE)).mappings().all()
        if not rows:
            return
        yield from ([_text(column, row[column.name]) for column in columns] for row in rows)
        last = rows[-1]
        after = (own.time >= last["time"]) & ((own.time > last["time"]) | (own.id > last["id"]))


def _text(column: sa.ColumnElement[object], value: object) -> str:
    if isinstance(column.type, sa.JSON):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, float):
        return iso(value)
    return "" if value is None else str(value)
