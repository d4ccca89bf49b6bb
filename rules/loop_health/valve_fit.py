"""Asks whether a sticking valve between OP and PV explains a window better than a free one.

Valves of many bands and slips are simulated from OP. One is accepted only if it passes three tests,
because each test alone is fooled by something that healthy loops do:

1. Added to a linear prediction of PV from the past of PV and OP, from SP and from a sine wave, it
   lessens the error. A cycling load or set point is linear, and fails here.
2. In that prediction it does better than OP itself.
3. Followed by a lag and a dead time, it draws PV's course better than OP does.

It is then dropped if a load that repeats, that a timer switches or that jumps one way only is the
better explanation.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.scans import Floats
from .periodic_load import repeats_under_control, strongest_wave, switching_loads
from .signals import Flags, detrended, median, quantile

_BANDS = (0.04, 0.06, 0.09, 0.13, 0.18, 0.24, 0.3, 0.37, 0.44, 0.51, 0.58, 0.65, 0.72, 0.79, 0.86, 0.93)
"""As shares of OP's range in the window."""
_SLIPS = (0.0, 0.15, 0.35, 0.6, 1.0)
"""As shares of the band."""
_MEMORY = 24
_FINE_PAST, _COARSE_PAST = (0, 1, 2, 3, 5, 8, 14, _MEMORY), (0, 1, 2, 4, 9, _MEMORY)
"""The past enters a prediction as its means between these numbers of rows ago."""
_AHEAD = 4
_LAGS, _DELAYS = (0, 1.5, 4, 10, 25, 60, 1000), (0, 1, 2, 4, 7, 12, 20)
_MOST_CANDIDATES = 16

_USUAL_ROWS = 700
_LEAST_ERROR = 0.03
_LEAST_ADDED = 0.15
_LEAST_OVER_OP = 0.04
_CONVINCING_ADDED, _CONVINCING_OVER_OP = 0.3, 0.18
_LEAST_COURSE_GAIN = 0.1
_LEAST_COURSE_FIT, _LEAST_FIT_IF_NARROW = 0.3, 0.9
_WIDE_BAND = 1 / 3
"""Of OP's range. A narrower valve also smooths OP's noise, which helps to predict a load that jumps."""
_LEAST_OF_THE_OTHER_WAY = 0.3
_LEAST_ERROR_OF_A_BAND = 0.12
_FEWEST_REVERSALS = 6
_LEAST_REPEATED_BAND = 0.08
_MOST_LEFT_BY_A_LOAD = 0.85
_LEAST_STEPS_IN_BAND = 7
"""A historian's deadband looks like a sticking valve whose band is a few of its steps."""


class ValveFit(NamedTuple):
    band: float
    slip: float
    gain: float
    """The share of the prediction's error that the valve removed."""
    is_resolved: bool
    """False if the steps of PV or OP are too coarse to tell it from an effect of the recording."""


class _Valves(NamedTuple):
    """Simulated valves. `positions` has a column for each, and the others a value."""

    positions: Floats
    bands: Floats
    slips: Floats
    added: Floats
    """The share of the linear prediction's error that it removes."""
    added_effect: Floats
    is_repeated: Flags
    """Whether it sticks many times, and with a band that matters."""


