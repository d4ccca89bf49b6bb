"""Minimum, mean and maximum of good samples, and how they combine."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats, Qualities, Quality


@dataclass(frozen=True, slots=True)
class Rollups:
    """Arrays of equal length. Without a good sample, minimum, mean and maximum are NaN."""

    good: Floats
    minimum: Floats
    mean: Floats
    maximum: Floats
    worst: Floats
    """The highest Quality among all the samples."""

    @classmethod
    def of_columns(cls, values: Floats, quality: Qualities) -> "Rollups":
        """One rollup for each column."""
        if values.itemsize == 4 and not quality.any() and np.isfinite(values).all():
            # The usual minute. A sum of float32 cannot overflow in float64, so it needs no masks or copies.
            minimum, maximum = (one.astype(np.float64) for one in (values.min(axis=0), values.max(axis=0)))
            mean, good = values.mean(axis=0, dtype=np.float64), np.full(len(minimum), float(len(values)))
            return cls(good, minimum, np.clip(mean, minimum, maximum), maximum, np.zeros(len(good)))
        values = values.astype(np.float64, copy=False)
        quality = checked_quality(values, quality)
        is_good = quality == Quality.GOOD
        good = is_good.sum(axis=0).astype(np.float64)
        kept = np.where(is_good, values, np.nan)
        minimum, maximum = np.fmin.reduce(kept, axis=0), np.fmax.reduce(kept, axis=0)
        with np.errstate(all="ignore"):  # divided first, so that the largest floats do not overflow
            mean = np.where(is_good, values / good, 0).sum(axis=0)
        return cls(
            good, minimum, np.clip(mean, minimum, maximum), maximum, quality.max(axis=0).astype(np.float64)
        )

    @classmethod
    def of_samples(cls, values: Floats, quality: Qualities) -> "Rollups":
        """One rollup for each sample."""
        return cls.of_columns(values[np.newaxis], quality[np.newaxis])

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Any]]) -> "Rollups":
        """From rows that end in this class's fields."""
        columns = list(zip(*rows, strict=True))[-5:] or [()] * 5
        return cls(*(np.array(column, np.float64) for column in columns))

    @classmethod
    def join(cls, parts: Sequence["Rollups"]) -> "Rollups":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def combined(self, group: NDArray[np.intp], groups: int) -> "Rollups":
        """One rollup for each of the groups, numbered from 0, to which these belong."""
        good = np.bincount(group, self.good, groups).astype(np.float64)
        minimum, maximum, worst = np.full(groups, np.nan), np.full(groups, np.nan), np.zeros(groups)
        np.fmin.at(minimum, group, self.minimum)
        np.fmax.at(maximum, group, self.maximum)
        np.maximum.at(worst, group, self.worst)
        with np.errstate(all="ignore"):
            mean = np.bincount(
                group, np.where(self.good > 0, self.mean * (self.good / good[group]), 0), groups
            )
        return Rollups(good, minimum, np.clip(mean.astype(np.float64), minimum, maximum), maximum, worst)

    def rows(self, period_id: int, first_place: int) -> list[tuple[Any, ...]]:
        """As rows of rollup_values."""
        count = len(self.good)
        numbers = [with_none(column) for column in (self.minimum, self.mean, self.maximum)]
        good, worst = self.good.astype(int).tolist(), self.worst.astype(int).tolist()
        places = range(first_place, first_place + count)
        return list(zip([period_id] * count, places, good, *numbers, worst, strict=True))


def checked_quality(values: Floats, quality: Qualities) -> Qualities:
    """A sample that is not finite is bad, whatever it claims."""
    return np.where((quality < Quality.BAD) & ~np.isfinite(values), np.uint8(Quality.BAD), quality)


def with_none(numbers: Floats) -> list[float | None]:
    listed = numbers.tolist()
    for place in np.flatnonzero(np.isnan(numbers)).tolist():
        listed[place] = None
    return listed
