"""The load and the weather that the simulated plant runs under."""

import math
import random

from .physics import COOLING_WATER_IN, HOT_WATER_IN, NOMINAL_FLOW

LOADS = (52.0, 61.0)
_RAMP_PER_S = 2 / 60
_HOLD_S = (600.0, 2400.0)
_HOT_SWING, _COOLING_SWING = 1.0, 2.0
_WAVE_S = (2 * 3600.0, 6 * 3600.0)
_FADE_IN_S = 600.0


class MovingConditions:
    """Both waters swing in waves of hours, and the demanded flow ramps to a new value now and then.

    It begins at the nominal point, where the plant does.
    """

    def __init__(self, seed: int) -> None:
        self._random = random.Random(f"conditions {seed}")
        self._waves = [(self._random.uniform(*_WAVE_S), self._random.uniform(0, math.tau)) for _ in range(2)]
        self._target = NOMINAL_FLOW
        self._next_change = self._random.uniform(0.5 * _HOLD_S[0], _HOLD_S[0])

    def waters(self, time: float) -> tuple[float, float]:
        """The hot water's temperature, and the cooling water's."""
        share = min(time / _FADE_IN_S, 1.0)
        hot, cooling = (share * math.sin(phase + math.tau * time / period) for period, phase in self._waves)
        return HOT_WATER_IN + _HOT_SWING * hot, COOLING_WATER_IN + _COOLING_SWING * cooling

    def demand(self, time: float, present: float, dt: float) -> float:
        if time >= self._next_change:
            self._target = self._random.uniform(*LOADS)
            self._next_change = time + self._random.uniform(*_HOLD_S)
        most = _RAMP_PER_S * dt
        return present + max(-most, min(most, self._target - present))