def fit_valve(pv: Floats, op: Floats, sp: Floats | None, steps: tuple[float, float]) -> ValveFit | None:
    """`steps` are the resolutions of PV and OP. All signals must be good, and PV and OP must move."""
    pv_size, op_size = float(pv.std()), float(op.std())
    usual_error = quantile(np.abs(pv - (median(pv) if sp is None else sp)), 0.7)
    if sp is not None:
        sp = (sp - pv.mean()) / pv_size if np.ptp(sp) else None
    pv, op = (pv - pv.mean()) / pv_size, (op - op.mean()) / op_size
    prediction = _Prediction(pv, op, sp)
    valves = _candidates(prediction, op, has_sp=sp is not None)
    if not len(valves.bands) or (best := _best_valve(prediction, pv, op, valves)) is None:
        return None
    if repeats_under_control(pv if sp is None else pv - sp):
        return None
    place, unexplained, process_gain = best
    if _explains_better(prediction, switching_loads(pv), float(valves.added[place])):
        return None
    if valves.is_repeated[place]:
        each_way = prediction.gains_each_way(valves.positions[:, place])
        if each_way.min() < _LEAST_OF_THE_OTHER_WAY * each_way.max():
            return None  # Only a load jumps one way, as when a clogged filter is washed.
    band = float(valves.bands[place])
    if sp is not None and not valves.is_repeated[place]:
        # A few slips can mimic a drifting load. But then PV follows SP more closely than such a valve allows.
        off_sp = _fit_course(pv, sp[:, None])[0].min()
        is_felt = off_sp > _LEAST_ERROR_OF_A_BAND * (band / np.ptp(op)) ** 2
        if not is_felt or unexplained > (1 - _LEAST_COURSE_GAIN) * off_sp:
            return None
    effect = min(abs(process_gain) * band * pv_size, float(np.ptp(pv)) * pv_size - steps[0])
    band *= op_size
    is_resolved = effect > _LEAST_STEPS_IN_BAND * steps[0] and band > _LEAST_STEPS_IN_BAND * steps[1]
    # A good loop keeps PV inside a deadband while OP follows the load.
    is_resolved &= usual_error > (1.5 if valves.is_repeated[place] else _LEAST_STEPS_IN_BAND) * steps[0]
    return ValveFit(band, band * float(valves.slips[place]), float(valves.added[place]), is_resolved)


def _explains_better(prediction: "_Prediction", loads: Floats, added: float) -> bool:
    """Whether one of `loads` leaves clearly less error than a valve that removes the share `added`."""
    return bool(1 - prediction.gain_from_adding(loads)[0].max() < _MOST_LEFT_BY_A_LOAD * (1 - added))


def _beyond_chance(share: float, rows: int) -> float:
    """Chance explains more of a short window, so more is asked of it."""
    return 1 - (1 - share) ** max(_USUAL_ROWS / rows, 1)


def _candidates(prediction: "_Prediction", op: Floats, *, has_sp: bool) -> _Valves:
    """The best of the valves that pass the first test."""
    positions, bands, slips = _valve_positions(op)
    added, effect = prediction.gain_from_adding(positions)
    kept = np.flatnonzero(added > _beyond_chance(_LEAST_ADDED, len(op)))
    is_repeated = bands > _LEAST_REPEATED_BAND * np.ptp(op)
    is_repeated[kept] &= _reversals(positions[:, kept]) >= _FEWEST_REVERSALS
    if not has_sp:
        # Steps of a set point that is not recorded look like a few slips of a valve. They also kick OP,
        # further than a narrow valve could.
        least_band = min(np.abs(np.diff(op)).max(), _WIDE_BAND * np.ptp(op))
        kept = kept[is_repeated[kept] & (bands[kept] > least_band)]
    kept = kept[np.argsort(-added[kept])[:_MOST_CANDIDATES]]
    return _Valves(positions[:, kept], bands[kept], slips[kept], added[kept], effect[kept], is_repeated[kept])


