"""Packs finished minutes and rolls up finished hours, in short steps.

All progress is in the database, so a step may be cut off at any point, or taken by another node.
"""

import logging
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...core.scans import BAND, Scans
from ..connection import insert_many, is_sqlite
from ..schema import fresh_samples, layouts, packed_samples, periods, rollup_values
from .packing import TILE, columns_of, pack, unpack
from .rollups import Rollups
from .stages import HOUR, TRANSITIONS, Stage

log = logging.getLogger(__name__)

_ABANDONED_S = 300
_TAGS_SUMMED_AT_ONCE = 512
_SMALL_MINUTES_AT_ONCE = 30
_IN_STAGE = (
    sa.select(periods, layouts.c.width)
    .join(layouts, layouts.c.id == periods.c.layout_id)
    .where(periods.c.plant == sa.bindparam("plant"), periods.c.stage == sa.bindparam("stage"))
    .order_by(periods.c.start)
    .limit(sa.bindparam("most"))
)
_BAND = (fresh_samples.c.period_id == sa.bindparam("period")) & (
    fresh_samples.c.first_place == sa.bindparam("place")
)
_READ_BAND = sa.select(fresh_samples.c.data).where(_BAND).order_by(fresh_samples.c.first_row)
_DELETE_BAND = fresh_samples.delete().where(_BAND)
_PROGRESS = periods.update().where(periods.c.id == sa.bindparam("period"))


def take_turn(connection: sa.Connection, plant: str) -> bool:
    """Whether this transaction may tend the plant. Another node's turn is never waited for."""
    if is_sqlite(connection):
        return True
    connection.exec_driver_sql("LOCK TABLE spool_cursors IN ROW SHARE MODE")  # waits out a restore
    return bool(connection.scalar(sa.select(sa.func.pg_try_advisory_xact_lock(zlib.crc32(plant.encode())))))


def oldest(connection: sa.Connection, plant: str, stage: Stage, most: int = 1) -> list[sa.Row[Any]]:
    return list(connection.execute(_IN_STAGE, {"plant": plant, "stage": stage.value, "most": most}))


def move(connection: sa.Connection, before: Stage, after: Stage, *conditions: sa.ColumnElement[bool]) -> int:
    assert (before, after) in TRANSITIONS
    change = periods.update().where(periods.c.stage == before.value, *conditions)
    return connection.execute(change.values(stage=after.value, done=0)).rowcount


def step(connection: sa.Connection, plant: str, node: str, now: float) -> bool:
    """Do a little. False when nothing was left to do."""
    if minutes := oldest(connection, plant, Stage.PACKING, _SMALL_MINUTES_AT_ONCE):
        samples = 0
        for minute in minutes:
            _pack_band(connection, minute)
            if (samples := samples + minute.scans * minute.width) > 100_000 or minute.width > BAND:
                break
        return True
    if _close_minutes(connection, plant, node, now):
        return True
    if hours := oldest(connection, plant, Stage.SUMMING):
        _sum_tags(connection, hours[0])
        return True
    return _begin_hour(connection, plant, node, now)


def _close_minutes(connection: sa.Connection, plant: str, node: str, now: float) -> bool:
    """A node adds only to its newest minute, and one that has been silent for long adds no more."""
    minutes = oldest(connection, plant, Stage.OPEN, 1000)
    newest = {minute.node: minute.id for minute in sorted(minutes, key=lambda minute: minute.id)}
    finished = [
        minute.id
        for minute in minutes
        if minute.id != newest[minute.node]
        or (minute.node != node and abs(now - minute.touched) > _ABANDONED_S)
    ]
    return bool(finished) and move(connection, Stage.OPEN, Stage.PACKING, periods.c.id.in_(finished)) > 0


def _pack_band(connection: sa.Connection, minute: sa.Row[Any]) -> None:
    band = {"period": minute.id, "place": minute.done}
    parts, is_whole = [], True
    for data in connection.scalars(_READ_BAND, band):
        try:
            parts.append(unpack(data, widen=False))
        except ValueError as error:
            log.error("Samples of period %d are left out: %s", minute.id, error)
            is_whole = False
    if parts:
        scans = Scans.join(parts)
        del parts
        tiles = [
            (minute.id, minute.done + first, pack(columns_of(scans, first, TILE), deflate=True))
            for first in range(0, scans.values.shape[1], TILE)
        ]
        insert_many(connection, packed_samples, tiles)
        rollups = Rollups.of_columns(scans.values, scans.quality)
        if is_whole and len(scans) < minute.scans:
            # A slow band's sample stands for the scans up to its next.
            rollups = replace(rollups, good=np.rint(rollups.good * minute.scans / len(scans)))
        insert_many(connection, rollup_values, rollups.rows(minute.id, minute.done))
    connection.execute(_DELETE_BAND, band)
    done = minute.done + BAND
    progress = {"done": done} if done < minute.width else {"done": 0, "stage": Stage.PACKED.value}
    connection.execute(_PROGRESS, {"period": minute.id, **progress})


def _minutes_of(plant: str, layout_id: int, start: float) -> sa.ColumnElement[bool]:
    same = (periods.c.plant == plant) & (periods.c.layout_id == layout_id)
    return same & (periods.c.start >= start) & (periods.c.start < start + HOUR)


def _begin_hour(connection: sa.Connection, plant: str, node: str, now: float) -> bool:
    """An hour is over when none of its minutes is open."""
    packed = oldest(connection, plant, Stage.PACKED)
    if not packed:
        return False
    start, layout_id = packed[0].start // HOUR * HOUR, packed[0].layout_id
    if any(minute.start // HOUR * HOUR == start for minute in oldest(connection, plant, Stage.OPEN, 1000)):
        return False
    minutes = _minutes_of(plant, layout_id, start)
    move(connection, Stage.PACKED, Stage.ROLLING, minutes)
    total = sa.select(sa.func.sum(periods.c.scans)).where(minutes, periods.c.stage == Stage.ROLLING.value)
    hour = {"plant": plant, "node": packed[0].node, "layout_id": layout_id, "seconds": HOUR, "start": start}
    progress = {"scans": connection.scalar(total), "stage": Stage.SUMMING.value, "done": 0, "touched": now}
    connection.execute(periods.insert(), {**hour, **progress})
    return True


def _sum_tags(connection: sa.Connection, hour: sa.Row[Any]) -> None:
    minutes = _minutes_of(hour.plant, hour.layout_id, hour.start)
    ids = connection.scalars(
        sa.select(periods.c.id).where(minutes, periods.c.stage == Stage.ROLLING.value)
    ).all()
    end = min(hour.done + _TAGS_SUMMED_AT_ONCE, hour.width)
    values = rollup_values.c
    rows = connection.execute(
        sa.select(values.place, values.good, values.minimum, values.mean, values.maximum, values.worst).where(
            values.period_id.in_(ids), values.place >= hour.done, values.place < end
        )
    ).all()
    if rows:
        places = np.array([row[0] for row in rows], np.intp) - hour.done
        rollups = Rollups.of_rows(rows).combined(places, end - hour.done)
        insert_many(connection, rollup_values, rollups.rows(hour.id, hour.done))
    if end < hour.width:
        connection.execute(_PROGRESS, {"period": hour.id, "done": end})
    else:
        move(connection, Stage.SUMMING, Stage.SUMMED, periods.c.id == hour.id)
        move(connection, Stage.ROLLING, Stage.ROLLED, minutes)
