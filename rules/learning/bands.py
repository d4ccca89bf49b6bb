"""The band that a healthy plant stays in, from a recording that shows only a part of its life."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from ...core.scans import Floats
from .candidates import Candidate

SIGMAS_TO_SEPARATE = 5.0
SIGMAS_TO_DETECT = 5.5
"""Without known faults nothing widens a band afterwards, and one stray symptom raises `unknown`."""
_MOST_SIGMAS = 30.0
_BEYOND_THE_WORST_SEEN = 1.2


@dataclass(frozen=True, slots=True)
class Band:
    nominal: float
    tolerance: float
    sigma: float
    drifts: bool
    """It wandered so slowly that the recording says little about its range."""


def healthy_band(candidate: Candidate, samples: Floats, values: Floats, certainty: float) -> Band:
    """A prediction interval of `certainty` sigmas, wider for a tag that drifts: it has shown few values."""
    values = values[np.isfinite(values)]
    count = max(_independent_values(samples[np.isfinite(samples)]), 2.0)
    wanted = float(stdtrit(count - 1, ndtr(certainty))) * math.sqrt(1 + 1 / count)
    sigmas = min(wanted, _MOST_SIGMAS)
    nominal, sigma = float(values.mean()), float(values.std())
    tolerance = sigmas * sigma
    if candidate.symptom.kind == "spread":
        # A spread is skewed; its power of two thirds is close to normal.
        root = values ** (2 / 3)
        tolerance = float(root.mean() + sigmas * root.std()) ** 1.5 - nominal
    if candidate.symptom.kind == "duty" and abs(nominal) < candidate.least_tolerance:
        nominal = 0.0
    worst = float(np.abs(values - nominal).max())
    tolerance = max(tolerance, _BEYOND_THE_WORST_SEEN * worst, candidate.least_tolerance, 1e-12)
    if candidate.symptom.kind == "duty":
        tolerance = min(tolerance, 0.95)
    return Band(nominal, tolerance, sigma, drifts=wanted > _MOST_SIGMAS)


def _independent_values(values: Floats) -> float:
    """Their number over the autocorrelation time, summed as far as the correlation stays positive."""
    centred = values - values.mean()
    if not centred.any():
        return float(len(values))
    centred /= np.abs(centred).max()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(values))) ** 2)[: len(values)]
    positive = covariance[: int(np.argmax(covariance <= 0))] / covariance[0]
    return len(values) / max(2 * float(positive.sum()) - 1, 1.0)


def rounded(value: float, tolerance: float, digits: int = 3) -> float:
    """With as many decimals as `digits` significant ones of the tolerance need."""
    return round(value, digits - 1 - math.floor(math.log10(tolerance))) + 0.0
