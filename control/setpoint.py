"""A loop's set point: a number that the service keeps, or a tag that the PLC keeps."""

import math
from collections.abc import Mapping
from typing import Any

from .settings import LoopSettings


class Setpoint:
    """With a tag there is one set point for the PLC, the rules and this loop, whoever is controlling."""

    def __init__(self, settings: LoopSettings, memory: Mapping[str, Any]) -> None:
        self._settings = settings
        self.tag = settings.setpoint if isinstance(settings.setpoint, str) else ""
        self.value = math.nan if isinstance(settings.setpoint, str) else settings.setpoint
        self.unconfirmed: float | None = None
        """An operator's value that the tag does not show yet. It is in force meanwhile, and is written."""
        self._waited_s = 0.0
        # An engineer's new set point in plant.toml outranks an operator's older one.
        if memory.get("configured") == settings.setpoint and memory.get("setpoint") is not None:
            self.value = self._limited(memory["setpoint"])

    def change(self, value: float) -> None:
        self.value = value
        if self.tag:
            self.unconfirmed, self._waited_s = value, 0.0

    def follow(self, reading: float, dt: float, *, writing: bool) -> float | None:
        """Take the tag's reading. Returns an operator's value at the moment that it is given up."""
        given_up = None
        if self.unconfirmed is not None:
            self._waited_s += dt
            if not math.isclose(reading, self.unconfirmed, rel_tol=1e-6, abs_tol=1e-9):
                if writing and self._waited_s <= self._settings.grace_s:
                    return None
                given_up = self.unconfirmed
            self.unconfirmed = None
        self.value = self._limited(reading)
        return given_up

    def memory(self) -> dict[str, Any]:
        return {"setpoint": None if self.tag else self.value, "configured": self._settings.setpoint}

    def _limited(self, value: float) -> float:
        low, high = self._settings.setpoint_min, self._settings.setpoint_max
        return value if math.isnan(value) else max(low, min(high, value))
