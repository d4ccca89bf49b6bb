"""Plants of the same design that differ in their numbers, as options of GeothermalPlant."""

from typing import Any

from ..control.three_position import Tuning
from .plant import SENSOR_TAGS

SITES: dict[str, dict[str, Any]] = {
    "standard": {},
    "heavy": {
        "heat_capacity": 12_000.0,
        "surface": 1.06,
        "lags_s": dict.fromkeys(SENSOR_TAGS, 8.0),
        "noise": 0.05,
        "tuning": Tuning(gain=30.0, lead_s=0.0, lag_s=60.0),
    },
    "light": {
        "heat_capacity": 4_000.0,
        "surface": 0.98,
        "stroke_s": 90.0,
        "lags_s": {"TT1": 2.0, "TT3": 2.0, "TT1r": 7.0, "TT3r": 7.0},
        "noise": 0.03,
        "position_noise": 0.003,
        "tuning": Tuning(gain=12.0, lead_s=0.0, lag_s=40.0),
    },
}