def _best_valve(
    prediction: "_Prediction", pv: Floats, op: Floats, valves: _Valves
) -> tuple[int, float, float] | None:
    """Of those that pass the other two tests: its place, the share of PV left unexplained, and the gain."""
    inputs = np.column_stack([op, valves.positions])
    over_op, own_effect = prediction.gain_over_first(inputs)
    # OP is also the controller's answer to PV, which has the opposite sign to the process. So each valve
    # is held against OP with the sign that its own predictions have.
    each, gains = _fit_course(pv, inputs)
    signs, places = (valves.added_effect < 0).astype(np.intp), np.arange(1, inputs.shape[1])
    unexplained, gains = each[signs, places], gains[signs, places]
    course_gain = 1 - unexplained / np.maximum(each[signs, 0], 1e-9)
    is_wide = valves.bands > _WIDE_BAND * np.ptp(op)
    passed = (
        (over_op > _LEAST_OVER_OP)
        & (course_gain > _LEAST_COURSE_GAIN)
        & (1 - unexplained > np.where(is_wide, _LEAST_COURSE_FIT, _LEAST_FIT_IF_NARROW))
        & (gains * own_effect > 0)
    )
    # A wandering load spoils every course. Then the predictions must convince by themselves, and OP must
    # not be resting at its limits, which is not linear either.
    if np.mean((op == op.min()) | (op == op.max())) < 0.02:
        convinces = (valves.added > _beyond_chance(_CONVINCING_ADDED, len(op))) & (
            over_op > _CONVINCING_OVER_OP
        )
        passed |= convinces & valves.is_repeated & is_wide
    passed &= valves.added_effect * own_effect > 0
    if not passed.any():
        return None
    place = int(np.where(passed, valves.added + course_gain, -np.inf).argmax())
    return place, float(unexplained[place]), float(gains[place])


def _valve_positions(op: Floats) -> tuple[Floats, Floats, Floats]:
    """A column for each valve, and its band and slip. Each is tried from both ends of its band."""
    shares, slips, sides = (grid.ravel() for grid in np.meshgrid(_BANDS, _SLIPS, (-1, 1)))
    bands = shares * np.ptp(op)
    sliding, breakaway = bands * (1 - slips) / 2, bands * (1 + slips) / 2
    position = op[0] + 0.4 * sides * bands
    positions = np.empty((len(op), len(bands)))
    for row, demand in enumerate(op.tolist()):
        force = demand - position
        np.copyto(position, demand - np.copysign(sliding, force), where=np.abs(force) > breakaway)
        positions[row] = position
    return positions, bands, slips


def _reversals(positions: Floats) -> Floats:
    """How often each column turns round."""
    directions = np.sign(np.diff(positions, axis=0)).T
    return np.array([np.count_nonzero(np.diff(one[one != 0])) for one in directions], np.float64)


