"""Mamdani inference on a scale of 0 to 10, with five evenly spaced triangular terms."""

from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np

from ..core.scans import Floats
from .spec import Term

TERMS: tuple[Term, ...] = get_args(Term)
RULES: dict[Term, list[Term]] = {
    "very_low": ["very_high", "very_high", "very_high", "very_high", "high"],
    "low": ["very_high", "very_high", "high", "high", "moderate"],
    "moderate": ["very_high", "high", "high", "moderate", "low"],
    "high": ["very_high", "high", "moderate", "low", "very_low"],
    "very_high": ["very_high", "high", "low", "very_low", "very_low"],
}
"""For each occurrence, the safety grade at each severity from very low to very high."""

_STEP = 2.5
_PEAKS = _STEP * np.arange(len(TERMS))
_SCALE = (np.arange(1000) + 0.5) / 100
_SHAPES = np.maximum(0, 1 - np.abs(_SCALE - _PEAKS[:, np.newaxis]) / _STEP)


def possibilities(low: float, peak: float, high: float) -> Floats:
    """For each term, the height at which it crosses this triangular number."""
    reach = _STEP + np.where(peak < _PEAKS, high - peak, peak - low)
    return np.maximum(0, 1 - np.abs(_PEAKS - peak) / reach)


def infer(occurrence: Floats, severity: Floats, rules: Mapping[Term, Sequence[Term]]) -> Floats:
    grades = np.array([[TERMS.index(grade) for grade in rules[term]] for term in TERMS])
    found = np.zeros(len(TERMS))
    np.maximum.at(found, grades, np.minimum.outer(occurrence, severity))
    return found


def centroid(grade: Floats) -> float:
    shape = np.minimum(_SHAPES, grade[:, np.newaxis]).max(axis=0)
    return float(shape @ _SCALE / shape.sum())


def named(heights: Floats) -> dict[str, float]:
    return {
        term: round(float(height), 4) for term, height in zip(TERMS, heights, strict=True) if height > 5e-5
    }


def nearest_term(value: float) -> Term:
    return TERMS[int(np.abs(_PEAKS - value).argmin())]
