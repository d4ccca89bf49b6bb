"""Chooses symptoms, their limits and each fault's cells, so that recorded moments fit their own row best.

The table is scored as the diagnosis uses it, by counting the cells that refuse a moment. A softmax over those
counts makes the score smooth and rewards a margin. Symptoms are added one at a time while they pay.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...core.scans import Floats
from ..symptoms.ticks import Flags
from .samples import Ints

MOST_SYMPTOMS = 40
OK = 2
"""Levels are numbered 0 to 4 here, from <min to >max."""
EDGES = 1.12 ** np.arange(48)
"""Where a limit may lie, in healthy tolerances from the nominal value."""

_UNKNOWN_FIT = 0.05
_LEAST_GAIN = 0.003
_DERIVED_DISCOUNT = 0.8
_LIMIT_COST = 0.03
_RARE = 0.03
_COMMON = 0.3
_MOSTLY = 0.6
_NEARLY_BEST = 0.99
_REFITS = 2
_MIDDLE = len(EDGES)
_BINS = 2 * len(EDGES) + 1


@dataclass(frozen=True, slots=True)
class Trust:
    """How far one recording of a fault can be taken at its word."""

    cell_weight: float
    """The log odds that one refusing cell is worth. The lower, the more symptoms back each other up."""
    size_jitter: float
    moments: int
    """How many are imagined of each fault. A restless one needs more, or chance decides the table."""


SETTLED = Trust(cell_weight=2.5, size_jitter=0.06, moments=400)
RESTLESS = Trust(cell_weight=0.6, size_jitter=0.2, moments=1000)


@dataclass(slots=True)
class Choice:
    """A chosen candidate. Its limits are places in EDGES; `len(EDGES)` means no limit."""

    candidate: int
    tolerance: int
    least: int
    most: int
    refuses: Flags
    """A row for each level, a column for health and then for each fault."""

    def levels(self, bins: Ints) -> Ints:
        steps = [-self.least, -self.tolerance, self.tolerance + 1, self.most + 1]
        return np.searchsorted(steps, bins - _MIDDLE, side="right")


def bins_of(moments: Floats) -> Ints:
    """Between which two of EDGES each deviation lies, on its side of the nominal value."""
    return _MIDDLE + np.sign(moments).astype(int) * np.searchsorted(EDGES, np.abs(moments))


class Selection:
    """`recorded` holds the healthy moments and then each fault's, in healthy tolerances from nominal.

    No tolerance is chosen below `narrowest`, which is in the same measure.
    """

    def __init__(
        self,
        recorded: Sequence[Floats],
        noise: Floats,
        plain: Flags,
        has_limits: Flags,
        trust: Trust,
        narrowest: Floats,
    ) -> None:
        # One recording shows one size of a fault and one draw of the noise. Others are imagined round it.
        random, self._moments = np.random.default_rng(0), trust.moments
        evenly = [rows[np.linspace(0, len(rows) - 1, self._moments).round().astype(int)] for rows in recorded]
        moments = np.nan_to_num(np.concatenate(evenly))
        moments *= np.exp(random.laplace(0, trust.size_jitter, moments.shape))
        moments += random.standard_normal(moments.shape) * noise
        self._bins = bins_of(moments).T
        self._own = np.repeat(np.arange(len(recorded)), self._moments)
        self._is_own = self._own[:, None] == np.arange(len(recorded))
        count, width = moments.shape
        places = (self._bins + _BINS * np.arange(width)[:, None]).ravel(), np.tile(np.arange(count), width)
        self._histogram = csr_array((np.ones(count * width), places), shape=(width * _BINS, count))
        self._distance = np.zeros(self._is_own.shape)
        self._plain, self._has_limits, self._weight = plain, has_limits, trust.cell_weight
        self._narrowest = np.searchsorted(EDGES, narrowest)
        self.choices: list[Choice] = []

    def grow(self) -> None:
        while len(self.choices) < MOST_SYMPTOMS and self._add_best():
            pass
        for _ in range(_REFITS):
            for choice in list(self.choices):
                self._remove(choice)
                self._add_best()
            for choice in list(self.choices):
                self._remove(choice)
                self._add(choice)

    def watch(self, candidate: int, narrowest: float) -> None:
        """Add a symptom that separates nothing, with cells that merely describe each fault."""
        # At least a tenth of the faults' reach, since a repaired plant is seldom quite where it was.
        farthest = int(np.quantile(np.abs(self._bins[candidate] - _MIDDLE), 0.95))
        tolerance = max(
            farthest - int(np.searchsorted(EDGES, 10)), int(np.searchsorted(EDGES[:-1], 0.99 * narrowest))
        )
        choice = Choice(candidate, tolerance, len(EDGES), len(EDGES), np.zeros(0, dtype=np.bool_))
        choice.refuses = _without_holes(self._shares(choice.levels(self._bins[candidate])) < _RARE)
        choice.refuses[:, 0] = np.arange(5) != OK
        self._distance += choice.refuses[choice.levels(self._bins[candidate])]
        self.choices.append(choice)

    def own_distances(self) -> Floats:
        """For each fault and imagined moment, how many cells of its own row refuse it."""
        return self._distance[self._is_own].reshape(-1, self._moments)[1:]

    def told_apart(self) -> int:
        """How many faults fit their own row better than any other, or health, at most of their moments."""
        nearest_other = np.where(self._is_own, np.inf, self._distance).min(axis=1)
        wins = (self._distance[self._is_own] < nearest_other).reshape(-1, self._moments)[1:]
        return int((wins.mean(axis=1) > _MOSTLY).sum())

    def _loss(self) -> float:
        total = np.exp(-self._weight * self._distance).sum(axis=1) + _UNKNOWN_FIT
        return float((np.log(total) + self._weight * self._distance[self._is_own]).mean())

    def _gains(self, fit: Floats, total: Floats, is_own: Flags) -> Floats:
        """By how much the loss falls if one more cell of a row refuses a moment."""
        return -np.log1p(fit / total * np.expm1(-self._weight)) - self._weight * is_own

    def _fit(self) -> tuple[Floats, Floats]:
        fit = np.exp(-self._weight * self._distance)
        return fit, fit.sum(axis=1) + _UNKNOWN_FIT

    def _add_best(self) -> bool:
        fit, total = self._fit()
        by_bin = (self._histogram @ self._gains(fit, total[:, None], self._is_own)).reshape(
            len(self._bins), _BINS, -1
        )
        taken = {choice.candidate for choice in self.choices}
        offers = [self._offer(number, gains) for number, gains in enumerate(by_bin) if number not in taken]
        if not offers:
            return False
        _, choice = max(offers, key=lambda offer: offer[0])
        before = self._loss()
        self._add(choice)
        if before - self._loss() < _LEAST_GAIN:
            self._remove(choice)
            return False
        return True

    def _offer(self, candidate: int, gains: Floats) -> tuple[float, Choice]:
        """The candidate's best limits, and what they would gain."""
        beyond_high, beyond_low = (
            np.cumsum(side, axis=0)[::-1] for side in (gains[:_MIDDLE:-1], gains[:_MIDDLE])
        )
        reach = max(int(np.count_nonzero((beyond_high != 0).any(axis=1) | (beyond_low != 0).any(axis=1))), 1)
        beyond_high, beyond_low = beyond_high[:reach], beyond_low[:reach]
        inside = gains.sum(axis=0) - beyond_high - beyond_low
        worth = np.maximum(inside[:, 1:], 0).sum(axis=1) + (beyond_high + beyond_low)[:, 0]
        splits = []
        for beyond in (beyond_low[:, 1:], beyond_high[:, 1:]):
            whole = np.maximum(beyond, 0).sum(axis=1)
            split = np.triu(np.maximum(beyond[:, None] - beyond, 0).sum(axis=2) + whole - whole[:, None], 1)
            split *= self._has_limits[candidate]
            splits.append(split)
            worth = worth + whole + (1 - _LIMIT_COST) * split.max(axis=1)
        if not self._has_limits[candidate]:
            worth = worth[:1]
        narrowest = min(int(self._narrowest[candidate]), len(worth) - 1)
        tolerance = narrowest + _middle_of_best(worth[narrowest:])
        least, most = (
            _middle_of_best(split[tolerance])
            if split[tolerance].max() > _LIMIT_COST * abs(worth[tolerance])
            else len(EDGES)
            for split in splits
        )
        choice = Choice(candidate, tolerance, least, most, np.zeros(0, dtype=np.bool_))
        return float(worth[tolerance]) * (1.0 if self._plain[candidate] else _DERIVED_DISCOUNT), choice

    def _shares(self, levels: Ints) -> Floats:
        counts = np.bincount(levels * self._is_own.shape[1] + self._own, minlength=5 * self._is_own.shape[1])
        return counts.reshape(5, -1) / self._moments

    def _add(self, choice: Choice) -> None:
        """Fill in the symptom's cells, fault by fault, each in view of the others."""
        levels = choice.levels(self._bins[choice.candidate])
        shares = self._shares(levels)
        refuses = choice.refuses = shares < _RARE
        refuses[:, 0] = np.arange(5) != OK
        self._distance += refuses[levels]
        fit, total = self._fit()
        for _ in range(2):
            for fault in range(1, refuses.shape[1]):
                rest = total - fit[:, fault]
                self._distance[:, fault] -= refuses[levels, fault]
                free = np.exp(-self._weight * self._distance[:, fault])
                gain = np.bincount(levels, self._gains(free, rest + free, self._is_own[:, fault]), 5)
                share = shares[:, fault]
                wanted = (share < _RARE) | ((gain > 0) & (share < _COMMON))
                refuses[:, fault] = _without_holes(wanted[:, None])[:, 0]
                self._distance[:, fault] += refuses[levels, fault]
                fit[:, fault] = np.exp(-self._weight * self._distance[:, fault])
                total = rest + fit[:, fault]
        self.choices.append(choice)

    def _remove(self, choice: Choice) -> None:
        self._distance -= choice.refuses[choice.levels(self._bins[choice.candidate])]
        self.choices = [other for other in self.choices if other is not choice]


def _middle_of_best(worth: Floats) -> int:
    """Of limits that do about equally well, the middle one has most room on both sides."""
    near = np.flatnonzero(worth >= worth.max() - (1 - _NEARLY_BEST) * abs(worth.max()))
    return int(near[len(near) // 2])


def _without_holes(refuses: Flags) -> Flags:
    """A cell allows one unbroken run of levels."""
    allows = ~refuses
    return ~(np.logical_or.accumulate(allows) & np.logical_or.accumulate(allows[::-1])[::-1])
