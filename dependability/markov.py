"""Continuous-time Markov chains."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..core.scans import Floats

_FOR_EVER = np.array([1e60])
_TERMS = 12
_NEGLIGIBLE = 1e-150
"""Products of anything smaller are subnormal, which processors multiply very slowly."""


@dataclass(frozen=True, eq=False)
class Chain:
    failures: Floats
    repairs: Floats
    """Both hold the rate from the row's state to the column's."""
    up: NDArray[np.bool_]
    start: Floats

    @classmethod
    def blank(cls, up: list[bool], start: int = 0) -> "Chain":
        size = len(up)
        return cls(np.zeros((size, size)), np.zeros((size, size)), np.array(up), np.eye(1, size, start)[0])

    @classmethod
    def two_state(cls, failure_rate: float, repair_rate: float) -> "Chain":
        chain = cls.blank([True, False])
        chain.failures[0, 1], chain.repairs[1, 0] = failure_rate, repair_rate
        return chain

    @cached_property
    def rates(self) -> Floats:
        return self.failures + self.repairs

    @cached_property
    def steady(self) -> Floats:
        return evolve(self.rates, self.start, _FOR_EVER)[0]

    @cached_property
    def falling(self) -> Floats:
        """For each state, the rate at which it goes from up to down."""
        return self.rates[:, ~self.up].sum(axis=1) * self.up

    def at(self, times: Floats) -> Floats:
        return evolve(self.rates, self.start, times)

    def until_down(self, times: Floats, *, repaired: bool, start: Floats | None = None) -> Floats:
        """As `at`, but a chain that has gone down stays down."""
        rates = (self.rates if repaired else self.failures) * self.up[:, np.newaxis]
        return evolve(rates, self.start if start is None else start, times)

    def working(self, distribution: Floats) -> Floats:
        return distribution @ self.up

    def failed(self, distribution: Floats) -> Floats:
        """Not 1 - working, which would round a small chance away."""
        return distribution @ ~self.up


def evolve(rates: Floats, start: Floats, times: Floats) -> Floats:
    """The chance of each state (columns) at each time (rows).

    Uniformisation over one short step, then repeated squaring. Nothing is subtracted, so a chance of 1e-20
    keeps its digits however stiff the chain is, which a general matrix exponential does not promise.
    """
    leaving = rates.sum(axis=1)
    fastest = float(leaving.max())
    if not fastest:
        return np.tile(start, (len(times), 1))
    if len(start) == 2:
        exponent = -leaving.sum() * times[:, np.newaxis]
        return start * np.exp(exponent) - leaving[::-1] / leaving.sum() * np.expm1(exponent)
    jump = rates / fastest + np.diag(1 - leaving / fastest)
    step = 2.0 ** math.floor(math.log2(0.125 / fastest))
    steps = np.floor(times / step)
    found = _briefly(np.tile(start, (len(times), 1)), jump, (times - steps * step)[:, np.newaxis] * fastest)
    stride = _briefly(np.eye(len(start)), jump, step * fastest)
    while steps.any():
        odd = steps % 2 == 1
        found[odd] = _tidy(found[odd] @ stride)
        steps = np.floor(steps / 2)
        before, stride = stride, _tidy(stride @ stride)
        if (np.abs(stride - before) <= 1e-13 * stride + 1e10 * _NEGLIGIBLE).all():
            found[steps > 0] = found[steps > 0] @ stride
            break
    return found


def _briefly(rows: Floats, jump: Floats, jumps: Floats | float) -> Floats:
    total = term = rows
    for count in range(1, _TERMS + 1):
        term = term @ jump * (jumps / count)
        total = total + term
    return _tidy(total)


def _tidy(rows: Floats) -> Floats:
    rows[rows < _NEGLIGIBLE] = 0
    return rows / rows.sum(axis=1, keepdims=True)
