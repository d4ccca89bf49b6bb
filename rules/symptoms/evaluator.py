"""Turns scans into the value and level of every symptom of every unit, as arrays."""

from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...core.scans import Floats, Scans
from ...core.tags import Tags
from ..ruleset import Unit
from .bank import as_index
from .expression import Expression
from .kinds import KINDS
from .movement import Movement
from .sampler import Sampler
from .ticks import Flags, Ticks
from .windows import Codes, last, latch

_STRICTER = 0.2
_LONG_RUN_WINDOWS = 4
_LONG_RUN_TOLERANCE = 0.6
"""A duty counts a few pulses, so one window can mislead. A longer mean is quieter, and needs less room."""


@dataclass(frozen=True, slots=True)
class Readings:
    """A row for each scan. A column for each symptom, unit after unit, unless said otherwise."""

    value: Floats
    level: Codes
    heading: Codes
    """The level that it would reach at its present rate, within its unit's look-ahead."""
    long_run: Codes
    """The level, but for a duty that of its mean over several windows."""
    moving: Flags
    creeping: Flags
    """Moving, by the stricter test that abnormal symptoms must pass for `unknown`."""
    nominal: Floats
    min: Floats
    max: Floats
    """These three have a single row if none of their cells follows a tag."""
    missing: Flags
    """This row gave the symptom no sample."""
    bad_inputs: Flags
    """A column for each input of the sampler."""
    lost: Flags
    stopped: Flags
    blank: Flags
    """These three have a column for each unit. Blank: some symptom has no value yet."""

    def row(self, row: int) -> "Readings":
        arrays = (getattr(self, field.name) for field in fields(self))
        return Readings(*(rows if len(rows) == 1 else rows[row : row + 1].copy() for rows in arrays))


class _Limit:
    """One of the columns nominal, min and max: numbers, and cells that follow tags."""

    def __init__(self, default: float) -> None:
        self._default = default
        self._added = array("d")
        self.symptoms: list[int] = []
        self.samples: list[int] = []

    def add(self, cell: float | Expression | None, sample: int | None) -> None:
        if sample is not None:
            self.symptoms.append(len(self._added))
            self.samples.append(sample)
        self._added.append(cell if isinstance(cell, float) else self._default)

    def seal(self) -> None:
        self._fixed = np.array(self._added)[None]
        self.to, self.source = as_index(self.symptoms), as_index(self.samples)
        self.follows = bool(self.symptoms)
        del self._added, self.symptoms, self.samples

    def values(self, measured: Floats) -> Floats:
        if not self.follows:
            return self._fixed
        rows = self._fixed.repeat(len(measured), axis=0)
        rows[:, self.to] = measured[:, self.source]
        return rows


