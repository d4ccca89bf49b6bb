"""Recordings of the tank plant."""

import numpy as np

from ...core.scans import Scans
from ..record import START
from .plant import TAG_NAMES, TankPlant


def record(plant: TankPlant, duration_s: float, period_s: float = 1.0) -> Scans:
    """Runs the plant on. The columns are TAG_NAMES, and a second call continues the first."""
    rows, clock = [], []
    for _ in range(round(duration_s / period_s)):
        plant.advance(period_s)
        rows.append([plant.readings()[tag] for tag in TAG_NAMES])
        clock.append(plant.time)
    values, seconds = np.array(rows), np.array(clock)
    return Scans(START + seconds, seconds, values, np.zeros(values.shape, dtype=np.uint8))
