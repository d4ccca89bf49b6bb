"""Measures of one evenly sampled signal."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats

Flags = NDArray[np.bool_]

NOISE_ROUGHNESS = 0.6745 * math.sqrt(6)
"""The median size of the second differences of white noise whose standard deviation is 1."""


def runs(flags: Flags, least: int = 1, bridge: int = 0) -> list[slice]:
    """Each stretch of at least `least` true rows. A break of up to `bridge` rows does not end one."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    if bridge and len(starts):
        apart = starts[1:] - stops[:-1] > bridge
        starts, stops = starts[np.append(True, apart)], stops[np.append(apart, True)]
    long = stops - starts >= least
    return [slice(*ends) for ends in zip(starts[long].tolist(), stops[long].tolist(), strict=True)]


def covered(stretches: Iterable[slice], length: int) -> Flags:
    flags = np.zeros(length, np.bool_)
    for rows in stretches:
        flags[rows] = True
    return flags


def length(rows: slice) -> int:
    return rows.stop - rows.start


def median(values: Floats) -> float:
    """Of the good values, or NaN if there is none."""
    return quantile(values, 0.5)


def quantile(values: Floats, share: float) -> float:
    # Several times quicker than numpy's own on a few hundred values, which live watching has most often.
    good = values[values == values]
    if not len(good):
        return math.nan
    place = round(share * (len(good) - 1))
    good.partition(place)
    return float(good[place])


def smoothed(values: Floats, rows: int) -> Floats:
    """A centred moving mean of the good values. A bad value stays bad."""
    good = values == values
    origin = values[good.argmax()]
    sums = np.concatenate([[0.0], np.cumsum(np.where(good, values - origin, 0.0))])
    counts = np.concatenate([[0], np.cumsum(good)])
    places = np.arange(len(values))
    low, high = np.maximum(places - rows // 2, 0), np.minimum(places + rows // 2 + 1, len(values))
    return np.where(
        good, origin + (sums[high] - sums[low]) / np.maximum(counts[high] - counts[low], 1), np.nan
    )


def block_means(values: Floats, rows: int) -> Floats:
    return values if rows == 1 else values[: len(values) // rows * rows].reshape(-1, rows).mean(axis=1)


def filled(values: Floats) -> Floats:
    """With straight lines across the bad values."""
    good = values == values
    return values if good.all() else np.interp(np.arange(len(values)), np.flatnonzero(good), values[good])


def detrended(values: Floats) -> Floats:
    """Each column, less its best straight line."""
    line = np.linspace(-1, 1, len(values))
    line /= math.sqrt(line @ line)
    centred = values - values.mean(axis=0)
    return centred - np.multiply.outer(line, line @ centred)


def noise(values: Floats) -> float:
    """The standard deviation of the sample-to-sample noise, which ramps and steps do not disturb."""
    return float(np.nan_to_num(median(np.abs(np.diff(values, 2))))) / NOISE_ROUGHNESS


def held_step(values: Floats) -> float:
    """The least change that a signal shows if it often repeats itself, and otherwise 0.

    That is the resolution of a coarse reading, or the deadband of a historian.
    """
    steps = np.abs(np.diff(values))
    moves = steps[steps > 0]
    return quantile(moves, 0.1) if 0 < len(moves) < 0.8 * np.count_nonzero(steps == steps) else 0.0


def drawn_step(values: Floats) -> float:
    """How far the truth may lie from a signal that a historian drew as straight lines, and otherwise 0."""
    steps = np.diff(values)
    # Printed values are rounded, so a line's steps are equal only to within the last digit.
    tolerance = max(1e-7 * float(np.ptp(values)), 0.02 * median(np.abs(steps)))
    bends = np.abs(np.diff(steps))
    corners = np.concatenate([[0], np.flatnonzero(bends > tolerance) + 1, [len(values) - 1]])
    # A smooth curve bends a little everywhere. Drawn lines bend at their corners alone.
    if not 2 < len(corners) < len(values) / 2 or bends[bends <= tolerance].sum() > 0.1 * bends.sum():
        return 0.0
    if np.count_nonzero(steps) < len(steps) / 2:
        return 0.0
    before, corner, after = corners[:-2], corners[1:-1], corners[2:]
    chord = values[before] + (values[after] - values[before]) * (corner - before) / (after - before)
    return quantile(np.abs(values[corner] - chord), 0.25)


def resolution(values: Floats) -> float:
    """The smallest detail that a signal can be trusted to show."""
    return max(held_step(values), drawn_step(values))
