"""The values that symptoms take over a recording, measured exactly as the diagnosis will measure them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...core.scans import Floats, Scans
from ...core.tags import Tags
from ..symptoms.kinds import KINDS
from ..symptoms.sampler import Sampler
from ..symptoms.table import Symptom
from ..symptoms.ticks import RowClock
from ..symptoms.windows import Delay

_MOST_ROWS_KEPT = 4000
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, slots=True)
class Series:
    """Evenly chosen rows of a recording, with a column for each symptom; NaN where it had no sample."""

    sample: Floats
    """Before the window."""
    value: Floats
    change: Floats
    """Since one window before."""
    span: Floats
    """The seconds that each row stands for."""

    @classmethod
    def join(cls, parts: Sequence["Series"]) -> "Series":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def measure(symptoms: Sequence[Symptom], tags: Tags, scans: Scans) -> Series:
    """Rows in which the windows are still filling, at the start or after a gap, are left out."""
    sampler, timeline = Sampler(tags), RowClock()
    groups = defaultdict(list)
    for symptom in symptoms:
        groups[symptom.kind, symptom.window_s].append(sampler.add(symptom.source, ""))
    sampler.seal()
    parts = [
        (columns, KINDS[kind].statistic(window_s, np.ones(len(columns))), Delay(window_s, len(columns)))
        for (kind, window_s), columns in groups.items()
    ]
    window_ms = 1000 * max(symptom.window_s for symptom in symptoms)
    stride, size = -(-len(scans) // _MOST_ROWS_KEPT), max(_CELLS_AT_ONCE // len(symptoms), 1)
    kept_rows, began, counted = [], 0, 0
    for start in range(0, len(scans), size):
        block, ticks = timeline.advance(scans[start : start + size])
        samples, _ = sampler.sample(block, ticks)
        value, change = np.empty_like(samples), np.empty_like(samples)
        with np.errstate(all="ignore"):
            for columns, statistic, delay in parts:
                value[:, columns] = statistic.push(ticks, samples[:, columns])
                change[:, columns] = value[:, columns] - delay.push(ticks, value[:, columns])
        value[np.isnan(samples)] = np.nan
        restart = np.maximum.accumulate(np.where(ticks.step > window_ms / 2, ticks.now, began))
        full = ticks.now + ticks.period - restart >= window_ms
        kept = full & ((counted + np.arange(len(block))) % stride == 0)
        began, counted = int(restart[-1]), counted + len(block)
        kept_rows.append(Series(samples[kept], value[kept], change[kept], ticks.period[kept] * stride / 1000))
    return Series.join(kept_rows)
