"""Turns scans into the value and level of every symptom of every unit, as arrays."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...core.scans import Floats, Scans
from ...core.tags import Tags
from ..ruleset import Unit
from .bank import Bank, Places, as_index
from .expression import Expression
from .kinds import KINDS
from .memory import Filter
from .movement import Movement
from .readiness import Readiness
from .sampler import Sampler
from .table import Symptom
from .ticks import Flags, Ticks
from .windows import Codes, last, latch

UNUSABLE = 3
"""In place of a level, while a symptom has no data or its memory is still filling."""

_STRICTER = 0.2
_LONG_RUN_WINDOWS = 4
_LONG_RUN_TOLERANCE = 0.6
"""A duty counts a few pulses, so one window can mislead. A longer mean is quieter, and needs less room."""


@dataclass(frozen=True, slots=True)
class Readings:
    """A row for each scan. A column for each symptom, unit after unit, unless said otherwise."""

    value: Floats
    level: Codes
    usable_level: Codes
    """The level or UNUSABLE, for the symptoms that have memory or serve a decisive row."""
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
    """This and the rest have a column for each unit. The fault table lacks a sample."""
    evidence_lost: Flags
    """A decisive row lacks one."""
    stopped: Flags
    outside: Flags
    """Running, but outside the conditions that its tables hold for."""
    blank: Flags
    """Some symptom of the fault table has no value yet."""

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
        self.is_set = self.follows or bool((self._fixed != self._default).any())
        del self._added, self.symptoms, self.samples

    def values(self, measured: Floats) -> Floats:
        if not self.follows:
            return self._fixed
        rows = self._fixed.repeat(len(measured), axis=0)
        rows[:, self.to] = measured[:, self.source]
        return rows


class _Group:
    """Columns that pass through one kind of filter, each with its key and its symptom."""

    def __init__(self) -> None:
        self.places, self.keys = array("q"), array("q")
        self.symptoms: list[Symptom] = []

    def add(self, place: int, key: int, symptom: Symptom) -> None:
        self.places.append(place)
        self.keys.append(key)
        self.symptoms.append(symptom)

    def bank(self, make: Callable[[list[Symptom]], Filter]) -> Bank:
        symptoms = self.symptoms
        return Bank(lambda places: make([symptoms[place] for place in places.tolist()]), self.keys)


class SymptomEvaluator:
    """Built once for a plant's units. `read` takes each block of scans in turn, and keeps the windows."""

    def __init__(self, units: Sequence[Unit], tags: Tags) -> None:
        self.sampler = Sampler(tags)
        self.starts = np.cumsum([0, *(len(unit.symptoms) for unit in units)])
        """Where each unit's symptoms begin, and where the last one's end."""
        self._limits = {"nominal": _Limit(0.0), "min": _Limit(-np.inf), "max": _Limit(np.inf)}
        self._groups: dict[tuple[str, str, float], _Group] = defaultdict(_Group)
        self._gated = defaultdict(lambda: (array("q"), array("d")))
        self._source_list, self._bands, input_starts = array("q"), array("d"), [0]
        conditions: dict[str, dict[int, int]] = {"running": {}, "valid": {}}
        evidence, evidence_inputs = [], []
        for number, unit in enumerate(units):
            decisive = {name for row in unit.decisive for name in row.symptoms}
            for column, symptom in enumerate(unit.symptoms):
                first_input = self.sampler.input_count
                self._add(
                    unit, symptom, in_table=column < unit.table_width, decisive=symptom.name in decisive
                )
                if column >= unit.table_width:
                    evidence.append(len(self._source_list) - 1)
                    evidence_inputs += range(first_input, self.sampler.input_count)
            for name, expression in (("running", unit.running), ("valid", unit.valid)):
                if expression:
                    conditions[name][number] = self.sampler.add(expression, unit.prefix)
            input_starts.append(self.sampler.input_count)
        self.input_starts = np.array(input_starts)
        self._has_evidence = bool(evidence)
        self._for_evidence = np.isin(np.arange(self.starts[-1]), evidence)
        self._evidence_inputs = np.isin(np.arange(input_starts[-1]), evidence_inputs)
        self._running, self._valid = (
            (as_index(list(each)), as_index(list(each.values()))) if each else None
            for each in conditions.values()
        )
        self._seal()

    def _add(self, unit: Unit, symptom: Symptom, *, in_table: bool, decisive: bool) -> None:
        place, kind, samples, keys = len(self._source_list), KINDS[symptom.kind], {}, {}
        for column, expression in symptom.expressions():
            samples[column] = self.sampler.add(expression, unit.prefix)
            keys[column] = key = self.sampler.key(expression, unit.prefix)
            if column == "source" and kind.uses_tolerance:
                key = hash((key, symptom.tolerance))
            group = ("value", symptom.kind if column == "source" else "level", symptom.window_s)
            self._groups[group].add(samples[column], key, symptom)
        for column, limit in self._limits.items():
            limit.add(getattr(symptom, column), samples.get(column))
        if in_table and unit.settings.steady is not None:
            if kind.settles:
                places, numbers = self._gated[symptom.window_s]
                places.append(place)
                numbers.extend((unit.settings.steady * symptom.tolerance, unit.settings.look_ahead))
            if kind.counts_pulses:
                group = ("long run", symptom.kind, _LONG_RUN_WINDOWS * symptom.window_s)
                self._groups[group].add(place, keys["source"], symptom)
        if decisive or symptom.reach_s > symptom.window_s:
            self._groups["ready", "", 0].add(place, hash((*keys.values(), symptom.window_s)), symptom)
        self._source_list.append(samples["source"])
        self._bands.extend(kind.band(symptom, unit.settings.hysteresis))

    def _seal(self) -> None:
        for part in (self.sampler, *self._limits.values()):
            part.seal()
        self._sources = as_index(self._source_list)
        self._low, self._high, self._return = np.array(self._bands).reshape(-1, 3).T.copy()
        self._low_back, self._high_back = self._low + self._return, self._high - self._return
        least, most = self._limits["min"], self._limits["max"]
        self._has_outer_limits = least.is_set or most.is_set
        self._banks: dict[Hashable, Bank] = dict(self.sampler.banks)
        self._filters: dict[str, list[tuple[Places | slice, Bank]]] = defaultdict(list)
        for key, group in self._groups.items():
            use, kind, window_s = key
            bank = self._banks[key] = group.bank(Readiness if use == "ready" else _statistic(kind, window_s))
            self._filters[use].append((as_index(group.places), bank))
        self._gates = [
            (as_index(places), Movement(window_s, len(places)), *np.array(numbers).reshape(-1, 2).T.copy())
            for window_s, (places, numbers) in self._gated.items()
        ]
        self._level = np.zeros((1, len(self._source_list)), dtype=np.int8)
        del self._groups, self._gated, self._source_list, self._bands

    def expect(self, old: "SymptomEvaluator") -> None:
        """Call before the first row, if `inherit` is to follow."""
        for key in self._banks.keys() & old._banks.keys():
            self._banks[key].expect(old._banks[key])

    def inherit(self, old: "SymptomEvaluator") -> None:
        """Take over the memory of every window and function that the old tables had too."""
        self.sampler.inherit(old.sampler)
        for key in self._banks.keys() & old._banks.keys():
            self._banks[key].inherit(old._banks[key])

    def copy_unit(self, latest: Readings, columns: slice, old: Readings, old_columns: slice) -> None:
        """Give an unchanged unit the readings that it had, whose levels its hysteresis starts from."""
        self._level[0, columns] = old.level[0, old_columns]
        for name in ("value", "level", "usable_level", "nominal", "min", "max"):
            getattr(latest, name)[0, columns] = getattr(old, name)[0, old_columns]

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
            for places, statistic in self._filters["value"]:
                measured[:, places] = statistic.push(ticks, samples[:, places])
            value, sources = measured[:, self._sources], samples[:, self._sources]
            nominal, least, most = (limit.values(measured) for limit in self._limits.values())
            deviation = value - nominal
            level = heading = latch(self._level, *self._bounds(value, deviation, least, most))
            self._level = last(level)
            pace, ahead = self._movement(ticks, sources, deviation)
            if self._gates and level.any():
                floor, ceiling = self._bounds(value + ahead, deviation + ahead, least, most)
                heading = np.minimum(np.maximum(level, floor), ceiling)
            long_run = self._long_run(ticks, sources, nominal, level)
            moving = ~(pace <= 1)
            missing, blank = self._missing(samples), np.isnan(deviation)
            usable_level = self._usable(ticks, level, missing, blank)
        return Readings(
            value=value,
            level=level,
            usable_level=usable_level,
            heading=heading,
            long_run=long_run,
            moving=moving,
            creeping=moving | ((pace > _STRICTER) & (level != 0)),
            nominal=nominal,
            min=least,
            max=most,
            missing=missing,
            bad_inputs=bad,
            **self._unit_flags(samples, bad, missing, blank),
        )

    def _movement(self, ticks: Ticks, sources: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        """How far each symptom moves, as a share of what its gate allows, and how much further it may go."""
        pace, ahead = np.zeros(deviation.shape), np.zeros(deviation.shape)
        for places, movement, allowance, look_ahead in self._gates:
            change = movement.push(ticks, sources[:, places], deviation[:, places])
            pace[:, places], ahead[:, places] = np.abs(change) / allowance, change * look_ahead
        return pace, ahead

    def _missing(self, samples: Floats) -> Flags:
        missing = np.isnan(samples[:, self._sources])
        for limit in self._limits.values():
            if limit.follows:
                missing[:, limit.to] |= np.isnan(samples[:, limit.source])
        return missing

    def _usable(self, ticks: Ticks, level: Codes, missing: Flags, blank: Flags) -> Codes:
        """Also marks as `blank` what is not usable."""
        usable = level.copy() if self._filters["ready"] else level
        for places, readiness in self._filters["ready"]:
            blank[:, places] |= readiness.push(ticks, np.where(missing[:, places], np.nan, 0.0)) == 0
            usable[:, places] = np.where(blank[:, places], UNUSABLE, level[:, places])
        return usable

    def _unit_flags(self, samples: Floats, bad: Flags, missing: Flags, blank: Flags) -> dict[str, Flags]:
        shape = (len(samples), len(self.starts) - 1)
        stopped, outside, undecided, evidence_lost = (np.zeros(shape, dtype=np.bool_) for _ in range(4))
        for flags, condition in ((stopped, self._running), (outside, self._valid)):
            if condition:
                units, places = condition
                flags[:, units] = samples[:, places] == 0
                undecided[:, units] |= np.isnan(samples[:, places]) & ~stopped[:, units]

        def lost(bad: Flags, missing: Flags) -> Flags:
            # A stopped unit may well divide by a flow of zero.
            return self.in_each_unit(bad, self.input_starts) | (self.in_each_unit(missing) & ~stopped)

        if self._has_evidence:
            evidence_lost = lost(bad & self._evidence_inputs, missing & self._for_evidence)
            in_table = ~self._for_evidence
            bad, missing, blank = bad & ~self._evidence_inputs, missing & in_table, blank & in_table
        return {
            "lost": lost(bad, missing) | undecided,
            "evidence_lost": evidence_lost,
            "stopped": stopped,
            "outside": outside & ~stopped,
            "blank": self.in_each_unit(blank),
        }

    def _long_run(self, ticks: Ticks, sources: Floats, nominal: Floats, level: Codes) -> Codes:
        codes = level.copy() if self._filters["long run"] else level
        for places, duty in self._filters["long run"]:
            lean = duty.push(ticks, sources[:, places]) - nominal[:, places]
            edge = _LONG_RUN_TOLERANCE * self._high[places]
            codes[:, places] = (lean > edge).view(np.int8) - (lean < -edge).view(np.int8)
        return codes

    def _bounds(self, value: Floats, deviation: Floats, least: Floats, most: Floats) -> tuple[Codes, Codes]:
        """Count the edges surely passed from below and from above. Between the counts, hysteresis decides."""
        back = self._return
        if self._has_outer_limits:
            upwards, downwards = (value >= least + back, value > most), (value <= most - back, value < least)
        else:
            upwards = downwards = (value == value,)
        floor = np.full(value.shape, -2, dtype=np.int8)
        for passed in (deviation >= self._low_back, deviation > self._high, *upwards):
            floor += passed.view(np.int8)
        ceiling = np.full(value.shape, 2, dtype=np.int8)
        for passed in (deviation <= self._high_back, deviation < self._low, *downwards):
            ceiling -= passed.view(np.int8)
        return floor, ceiling


def _statistic(kind: str, window_s: float) -> Callable[[list[Symptom]], Filter]:
    return lambda symptoms: KINDS[kind].statistic(window_s, np.array([one.tolerance for one in symptoms]))
