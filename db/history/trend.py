"""One tag's trend, from raw samples or rollups as its length asks, with its gaps."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from ...core.scans import Floats, Quality, Scans
from ..schema import coverage, periods, rollup_values
from . import stages
from .retention import merged
from .rollups import Rollups, checked_quality, with_none
from .samples import Places, find_places, read_minutes, select_rows
from .stages import HOUR, MINUTE, Stage

_QUALITIES = list(Quality)
_LONGEST_FROM_RAW_S = 6 * HOUR
_LONGEST_FROM_MINUTES_S = 7 * 24 * HOUR
_FINER_THAN_SOURCE = 6
"""A rollup is used if it gives at least a sixth of the points asked for."""
_STEPS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)


class Point(NamedTuple):
    time: float
    value: float | None
    """The sample, or the mean of a step's good samples. None is a gap."""
    quality: Quality
    """A step is UNCERTAIN if only some of it is good. Where nothing was recorded it is STALE."""
    minimum: float | None
    maximum: float | None


@dataclass(frozen=True, slots=True)
class History:
    points: list[Point]
    """Oldest first."""
    step_s: float
    """The time that each point stands for, from its own time on. 0 for raw samples."""


def observed(
    connection: sa.Connection, plant: str, start: float, end: float, layout_ids: Collection[int] | None = None
) -> list[tuple[float, float]]:
    """The spans that reach into this time, not cut to it."""
    spans = coverage.c
    query = sa.select(spans.first_scan, spans.last_scan).order_by(spans.first_scan)
    query = query.where(spans.plant == plant, spans.first_scan <= end, spans.last_scan >= start)
    if layout_ids is not None:
        query = query.where(spans.layout_id.in_(layout_ids))
    return merged(connection.execute(query).all())


def read_history(
    connection: sa.Connection, plant: str, tag: str, start: float, end: float, most: int
) -> History:
    places = find_places(connection, plant, [tag])
    spans = observed(connection, plant, start, end, list(places))
    if not spans:
        return History([], 0.0)
    asked = start
    # Spans are stored to the microsecond, and scans exactly.
    start, end = max(start, spans[0][0] - 1e-6), min(end, spans[-1][1] + 1e-6)
    gaps = [(before[1], after[0]) for before, after in pairwise(spans)]
    length = end - start

    def find(seconds: int, wanted: Sequence[Stage]) -> list[sa.Row[Any]]:
        return _periods(connection, plant, places, seconds, wanted, start, end)

    found: list[sa.Row[Any]] = []
    source = 0
    if length > min(_LONGEST_FROM_MINUTES_S, max(most * HOUR / _FINER_THAN_SOURCE, 12 * HOUR)):
        found, source = find(HOUR, stages.HOURS) + find(MINUTE, stages.UNROLLED), HOUR
    if sum(period.scans for period in found) <= most:
        found = find(HOUR, [Stage.ALONE]) + find(MINUTE, stages.MINUTES)
        is_long = length > min(_LONGEST_FROM_RAW_S, max(most * MINUTE / _FINER_THAN_SOURCE, 12 * MINUTE))
        inner = sum(period.scans for period in found if start <= period.start <= end - period.seconds)
        source = MINUTE if is_long and inner > most else 0

    raw, rolled = [], []
    for period in found:
        if period.good is None or (not source and period.stage in stages.WITH_SAMPLES):
            raw.append(period)
        else:
            rolled.append(period)
    scans = read_minutes(connection, raw, places, 1)
    scans = select_rows(scans, (scans.time >= start) & (scans.time <= end))
    if not rolled and len(scans) <= most:
        return History(_raw_points(scans, gaps), 0.0)
    step = _step(start, end, most, max((period.seconds for period in rolled), default=0))
    time = np.concatenate([[period.start for period in rolled], scans.time])
    rollups = Rollups.join(
        [Rollups.of_rows(rolled), Rollups.of_samples(scans.values[:, 0], scans.quality[:, 0])]
    )
    return History(_stepped_points(time, rollups, gaps, step, asked), step)


def _periods(
    connection: sa.Connection,
    plant: str,
    places: Places,
    seconds: int,
    wanted: Sequence[Stage],
    start: float,
    end: float,
) -> list[sa.Row[Any]]:
    """Periods, each with the tag's rollup if it has one yet."""
    own, values = periods.c, rollup_values.c
    place = sa.case({layout: columns[0] for layout, columns in places.items()}, value=own.layout_id)
    query = (
        sa.select(own.id, own.layout_id, own.seconds, own.start, own.scans, own.stage, own.done)
        .add_columns(values.good, values.minimum, values.mean, values.maximum, values.worst)
        .outerjoin(rollup_values, (values.period_id == own.id) & (values.place == place))
        .where(
            own.plant == plant, own.stage.in_([stage.value for stage in wanted]), own.layout_id.in_(places)
        )
        .where(own.start >= start // seconds * seconds, own.start <= end)
    )
    return list(connection.execute(query).all())


def _step(start: float, end: float, most: int, at_least: float) -> float:
    """A round step, a multiple of the rollups it is made from, that gives no more than `most` points."""
    shortest = max((end - start) / max(most - 1, 1), at_least)
    if shortest <= _STEPS_S[-1]:
        return next(step for step in _STEPS_S if step >= shortest)
    unit = HOUR if shortest >= HOUR else MINUTE
    return float(math.ceil(shortest / unit) * unit)


def _gap(time: float) -> Point:
    return Point(time, None, Quality.STALE, None, None)


def _raw_points(scans: Scans, gaps: Sequence[tuple[float, float]]) -> list[Point]:
    quality = np.minimum(checked_quality(scans.values[:, 0], scans.quality[:, 0]), Quality.STALE)
    values = with_none(np.where(quality < Quality.BAD, scans.values[:, 0], np.nan))
    points = [
        Point(time, value, _QUALITIES[code], value, value)
        for time, value, code in zip(scans.time.tolist(), values, quality.tolist(), strict=True)
    ]
    points += [_gap(last + min((following - last) / 2, 1.0)) for last, following in gaps]
    return sorted(points, key=lambda point: point.time) if gaps else points


def _stepped_points(
    time: Floats, rollups: Rollups, gaps: Sequence[tuple[float, float]], step: float, start: float
) -> list[Point]:
    numbers, group = np.unique(time // step, return_inverse=True)
    steps = rollups.combined(group, len(numbers))
    broken = np.isin(numbers, np.array(gaps).ravel() // step)
    partly = np.where((steps.worst > Quality.GOOD) | broken, Quality.UNCERTAIN, Quality.GOOD)
    quality = np.where(steps.good > 0, partly, np.clip(steps.worst, Quality.UNCERTAIN, Quality.STALE)).astype(
        int
    )
    points = [
        Point(at, mean, _QUALITIES[code], minimum, maximum)
        for at, mean, code, minimum, maximum in zip(
            np.maximum(numbers * step, start).tolist(),
            with_none(steps.mean),
            quality.tolist(),
            with_none(steps.minimum),
            with_none(steps.maximum),
            strict=True,
        )
    ]
    empty = {last // step + 1 for last, following in gaps if following // step - last // step > 1}
    points += [_gap(number * step) for number in empty - set(numbers.tolist())]
    return sorted(points, key=lambda point: point.time) if empty else points
