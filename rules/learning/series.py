"""The values that symptoms take over recordings, measured exactly as the diagnosis will measure them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ...core.gaps import IN_DIAGNOSIS
from ...core.scans import Floats, Scans
from ...core.tags import Tags
from ..symptoms.expression import LONGEST_TIME_S, Expression, parse
from ..symptoms.kinds import KINDS
from ..symptoms.sampler import Sampler
from ..symptoms.table import Symptom
from ..symptoms.ticks import Flags, RowClock
from ..symptoms.windows import Delay
from .samples import good_values, stretches
from .timing import row_period_s

Faults = frozenset[str]
"""Those present in a recording."""

_MOST_ROWS_KEPT = 8000
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, slots=True)
class Series:
    """Evenly chosen rows, with a column for each symptom; NaN where it had no sample."""

    sample: Floats
    """Before the window."""
    value: Floats
    """A nominal value that follows tags has been taken off this and off `sample`."""
    change: Floats
    """Since one window before."""
    span: Floats
    """The seconds that each row stands for."""
    time: Floats
    run: Floats
    """The number of the row's recording."""
    age: Floats
    """Seconds since the recording began, or since a gap or a stop ended. Zero while the plant stands."""
    since_stop: Floats
    """Infinite if the recording has shown no stop yet."""

    @classmethod
    def join(cls, parts: Sequence["Series"]) -> "Series":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, rows: Flags) -> "Series":
        return Series(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Recordings:
    """Recordings of one condition of the plant, all with the columns of `tags`.

    Every measurement of them has the same rows, so that columns from separate calls can be compared.
    """

    tags: Tags
    runs: Sequence[Scans]
    window_s: float
    running: Expression | None = None

    @cached_property
    def period_s(self) -> float:
        return row_period_s(self.runs)

    @cached_property
    def is_running(self) -> Flags:
        """For each row of each run."""
        if self.running is None:
            return np.ones(sum(map(len, self.runs)), dtype=np.bool_)
        marks = []
        for scans in self.runs:
            sampler = Sampler(self.tags)
            sampler.add(self.running, "")
            sampler.seal()
            block, ticks = RowClock().advance(scans)
            marks.append(np.nan_to_num(sampler.sample(block, ticks)[0][~ticks.gap, 0]) != 0)
        return np.concatenate(marks)

    @cached_property
    def rows(self) -> Floats:
        """The samples of all runs, one after another. NaN where one is not good or the plant stands."""
        rows = np.concatenate([good_values(scans) for scans in self.runs])
        rows[~self.is_running] = np.nan
        return rows

    @cached_property
    def unbroken_s(self) -> float:
        """How long the plant usually runs before it stops, or its recording has a gap or ends."""
        steps = np.concatenate([np.diff(scans.clock, prepend=-np.inf) for scans in self.runs])
        starts, ends = stretches(
            self.is_running & (steps <= max(IN_DIAGNOSIS.multiple * self.period_s, self.window_s))
        )
        lengths = np.sort(ends - starts)
        middle = np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)
        return min(float(lengths[middle] + 1) * self.period_s, 5 * LONGEST_TIME_S) if len(lengths) else 0.0

    def column(self, name: str) -> Floats:
        return self.rows[:, self.tags.column(name)]

    def means(self, texts: Sequence[str]) -> Series:
        """Of expressions, over the window."""
        return self.measure([Symptom(text, parse(text), window_s=self.window_s) for text in texts])

    def measure(self, symptoms: Sequence[Symptom]) -> Series:
        stride = -(-sum(map(len, self.runs)) // _MOST_ROWS_KEPT)
        return Series.join(
            [part for run in range(len(self.runs)) for part in self._measure(symptoms, run, stride)]
        )

    def _measure(self, symptoms: Sequence[Symptom], run: int, stride: int) -> Iterator[Series]:
        scans, sampler, clock = self.runs[run], Sampler(self.tags), RowClock()
        groups = defaultdict(list)
        for symptom in symptoms:
            groups[symptom.kind, symptom.window_s].append(sampler.add(_deviation(symptom), ""))
        if self.running:
            sampler.add(self.running, "")
        sampler.seal()
        parts = [
            (columns, KINDS[kind].statistic(window_s, np.ones(len(columns))), Delay(window_s, len(columns)))
            for (kind, window_s), columns in groups.items()
        ]
        size, began, stopped_at, counted = max(_CELLS_AT_ONCE // len(symptoms), 1), 0.0, -np.inf, 0
        for start in range(0, len(scans), size):
            block, ticks = clock.advance(scans[start : start + size])
            samples, _ = sampler.sample(block, ticks)
            stands = samples[:, -1] == 0 if self.running else np.zeros(len(block), dtype=np.bool_)
            samples = samples[:, : len(symptoms)]
            value, change = np.empty_like(samples), np.empty_like(samples)
            with np.errstate(all="ignore"):
                for columns, statistic, delay in parts:
                    value[:, columns] = statistic.push(ticks, samples[:, columns])
                    change[:, columns] = value[:, columns] - delay.push(ticks, value[:, columns])
            value[np.isnan(samples)] = np.nan
            now, period = ticks.now / 1000, ticks.period / 1000
            resumes = ticks.step / 1000 > max(self.window_s / 2, 1.5 * self.period_s)
            stop = np.maximum.accumulate(np.where(stands, now + period, stopped_at))
            restart = np.maximum(np.maximum.accumulate(np.where(resumes, now, began)), stop)
            ages = (now + period - restart, now + period - stop)
            kept = (counted + np.arange(len(block))) % stride == 0
            began, stopped_at, counted = restart[-1], stop[-1], counted + len(block)
            number = np.full(len(block), float(run))
            yield Series(samples, value, change, period * stride, block.time, number, *ages)[kept]


def faults_text(faults: Faults) -> str:
    return " + ".join(sorted(faults))


def _deviation(symptom: Symptom) -> Expression:
    if isinstance(symptom.nominal, Expression):
        return parse(f"{symptom.source} - ({symptom.nominal})")
    return symptom.source