class SymptomEvaluator:
    def __init__(self, units: Sequence[Unit], tags: Tags) -> None:
        self.sampler = Sampler(tags)
        self.starts = np.cumsum([0, *(len(unit.symptoms) for unit in units)])
        """Where each unit's symptoms begin, and where the last one's end."""
        self._limits = {"nominal": _Limit(0.0), "min": _Limit(-np.inf), "max": _Limit(np.inf)}
        measures = defaultdict(lambda: (array("q"), array("d")))
        gates = defaultdict(lambda: (array("q"), array("d")))
        duties = defaultdict(lambda: array("q"))
        sources, bands, input_starts = array("q"), array("d"), [0]
        running: dict[int, int] = {}
        for number, unit in enumerate(units):
            for symptom in unit.symptoms:
                samples = {}
                for column, expression in symptom.expressions():
                    samples[column] = self.sampler.add(expression, unit.prefix)
                    places, tolerances = measures[
                        symptom.kind if column == "source" else "level", symptom.window_s
                    ]
                    places.append(samples[column])
                    tolerances.append(symptom.tolerance)
                for column, limit in self._limits.items():
                    limit.add(getattr(symptom, column), samples.get(column))
                if KINDS[symptom.kind].settles and unit.settings.steady is not None:
                    places, numbers = gates[symptom.window_s]
                    places.append(len(sources))
                    numbers.extend((unit.settings.steady * symptom.tolerance, unit.settings.look_ahead))
                if KINDS[symptom.kind].counts_pulses and unit.settings.steady is not None:
                    duties[symptom.window_s].append(len(sources))
                sources.append(samples["source"])
                bands.extend(KINDS[symptom.kind].band(symptom, unit.settings.hysteresis))
            if unit.running:
                running[number] = self.sampler.add(unit.running, unit.prefix)
            input_starts.append(self.sampler.input_count)
        for part in (self.sampler, *self._limits.values()):
            part.seal()
        self.input_starts = np.array(input_starts)
        self._sources = as_index(sources)
        self._conditional, self._conditions = as_index(list(running)), as_index(list(running.values()))
        self._has_conditions = bool(running)
        self._low, self._high, self._return = np.array(bands).reshape(-1, 3).T.copy()
        self._measures = [
            (as_index(places), KINDS[kind].statistic(window_s, np.array(tolerances)))
            for (kind, window_s), (places, tolerances) in measures.items()
        ]
        self._gates = [
            (as_index(places), Movement(window_s, len(places)), *np.array(numbers).reshape(-1, 2).T.copy())
            for window_s, (places, numbers) in gates.items()
        ]
        self._duties = [
            (
                as_index(places),
                KINDS["duty"].statistic(_LONG_RUN_WINDOWS * window_s, self._high[as_index(places)]),
            )
            for window_s, places in duties.items()
        ]
        self._level = np.zeros((1, len(sources)), dtype=np.int8)

    def in_each_unit(self, flags: Flags, starts: np.ndarray | None = None) -> Flags:
        """Whether any of a unit's columns is set."""
        starts = self.starts if starts is None else starts
        if not flags.any():
            return np.zeros((len(flags), len(starts) - 1), dtype=np.bool_)
        return np.logical_or.reduceat(flags, starts[:-1], axis=1)

    def read(self, scans: Scans, ticks: Ticks) -> Readings:
        with np.errstate(all="ignore"):
            samples, bad = self.sampler.sample(scans, ticks)
            measured = np.empty_like(samples)
            for places, statistic in self._measures:
                measured[:, places] = statistic.push(ticks, samples[:, places])
            value = measured[:, self._sources]
            nominal, least, most = (limit.values(measured) for limit in self._limits.values())
            deviation = value - nominal
            level = heading = latch(self._level, *self._bounds(value, deviation, least, most))
            self._level = last(level)
            pace, ahead = np.zeros(value.shape), np.zeros(value.shape)
            sources = samples[:, self._sources]
            for places, movement, allowance, look_ahead in self._gates:
                change = movement.push(ticks, sources[:, places], deviation[:, places])
                pace[:, places], ahead[:, places] = np.abs(change) / allowance, change * look_ahead
            if level.any():
                floor, ceiling = self._bounds(value + ahead, deviation + ahead, least, most)
                heading = np.minimum(np.maximum(level, floor), ceiling)
            long_run = self._long_run(ticks, sources, nominal, level)
            moving = ~(pace <= 1)
            creeping = moving | ((pace > _STRICTER) & (level != 0))
        missing = np.isnan(sources)
        for limit in self._limits.values():
            if limit.follows:
                missing[:, limit.to] |= np.isnan(samples[:, limit.source])
        lost = self.in_each_unit(bad, self.input_starts)
        stopped = np.zeros_like(lost)
        if self._has_conditions:
            stopped[:, self._conditional] = samples[:, self._conditions] == 0
            lost[:, self._conditional] |= np.isnan(samples[:, self._conditions])
        # A stopped unit may well divide by a flow of zero.
        lost |= self.in_each_unit(missing) & ~stopped
        blank = self.in_each_unit(np.isnan(deviation))
        return Readings(
            value,
            level,
            heading,
            long_run,
            moving,
            creeping,
            nominal,
            least,
            most,
            missing,
            bad,
            lost,
            stopped,
            blank,
        )

    def _long_run(self, ticks: Ticks, sources: Floats, nominal: Floats, level: Codes) -> Codes:
        codes = level.copy() if self._duties else level
        for places, duty in self._duties:
            lean = duty.push(ticks, sources[:, places]) - nominal[:, places]
            edge = _LONG_RUN_TOLERANCE * self._high[places]
            codes[:, places] = (lean > edge).view(np.int8) - (lean < -edge).view(np.int8)
        return codes

    def _bounds(self, value: Floats, deviation: Floats, least: Floats, most: Floats) -> tuple[Codes, Codes]:
        """Count the edges surely passed from below and from above. Between the counts, hysteresis decides."""
        back = self._return
        floor = np.full(value.shape, -2, dtype=np.int8)
        for passed in (
            value >= least + back,
            deviation >= self._low + back,
            deviation > self._high,
            value > most,
        ):
            floor += passed.view(np.int8)
        ceiling = np.full(value.shape, 2, dtype=np.int8)
        for passed in (
            value <= most - back,
            deviation <= self._high - back,
            deviation < self._low,
            value < least,
        ):
            ceiling -= passed.view(np.int8)
        return floor, ceiling