def _past(values: Floats, edges: Sequence[int]) -> Floats:
    """For each row from _MEMORY on, means of the rows before it. The rows are the last axis."""
    count = values.shape[-1]
    sums = np.zeros((*values.shape[:-1], count + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    means = np.empty((*values.shape[:-1], len(edges) - 1, count - _MEMORY))
    for place, (near, far) in enumerate(pairwise(edges)):
        mean = means[..., place, :]
        np.subtract(
            sums[..., _MEMORY - near : count - near], sums[..., _MEMORY - far : count - far], out=mean
        )
        mean *= 1 / (far - near)
    return means


def _future(values: Floats) -> Floats:
    """For each row from _MEMORY on, its own value and the mean of the next few, which has less noise."""
    padded = np.append(values[_MEMORY:], [values[-1]] * (_AHEAD - 1))
    return np.column_stack([values[_MEMORY:], np.convolve(padded, np.full(_AHEAD, 1 / _AHEAD), "valid")])


def _basis(columns: Sequence[Floats]) -> Floats:
    """Orthonormal, and without the directions that only rounding gives."""
    matrix = np.column_stack(columns)
    sizes, directions = np.linalg.eigh(matrix.T @ matrix)
    kept = sizes > 1e-11 * sizes[-1]
    return matrix @ (directions[:, kept] / np.sqrt(sizes[kept]))


class _Prediction:
    """Least-squares predictions of PV, one row and a few rows ahead."""

    def __init__(self, pv: Floats, op: Floats, sp: Floats | None) -> None:
        self._targets = _future(pv)
        count = len(self._targets)
        self._own = [np.ones(count), np.linspace(-1, 1, count), *_past(pv, _FINE_PAST)]
        # The square allows for a valve whose gain changes as it opens.
        linear = [*self._own, *_past(op, _FINE_PAST), *_past(op * op, (0, 2, 8))]
        linear += [*strongest_wave(pv)[:, _MEMORY:]]
        # What is left of a signal without noise is only rounding, which anything may seem to explain.
        self._floor = count * _LEAST_ERROR**2 * float((pv if sp is None else pv - sp).var()) + 1e-9
        if sp is not None:
            linear += [_future(sp), *_past(sp, (0, 1, 2, 4))]
        self._linear = _basis(linear)

    def gain_from_adding(self, positions: Floats) -> tuple[Floats, Floats]:
        """For each column, the share of the error that it removes, and the sign of its effect."""
        before, removed, weights = self._regress(self._linear, positions)
        return _better_of_two(removed / before), weights[:, :, 1].sum(axis=1)

    def gains_each_way(self, position: Floats) -> Floats:
        """The share of the error that the valve's rises remove beside its falls, and the other way round."""
        moves = np.diff(position, prepend=position[0])
        ways = np.column_stack([np.maximum(moves, 0), np.minimum(moves, 0)])
        gains = []
        for way in (0, 1):
            basis = _basis([self._linear, *_past(ways[:, 1 - way], _COARSE_PAST)])
            before, removed, _ = self._regress(basis, ways[:, [way]])
            gains.append(_better_of_two(removed / before)[0])
        return np.array(gains)

    def gain_over_first(self, inputs: Floats) -> tuple[Floats, Floats]:
        before, removed, weights = self._regress(_basis(self._own), inputs)
        left = np.maximum(before - removed, 1e-12)
        return _better_of_two(1 - left[1:] / left[0]), weights[1:, :, 1].sum(axis=1)

    def _regress(self, basis: Floats, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        """The squared errors with `basis` alone; what each input's past takes off them; and its weights."""
        errors = self._targets - basis @ (basis.T @ self._targets)
        pasts = _past(np.ascontiguousarray(inputs.T), _COARSE_PAST)
        count, terms, rows = pasts.shape
        products = (pasts.reshape(-1, rows) @ np.hstack([errors, basis])).reshape(count, terms, -1)
        fits, shared = products[:, :, :2], products[:, :, 2:]
        gram = pasts @ pasts.transpose(0, 2, 1) - shared @ shared.transpose(0, 2, 1)
        weights = np.linalg.solve(gram + 1e-6 * np.eye(terms), fits).astype(np.float64)
        return (errors**2).sum(axis=0) + self._floor, (weights * fits).sum(axis=1), weights


def _better_of_two(gains: Floats) -> Floats:
    """Chance gains half as much one row ahead as it does several rows ahead."""
    return np.maximum(1 - (1 - np.minimum(gains[:, 0], 1)) ** 2, gains[:, 1])


def _fit_course(pv: Floats, inputs: Floats) -> tuple[Floats, Floats]:
    """For each input, the share of PV that its best lag and dead time leave unexplained, and their gain.

    The first row of each is the best with a positive gain, and the second with a negative one.
    """
    course = detrended(pv[_MEMORY:])
    total = course @ course + 1e-12
    explained, gains = np.zeros((2, 2, inputs.shape[1]))
    for lagged in _lagged(inputs - inputs[0]):
        for delay in _DELAYS:
            drawn = detrended(lagged[_MEMORY - delay : len(pv) - delay])
            fits, sizes = course @ drawn, np.einsum("rc,rc->c", drawn, drawn) + 1e-9
            better = (fits**2 / sizes > explained) & [fits > 0, fits < 0]
            np.copyto(explained, fits**2 / sizes, where=better)
            np.copyto(gains, fits / sizes, where=better)
    return 1 - explained / total, gains


def _lagged(inputs: Floats) -> Floats:
    """The inputs through each of _LAGS."""
    kept = np.array([math.exp(-1 / lag) if lag else 0.0 for lag in _LAGS])[:, None, None]
    lagged = (1 - kept) * inputs
    # Each pass doubles the rows summed. Importing scipy's filter would take longer than most assessments.
    for reach in 2 ** np.arange(math.ceil(math.log2(len(inputs)))):
        lagged[:, reach:] += kept**reach * lagged[:, :-reach]
    return lagged
