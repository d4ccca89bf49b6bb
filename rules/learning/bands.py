"""The band that a healthy plant stays in, from a recording that shows only a part of its life."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from ...core.scans import Floats
from .samples import crossings, finite, independent_values

MARGIN = 2.5
"""A band is this many times the furthest that the healthy plant strayed."""
LEAST_DUTY = 0.035

_SIGMAS = 5.0
_SIGMAS_OF_NOISE = 6.0
_MOST_SIGMAS = 30.0
_MOST_CROSSINGS_OF_A_DRIFT = 8
_MOST_DRIFT = 0.05
"""The share of its reading that a tag is allowed for wandering further than the recording shows."""


@dataclass(frozen=True, slots=True)
class Band:
    nominal: float
    tolerance: float
    sigma: float
    drifts: bool
    """It wandered so slowly that the recording says little about its range."""


def tolerance_of(residual: Floats, floor: float, reading: float) -> tuple[float, bool]:
    """The tolerance for a law's residual, and whether that drifts. `reading` is the tag's usual size."""
    if not len(residual := finite(residual)):
        return floor, False
    wanders = crossings(np.clip(residual, *np.quantile(residual, [0.05, 0.95]))) <= _MOST_CROSSINGS_OF_A_DRIFT
    sigmas = _prediction_sigmas(residual) if wanders else _SIGMAS
    for_drift = min(min(sigmas, _MOST_SIGMAS) * float(residual.std()), _MOST_DRIFT * reading)
    tolerance = max(MARGIN * float(np.abs(residual).max()), for_drift)
    return max(tolerance, floor), sigmas > _MOST_SIGMAS and tolerance > floor


def fixed_band(values: Floats, floor: float) -> Band:
    """For a tag with no law. However widely it swings, one that keeps clear of zero may not reach it."""
    values = finite(values)
    low, high = float(values.min()), float(values.max())
    nominal, nearest = (low + high) / 2, min(abs(low), abs(high))
    tolerance, drifts = tolerance_of(values - nominal, floor, abs(nominal))
    if low * high > 0 and nearest > 0.15 * max(abs(low), abs(high)):
        tolerance = max(min(tolerance, (high - low) / 2 + 0.7 * nearest), floor)
    return Band(nominal, tolerance, float(values.std()), drifts)


def noise_band(values: Floats, floor: float) -> Band:
    """For a tag that only its noise moves, and that therefore has no rare swings to leave room for."""
    values = finite(values)
    nominal, sigma = float(values.mean()), float(values.std())
    tolerance = max(_SIGMAS_OF_NOISE * sigma, 1.5 * float(np.abs(values - nominal).max()), floor)
    return Band(nominal, tolerance, sigma, drifts=False)


def separating_band(kind: str, samples: Floats, values: Floats, floor: float, margin: float) -> Band:
    """The narrowest band that may tell a recorded fault from health. `margin` is over the worst seen."""
    values = finite(values)
    wanted = _prediction_sigmas(finite(samples))
    sigmas = min(wanted, _MOST_SIGMAS)
    nominal, sigma = float(values.mean()), float(values.std())
    tolerance = sigmas * sigma
    if kind == "spread":
        # A spread is skewed; its power of two thirds is close to normal.
        root = values ** (2 / 3)
        tolerance = float(root.mean() + sigmas * root.std()) ** 1.5 - nominal
    if kind == "duty" and abs(nominal) < floor:
        nominal = 0.0
    tolerance = max(tolerance, margin * float(np.abs(values - nominal).max()), floor, 1e-12)
    return Band(nominal, min(tolerance, 0.95) if kind == "duty" else tolerance, sigma, wanted > _MOST_SIGMAS)


def _prediction_sigmas(values: Floats) -> float:
    """A prediction interval. It is wider for values that drift, of which few are independent."""
    count = max(independent_values(values), 2.0)
    return float(stdtrit(count - 1, ndtr(_SIGMAS))) * math.sqrt(1 + 1 / count)


def rounded(value: float, tolerance: float, digits: int = 3) -> float:
    """With as many decimals as `digits` significant ones of the tolerance need."""
    return round(value, digits - 1 - math.floor(math.log10(tolerance))) + 0.0
