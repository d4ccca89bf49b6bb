"""The tank plant's valves and controllers."""

import math
from dataclasses import dataclass


def toward(value: float, target: float, seconds: float, lag_s: float) -> float:
    """One step of a first-order lag."""
    return target + (value - target) * math.exp(-seconds / lag_s)


@dataclass(slots=True)
class Actuator:
    """Follows a command in percent, no faster than its stroke time allows."""

    opening: float
    stroke_s: float
    _breaking_away_to: float | None = None

    def step(self, command: float, seconds: float, stiction: float = 0.0) -> None:
        """With `stiction`, it rests until the command is that far off, and then slips all the way."""
        if self._breaking_away_to is None and abs(command - self.opening) > stiction:
            self._breaking_away_to = command
        target = self._breaking_away_to if stiction else command
        if target is not None:
            most = 100 * seconds / self.stroke_s
            if abs(target - self.opening) <= most:
                self.opening, self._breaking_away_to = target, None
            else:
                self.opening += math.copysign(most, target - self.opening)


@dataclass(slots=True)
class PiController:
    """In velocity form, so that it does not wind up. The output is in percent."""

    gain: float
    reset_s: float
    output: float
    _error: float = 0.0

    def step(self, error: float, seconds: float) -> None:
        move = self.gain * (error - self._error + error * seconds / self.reset_s)
        self.output, self._error = min(max(self.output + move, 0.0), 100.0), error
