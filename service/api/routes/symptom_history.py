"""A unit's symptoms over time, worked out again from the stored samples."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query

from ....core.scans import Floats, Scans
from ....core.tags import Tags
from ....rules.ruleset import Unit
from ....rules.symptoms.evaluator import SymptomEvaluator
from ....rules.symptoms.kinds import KINDS
from ....rules.symptoms.table import Symptom
from ....rules.symptoms.ticks import RowClock
from ...config.loader import Plant
from ..auth.access import Viewer
from ..deps import Reader, ReaderDep, RuntimeDep
from ..errors import invalid
from ..paging import span
from ..schemas.base import End, Model, Number, Start, Text, Time
from ..schemas.diagnosis import unit_named

router = APIRouter(tags=["Diagnosis"])

_POINTS = 300
_MOST_SAMPLES = 20_000_000
_LONGEST_S = 7 * 86_400
_ROWS_AT_ONCE = 5000


class SymptomHistory(Model):
    symptom: str
    value: list[Number]
    expected: list[Number]
    low: list[Number]
    high: list[Number]
    """Each has an entry for each of `times`. `low` to `high` is the band that counts as ok."""


class SymptomHistories(Model):
    times: list[Time]
    symptoms: list[SymptomHistory]


@router.get("/symptoms/history")
def get_symptom_history(
    _: Viewer,
    runtime: RuntimeDep,
    reader: ReaderDep,
    unit: Annotated[Text, Query(max_length=500)],
    symptom: Annotated[
        list[Text], Query(min_length=1, max_length=20, description="Unknown ones are left out.")
    ],
    start: Start = None,
    end: End = None,
) -> SymptomHistories:
    """What the present rules make of the stored samples, at 300 times. By default the last hour."""
    plant, during = runtime.plant, span(start, end, runtime.clock.now())
    return histories_of(plant, unit_named(plant.rules, unit), symptom, reader, during, runtime.clock.speed)


def histories_of(
    plant: Plant,
    found: Unit,
    symptom: Collection[str],
    reader: Reader,
    during: tuple[float, float],
    speed: float,
) -> SymptomHistories:
    start, end = during
    wanted = tuple(rule for rule in found.symptoms if rule.name in symptom)
    if not wanted:
        return SymptomHistories(times=[], symptoms=[])
    found = replace(found, symptoms=wanted, faults=(), decisive=(), evidence_width=0)
    tags = Tags(plant.tags[name] for name in dict.fromkeys(found.tags + found.optional_tags))
    first = start - _lead_in_s(found)
    if end - start > _LONGEST_S or (end - first) / plant.settings.period_s * len(tags) > _MOST_SAMPLES:
        raise invalid(
            "query", "start", "this time has too many samples to work through", "Give a shorter one."
        )
    times = np.linspace(start, end, _POINTS)
    blocks = reader.blocks(tags.names, first, end)
    numbers = _numbers_at(times, found, tags, blocks, gap_s=max(2.0 * speed, 3 * plant.settings.period_s))
    histories = [_history(rule, *numbers[:, :, column]) for column, rule in enumerate(wanted)]
    return SymptomHistories(times=times.tolist(), symptoms=histories)


def _lead_in_s(unit: Unit) -> float:
    """How long before the first time the windows and memories must begin to fill."""
    cells = ((one.window_s, cell) for one in unit.symptoms for _, cell in one.expressions())
    return 2 * max((window_s + cell.reach_s for window_s, cell in cells), default=0.0)


def _history(rule: Symptom, value: Floats, nominal: Floats) -> SymptomHistory:
    low, high = nominal - rule.tolerance, nominal + rule.tolerance
    if shown_band := KINDS[rule.kind].shown_band:
        low, high = (np.full_like(value, np.nan if edge is None else edge) for edge in shown_band(rule))
        nominal = np.full_like(value, np.nan)
    return SymptomHistory(
        symptom=rule.name,
        value=value.tolist(),
        expected=nominal.tolist(),
        low=low.tolist(),
        high=high.tolist(),
    )


def _numbers_at(times: Floats, unit: Unit, tags: Tags, blocks: Iterable[Scans], gap_s: float) -> Floats:
    """The value and the nominal value of each symptom at each time. NaN where no row was stored."""
    numbers = np.full((2, len(times), len(unit.symptoms)), np.nan)
    evaluator, row_clock = SymptomEvaluator([unit], tags), RowClock(gap_s)
    for block in blocks:
        for first in range(0, len(block), _ROWS_AT_ONCE):
            scans, ticks = row_clock.advance(block[first : first + _ROWS_AT_ONCE])
            readings = evaluator.read(scans, ticks)
            rows = scans.time.searchsorted(times, side="right") - 1
            covered = (rows >= 0) & (times - scans.time[rows] <= gap_s)
            value = np.where(readings.missing, np.nan, readings.value)
            for place, each in enumerate((value, readings.nominal)):
                numbers[place, covered] = np.broadcast_to(each, value.shape)[rows[covered]]
    return numbers
