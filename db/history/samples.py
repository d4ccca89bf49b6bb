"""Finds and unpacks raw samples."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from ...core.scans import BAND, Floats, Scans
from ..schema import fresh_samples, layout_tags, layouts, packed_samples
from .packing import TILE, unpack
from .stages import Stage

log = logging.getLogger(__name__)

_LONGEST_HOLD_S = 1.5
"""Beside fast devices, slow tags are stored at least once a second."""

Places = dict[int, dict[int, int]]
"""For each layout, the place in it of each wanted column."""


class _Part(NamedTuple):
    """Some columns of one minute."""

    columns: list[int]
    scans: Scans
    is_damaged: bool


def find_places(connection: sa.Connection, plant: str, tags: Sequence[str]) -> Places:
    columns = defaultdict(list)
    for column, tag in enumerate(tags):
        columns[tag].append(column)
    places: Places = defaultdict(dict)
    query = sa.select(layout_tags).join(layouts, layouts.c.id == layout_tags.c.layout_id)
    for some in _chunks(list(columns), 5000):
        for tag, layout, place in connection.execute(
            query.where(layouts.c.plant == plant, layout_tags.c.tag.in_(some))
        ):
            places[layout].update(dict.fromkeys(columns[tag], place))
    return dict(places)


def _is_fresh(minute: sa.Row[Any], place: int) -> bool:
    return minute.stage == Stage.OPEN or (minute.stage == Stage.PACKING and place >= minute.done)


def read_minutes(
    connection: sa.Connection, minutes: Sequence[sa.Row[Any]], places: Places, width: int
) -> Scans:
    """The minutes' scans in time order. A column that a minute's layout lacks is stale."""
    wanted: dict[tuple[bool, int], dict[int, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
    for minute in minutes:
        for column, place in places.get(minute.layout_id, {}).items():
            fresh = _is_fresh(minute, place)
            offset = place % (BAND if fresh else TILE)
            wanted[fresh, place - offset][minute.id].append((column, offset))
    found: dict[int, list[_Part]] = defaultdict(list)
    for (fresh, first_place), by_period in wanted.items():
        parts: dict[int, list[Scans]] = defaultdict(list)
        damaged: set[int] = set()
        for period, scans in _unpacked(connection, fresh, first_place, by_period, damaged):
            offsets = [offset for _, offset in by_period[period]]
            time = scans.time.copy()  # not a view, which would keep every tag's samples alive
            parts[period].append(Scans(time, time, scans.values[:, offsets], scans.quality[:, offsets]))
        for period, pieces in parts.items():
            columns = [column for column, _ in by_period[period]]
            found[period].append(_Part(columns, Scans.join(pieces), period in damaged))
    whole = (_side_by_side(found.pop(period), width) for period in sorted(found))
    scans = Scans.join([Scans.stale(np.empty(0), np.empty(0), width), *whole])
    return select_rows(scans, np.argsort(scans.time, kind="stable"))


def _side_by_side(parts: Sequence[_Part], width: int) -> Scans:
    """One minute. Where some tags were stored more often, the others' samples hold in between."""
    time: Floats = max((part.scans.time for part in parts), key=len)
    for part in parts:
        if not np.array_equal(part.scans.time, time) and not np.isin(part.scans.time, time).all():
            time = np.union1d(time, part.scans.time)
    whole = Scans.stale(time, time, width)
    for columns, scans, is_damaged in parts:
        if np.array_equal(scans.time, time):
            whole.values[:, columns], whole.quality[:, columns] = scans.values, scans.quality
            continue
        order = scans.time.argsort(kind="stable")
        place = scans.time[order].searchsorted(time, side="right") - 1
        age = time - scans.time[order[place]]
        rows = np.flatnonzero((place >= 0) & (age <= (0 if is_damaged else _LONGEST_HOLD_S)))
        cells, source = np.ix_(rows, np.array(columns, dtype=np.intp)), order[place[rows]]
        whole.values[cells], whole.quality[cells] = scans.values[source], scans.quality[source]
    return whole


def select_rows(scans: Scans, rows: Any) -> Scans:
    time = scans.time[rows]
    return Scans(time, time, scans.values[rows], scans.quality[rows])


def _unpacked(
    connection: sa.Connection, fresh: bool, first_place: int, period_ids: Collection[int], damaged: set[int]
) -> Iterator[tuple[int, Scans]]:
    """Adds to `damaged` the periods of which something cannot be read."""
    table = fresh_samples if fresh else packed_samples
    query = sa.select(table.c.period_id, table.c.data).where(table.c.first_place == first_place)
    for some in _chunks(list(period_ids), 10 if fresh else 120):
        for period, data in connection.execute(
            query.where(table.c.period_id.in_(some)).order_by(*table.primary_key)
        ):
            try:
                yield period, unpack(data)
            except ValueError as error:
                log.error("Samples of period %d are left out: %s", period, error)
                damaged.add(period)


def _chunks(items: list[Any], size: int) -> Iterator[list[Any]]:
    return (items[first : first + size] for first in range(0, len(items), size))
