"""Tags reduced to a band of lowest and highest values, for drawing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.scans import Floats, Quality, Scans

BUCKETS = 600


@dataclass(frozen=True, slots=True)
class Trend:
    name: str
    unit: str
    low: Floats
    high: Floats
    """NaN in a bucket without a good sample."""
    broken: np.ndarray
    """Buckets with a sample that is not good."""


def trends_of(
    names: Sequence[str], units: Sequence[str], blocks: Iterable[Scans], start: float, end: float
) -> list[Trend]:
    low, high = (np.full((BUCKETS, len(names)), np.nan) for _ in range(2))
    broken = np.zeros(low.shape, np.bool_)
    for block in blocks:
        bucket = np.clip(
            ((block.time - start) / ((end - start) or 1) * BUCKETS).astype(np.intp), 0, BUCKETS - 1
        )
        good = block.quality == Quality.GOOD
        values = np.where(good, block.values, np.nan)
        firsts = np.flatnonzero(np.diff(bucket, prepend=-1))
        rows = bucket[firsts]
        low[rows] = np.fmin(low[rows], np.fmin.reduceat(values, firsts))
        high[rows] = np.fmax(high[rows], np.fmax.reduceat(values, firsts))
        broken[rows] |= np.logical_or.reduceat(~good, firsts)
    return [
        Trend(name, unit, low[:, column], high[:, column], broken[:, column])
        for column, (name, unit) in enumerate(zip(names, units, strict=True))
    ]
