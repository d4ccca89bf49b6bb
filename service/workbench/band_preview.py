"""One symptom of a draft, worked out over recent history, so that its band can be seen on real values."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.problems import Refused
from ...core.scans import Floats, Scans
from ...core.table import column_key
from ...core.tags import Tags
from ...db.reader import Reader
from ...rules.ruleset import Unit
from ...rules.symptoms.evaluator import SymptomEvaluator
from ...rules.symptoms.kinds import KINDS
from ...rules.symptoms.table import Symptom
from ...rules.symptoms.ticks import RowClock
from ..config.loader import Plant
from .table_sets import stem

MOST_POINTS = 300
_MOST_SAMPLES = 2_000_000
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, slots=True)
class Point:
    """A step of time. NaN where the symptom had no value in it."""

    time: float
    least: float
    most: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Preview:
    unit: str
    symptom: str
    points: list[Point]
    shares: dict[str, float]
    """Of the scans in which the unit ran and the symptom had a value, the share at each level."""


def preview(plant: Plant, reader: Reader, file: str, name: str, span: tuple[float, float]) -> Preview:
    """For the first unit that has this symptom from this table. Raises Refused."""
    unit, symptom = _find(plant, file, name)
    alone = replace(unit, symptoms=(symptom,), faults=())
    names = list(dict.fromkeys([*plant.rules.tags_of(unit, symptom), *_condition_tags(plant, unit)]))
    start, end = span
    if (end - start + symptom.reach_s) / plant.settings.period_s * len(names) > _MOST_SAMPLES:
        raise Refused("That is too many samples for a preview. Choose less time, or run a backtest.")
    evaluator, clock = SymptomEvaluator([alone], Tags(plant.tags[tag] for tag in names)), RowClock()
    parts = [np.empty((0, 4))]
    for block in reader.blocks(names, start - symptom.reach_s, end):
        for first in range(0, len(block), _ROWS_AT_ONCE):
            parts.append(_rows(evaluator, clock, block[first : first + _ROWS_AT_ONCE]))
    rows = np.concatenate(parts)
    time, value, nominal, level = rows[rows[:, 0] >= start].T
    known = ~np.isnan(value - nominal)
    shares = {
        text: float(np.mean(level[known] == code)) for code, text in symptom.levels.items() if known.any()
    }
    return Preview(unit.name, symptom.name, _points(time, value, *_band(symptom, nominal)), shares)


def _find(plant: Plant, file: str, name: str) -> tuple[Unit, Symptom]:
    for unit in plant.rules.units:
        for symptom in unit.symptoms if stem(unit.symptoms_file).lower() == stem(file).lower() else ():
            if column_key(symptom.name) == column_key(name):
                return unit, symptom
    raise Refused(f"No unit uses a symptom '{name}' from {file}.")


def _condition_tags(plant: Plant, unit: Unit) -> list[str]:
    inputs = [one for cell in (unit.running, getattr(unit, "valid", None)) if cell for one in cell.inputs]
    return [tag for one in inputs if (tag := plant.rules.finder.find(unit.prefix, one.tag))]


def _rows(evaluator: SymptomEvaluator, clock: RowClock, block: Scans) -> Floats:
    scans, ticks = clock.advance(block)
    readings = evaluator.read(scans, ticks)
    value = np.where(readings.stopped[:, 0] | readings.missing[:, 0], np.nan, readings.value[:, 0])
    nominal = np.broadcast_to(readings.nominal[:, 0], value.shape)
    return np.column_stack([scans.time, value, nominal, readings.level[:, 0]])


def _band(symptom: Symptom, nominal: Floats) -> tuple[Floats, Floats]:
    if shown_band := KINDS[symptom.kind].shown_band:
        low, high = (np.full(nominal.shape, np.nan if edge is None else edge) for edge in shown_band(symptom))
        return low, high
    return nominal - symptom.tolerance, nominal + symptom.tolerance


def _points(time: Floats, value: Floats, low: Floats, high: Floats) -> list[Point]:
    """Each step keeps its extremes, so that a short excursion still shows."""
    if not len(time):
        return []
    step = ((time - time[0]) / (time[-1] - time[0] or 1.0) * (MOST_POINTS - 1)).astype(int)
    firsts = np.flatnonzero(np.diff(step, prepend=-1))
    extremes = [np.fmin.reduceat(value, firsts), np.fmax.reduceat(value, firsts)]
    return [
        Point(*row) for row in np.column_stack([time[firsts], *extremes, low[firsts], high[firsts]]).tolist()
    ]
