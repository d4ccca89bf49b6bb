"""Live values and their history."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Path, Query, Request, Response

from ....core.clock import iso
from ....core.scans import Scans
from ..auth.access import Viewer
from ..csv_export import CSV_ROUTE, csv_response
from ..deps import OtherPlant, Reader, ReaderDep, Runtime, RuntimeDep
from ..errors import NotFound, invalid
from ..paging import position, span
from ..schemas.base import CountedPage, Cursor, End, Filter, Items, Model, Number, Start, Text, Time
from ..schemas.diagnosis import unit_named
from ..schemas.tags import (
    QUALITY_NAMES,
    QualityName,
    TagValue,
    column_of,
    matching,
    named_columns,
    shown,
    tag_page,
)

router = APIRouter(tags=["Tags"])

_MOST_TAGS = 1000
_MOST_POINTS = 50_000
_MOST_IN_A_PAGE = 10_000


class Sample(Model):
    time: Time
    value: float | None
    """The sample, or the mean of a step's good samples. Null is a gap."""
    quality: QualityName
    min: Number
    max: Number


class TagChange(Model):
    time: Time
    message: str


class History(Items[Sample]):
    tag: str
    start: Time
    end: Time
    step_s: float | None
    """The time that each item stands for. Null for raw samples."""
    changes: list[TagChange]
    """Where the tag's scale, offset, unit, type or order changed. Earlier values are as they were stored."""


@router.get("/tags")
def list_tags(
    _: Viewer,
    runtime: RuntimeDep,
    tag: Annotated[
        list[Text] | None, Query(max_length=_MOST_TAGS, description="Only these, in this order.")
    ] = None,
    search: Annotated[Filter, Query(description="Words in the name, description or component.")] = None,
    device: Filter = None,
    unit: Annotated[Filter, Query(description="Only the tags that this unit's rules read.")] = None,
    quality: Annotated[list[QualityName] | None, Query()] = None,
    limit: Annotated[int, Query(ge=1, description="A page never has more than 10,000.")] = 5000,
    cursor: Cursor = None,
) -> CountedPage[TagValue]:
    """The newest scan, in the order of the tag table."""
    live = runtime.live()
    plant = live.plant
    tags, scan = plant.tags, live.scan
    columns = named_columns(tags, tag) if tag else np.arange(len(tags))
    if search or device is not None:
        columns = columns[matching(tags, search or "", device)[columns]]
    if unit is not None:
        rules = unit_named(plant.diagnosed, unit)
        columns = columns[np.isin(columns, named_columns(tags, rules.tags + rules.optional_tags))]
    if quality:
        columns = columns[np.isin(scan.quality[-1, columns], [QUALITY_NAMES.index(name) for name in quality])]
    return tag_page(tags, live, columns, position(cursor), min(limit, _MOST_IN_A_PAGE))


@router.get("/tags/{tag:path}/history")
def get_history(
    _: Viewer,
    runtime: RuntimeDep,
    reader: ReaderDep,
    tag: Annotated[Text, Path()],
    start: Start = None,
    end: End = None,
    max_points: Annotated[int, Query(ge=2, description="More than 50,000 counts as 50,000.")] = 10_000,
    plant: OtherPlant = None,
) -> History:
    """Oldest first; by default the last hour. More samples than `max_points` come as steps."""
    start, end = span(start, end, runtime.clock.now())
    _check_recorded(runtime, reader, [tag], plant)
    history = reader.history(tag, start, end, min(max_points, _MOST_POINTS), plant=plant)
    items = []
    for point in history.points:
        value, quality = shown(point.value, point.quality)
        least, most = (None, None) if value is None else (point.minimum, point.maximum)
        items.append(Sample(time=point.time, value=value, quality=quality, min=least, max=most))
    changes = [TagChange.model_validate(one) for one in reader.tag_changes([tag], start, end, plant=plant)]
    step_s = history.step_s or None
    return History(items=items, tag=tag, start=start, end=end, step_s=step_s, changes=changes)


@router.get("/export/history.csv", **CSV_ROUTE)
def export_history(
    _: Viewer,
    request: Request,
    runtime: RuntimeDep,
    reader: ReaderDep,
    tag: Annotated[list[Text] | None, Query(max_length=_MOST_TAGS, description="By default, all.")] = None,
    start: Start = None,
    end: End = None,
    plant: OtherPlant = None,
) -> Response:
    """Raw samples with their qualities, which `plcdiag replay` reads. By default the last hour."""
    start, end = span(start, end, runtime.clock.now())
    if tag:
        names = list(dict.fromkeys(tag))
        _check_recorded(runtime, reader, names, plant)
    else:
        names = runtime.plant.tags.names if plant is None else reader.tags(plant=plant)
    if len(names) > _MOST_TAGS:
        remedy = f"Name up to {_MOST_TAGS} of them, or use the command plcdiag export."
        raise invalid("query", "tag", f"the plant has {len(names)} tags", remedy)
    columns = ["time", *(column for name in names for column in (name, f"{name} quality"))]
    return csv_response(request, "history.csv", columns, _rows(reader.blocks(names, start, end, plant=plant)))


def _check_recorded(runtime: Runtime, reader: Reader, names: Sequence[str], plant: str | None) -> None:
    """A tag that has left the tag table still has its history."""
    is_own, tags = plant is None, runtime.plant.tags
    for name in names:
        if not (is_own and name in tags) and not reader.has_tag(name, plant=plant):
            if is_own:
                column_of(tags, name)
            raise NotFound(f"The plant '{plant}' has recorded no tag '{name}'.")


def _rows(blocks: Iterator[Scans]) -> Iterator[list[object]]:
    for scans in blocks:
        for time, values, qualities in zip(scans.time.tolist(), scans.values, scans.quality, strict=True):
            samples = map(shown, values.tolist(), qualities.tolist())
            yield [iso(time), *(cell for sample in samples for cell in sample)]
