"""Recordings of the simulated plant under its own PLC."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..core.scans import Scans
from ..core.tags import Tags
from .plant import TAG_NAMES, GeothermalPlant
from .plc import CONTROL_PERIOD_S

START = 1_767_225_600.0
"""2026-01-01T00:00:00Z"""

Script = Iterable[tuple[float, Callable[[GeothermalPlant], object]]]


def record(
    duration_s: float,
    *,
    seed: int = 0,
    period_s: float = 0.5,
    script: Script = (),
    start: float = START,
    **options: Any,
) -> tuple[Tags, Scans]:
    """`script` holds (seconds from the start, action). `options` go to GeothermalPlant.

    An action at t shows first in the row after t. `clock` counts from 0 and `time` from `start`.
    """
    plant = GeothermalPlant(seed, cycle_s=min(period_s, CONTROL_PERIOD_S), **options)
    actions = deque(sorted(script, key=lambda step: step[0]))
    clock = np.arange(round(duration_s / period_s), dtype=np.float64) * period_s
    values = np.empty((len(clock), len(TAG_NAMES)))
    for row, now in enumerate(clock.tolist()):
        while actions and actions[0][0] < now:
            when, action = actions.popleft()
            plant.advance(when - plant.time)
            action(plant)
        plant.advance(now - plant.time)
        values[row] = plant.row()
    return Tags.named(TAG_NAMES), Scans(start + clock, clock, values, np.zeros(values.shape, dtype=np.uint8))
