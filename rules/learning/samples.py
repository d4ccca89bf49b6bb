"""Small facts about one tag's samples, which are NaN where they were not good."""

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats, Quality, Scans
from ..symptoms.ticks import Flags

Ints = NDArray[np.intp]

_ROUGHNESS_OF_NOISE = 1.94
"""The mean size of the second differences of white noise whose standard deviation is 1."""


def good_values(scans: Scans) -> Floats:
    return np.where((scans.quality == Quality.GOOD) & (np.abs(scans.values) < 1e100), scans.values, np.nan)


def finite(samples: Floats) -> Floats:
    return samples[np.isfinite(samples)]


def stretches(marked: Flags) -> tuple[Ints, Ints]:
    """Where each unbroken stretch of marked rows starts, and the row after its end."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[0::2], edges[1::2]


def longest(marked: Flags) -> int:
    starts, ends = stretches(marked)
    return int((ends - starts).max(initial=0))


def resolution(samples: Floats) -> float:
    """The smallest step that the samples show. Zero if they never change."""
    values = np.unique(finite(samples))
    if len(values) < 2:
        return 0.0
    return max(float(np.diff(values).min()), 1e-7 * float(np.abs(values).max()))


def is_switch(samples: Floats) -> bool:
    """It is either 0 or one other value."""
    values = np.unique(finite(samples))
    return len(values) == 2 and values[0] == 0


def is_three_position(samples: Floats) -> bool:
    """Raise, rest or lower."""
    values = np.unique(finite(samples))
    return bool(len(values) <= 3 and 0 in values and (values < 0).sum() == 1)


def is_stepped(samples: Floats) -> bool:
    """It holds one value for most of the time, and then another, as a setting does."""
    return bool((np.diff(finite(samples)) == 0).mean() > 0.6)


def noise(samples: Floats) -> float:
    """The standard deviation of what changes from row to row, without the rare steps."""
    if not len(bends := np.abs(finite(np.diff(samples, 2)))):
        return 0.0
    return float(np.minimum(bends, np.quantile(bends, 0.98)).mean()) / _ROUGHNESS_OF_NOISE


def crossings(values: Floats) -> int:
    """How often it went from the lowest third of its range to the highest, or back."""
    good = finite(values)
    third = np.ptp(good) / 3
    side = (good > good.max() - third).astype(int) - (good < good.min() + third)
    return int(np.count_nonzero(np.diff(side[side != 0])))


def autocorrelation(values: Floats) -> Floats:
    """For each lag in rows. Missing samples count as the mean."""
    centred = np.nan_to_num(values - np.nanmean(values))
    if not centred.any():
        return np.zeros(len(values))
    centred /= np.abs(centred).max()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(values))) ** 2)[: len(values)]
    return covariance / covariance[0]


def independent_values(values: Floats) -> float:
    """Their number over the autocorrelation time, summed as far as the correlation stays positive."""
    correlation = autocorrelation(values)
    positive = correlation[: int(np.argmax(correlation <= 0))]
    return len(values) / max(2 * float(positive.sum()) - 1, 1.0)
