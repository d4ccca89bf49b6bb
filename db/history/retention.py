"""Deletes what is older than the settings allow, in short steps.

Age is counted in time for which the plant was observed, so a clock set years ahead deletes nothing.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from .. import schema
from ..schema import coverage, layout_tags, layouts, packed_samples, periods, rollup_values
from ..settings import HistorySettings
from .stages import HOUR, Stage
from .tag_changes import CHANGED
from .upkeep import move, oldest

_DAY = 86_400
_ROWS_AT_ONCE = 5000
_TAGS_AT_ONCE = 16_384
_RESULTS = (schema.verdicts, schema.closures, schema.alarm_log, schema.audit, schema.rejected)


@dataclass(frozen=True, slots=True)
class Cutoffs:
    """What is from before these times goes. They fall on whole hours."""

    raw: float
    minutes: float
    hours: float
    events: float
    results: float


def find_cutoffs(connection: sa.Connection, plant: str, settings: HistorySettings) -> Cutoffs:
    minute_days = max(settings.raw_days, settings.minute_days)
    days = (settings.raw_days, minute_days, max(minute_days, settings.hour_days))
    query = sa.select(coverage.c.first_scan, coverage.c.last_scan).where(coverage.c.plant == plant)
    spans = merged(connection.execute(query.order_by(coverage.c.first_scan)).all())
    return Cutoffs(
        *(_cutoff(spans, kept * _DAY) for kept in (*days, settings.event_days, settings.result_days))
    )


def merged(spans: Iterable[Sequence[float]]) -> list[tuple[float, float]]:
    """Spans in order of their start, with those that overlap joined."""
    joined: list[tuple[float, float]] = []
    for first, last in spans:
        if joined and first <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(last, joined[-1][1]))
        else:
            joined.append((first, last))
    return joined


def _cutoff(spans: Sequence[tuple[float, float]], kept_s: float) -> float:
    for first, last in reversed(spans):
        if last - first >= kept_s:
            return (last - kept_s) // HOUR * HOUR
        kept_s -= last - first
    return 0.0


def step(connection: sa.Connection, plant: str, cutoffs: Cutoffs) -> bool:
    """Do a little. False when nothing was left to do."""
    return (
        _empty(connection, plant, Stage.THINNING)
        or _empty(connection, plant, Stage.EXPIRED)
        or _mark(connection, plant, cutoffs)
        or _delete_results(connection, plant, cutoffs)
        or _delete_layouts(connection, plant, cutoffs)
    )


def _mark(connection: sa.Connection, plant: str, cutoffs: Cutoffs) -> bool:
    own = periods.c.plant == plant
    # A day at a time, so that a much shorter setting does not make one huge transaction.
    for before, after, cutoff in (
        (Stage.ROLLED, Stage.THINNING, cutoffs.raw),
        (Stage.THINNED, Stage.EXPIRED, cutoffs.minutes),
        (Stage.ALONE, Stage.EXPIRED, cutoffs.hours),
    ):
        first = oldest(connection, plant, before)
        if first and first[0].start < cutoff:
            old = periods.c.start < min(cutoff, first[0].start // HOUR * HOUR + _DAY)
            move(connection, before, after, own, old)
            if before == Stage.THINNED:
                move(connection, Stage.SUMMED, Stage.ALONE, own, old)
            return True
    return False


def _empty(connection: sa.Connection, plant: str, stage: Stage) -> bool:
    found = oldest(connection, plant, stage, 60)
    if not found:
        return False
    table = packed_samples if stage == Stage.THINNING else rollup_values
    place = table.c.first_place if stage == Stage.THINNING else table.c.place
    first = found[0]
    if (end := first.done + _TAGS_AT_ONCE) < first.width:
        connection.execute(table.delete().where(table.c.period_id == first.id, place < end))
        connection.execute(periods.update().where(periods.c.id == first.id).values(done=end))
        return True
    ids = [first.id, *(period.id for period in found[1:] if period.width * len(found) <= _TAGS_AT_ONCE)]
    connection.execute(table.delete().where(table.c.period_id.in_(ids)))
    if stage == Stage.THINNING:
        move(connection, Stage.THINNING, Stage.THINNED, periods.c.id.in_(ids))
    else:
        connection.execute(periods.delete().where(periods.c.id.in_(ids)))
    return True


def _delete_results(connection: sa.Connection, plant: str, cutoffs: Cutoffs) -> bool:
    for table, cutoff in ((schema.events, cutoffs.events), *((table, cutoffs.results) for table in _RESULTS)):
        if not cutoff:
            continue
        old = sa.select(table.c.id).where(table.c.plant == plant, table.c.time < cutoff)
        if table is schema.events:
            # These explain the rollups, and stay as long as they do.
            old = old.where((table.c.kind != CHANGED) | (table.c.time < cutoffs.hours))
        if table is schema.verdicts:
            standing = sa.select(schema.diagnosis.c.verdict_id).where(schema.diagnosis.c.plant == plant)
            old = old.where(table.c.verdict_id.not_in(standing))
        if connection.execute(table.delete().where(table.c.id.in_(old.limit(_ROWS_AT_ONCE)))).rowcount:
            return True
    return False


def _delete_layouts(connection: sa.Connection, plant: str, cutoffs: Cutoffs) -> bool:
    """Spans go last, since they measure the age of everything else, and with them unused tag lists."""
    cutoff = min(cutoffs.hours, cutoffs.events, cutoffs.results)
    old = coverage.delete().where(coverage.c.plant == plant, coverage.c.last_scan < cutoff)
    if not cutoff or not connection.execute(old).rowcount:
        return False
    unused = sa.select(layouts.c.id).where(
        layouts.c.plant == plant,
        layouts.c.id.not_in(sa.select(coverage.c.layout_id)),
        layouts.c.id.not_in(sa.select(periods.c.layout_id).distinct()),
    )
    if ids := connection.scalars(unused).all():
        connection.execute(layout_tags.delete().where(layout_tags.c.layout_id.in_(ids)))
        connection.execute(layouts.delete().where(layouts.c.id.in_(ids)))
    return True
