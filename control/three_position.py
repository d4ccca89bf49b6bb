"""The three-position (step) controller: a relay with a dead zone, and feedback round it."""

import math
from typing import NamedTuple

# Scans start a little early or late; a time this close to its limit has reached it.
_SLACK = 0.1


class Tuning(NamedTuple):
    """The feedback `gain · (lead_s·s + 1) / (lag_s·s + 1)`, from the relay's ±1 to units of the input."""

    gain: float
    lead_s: float
    lag_s: float


class PulseGuard:
    """Keeps a motor's minimum running time, and its rest before it reverses."""

    def __init__(self, min_pulse_s: float = 0.0, reversal_s: float = 0.0) -> None:
        self.min_pulse_s = min_pulse_s
        self.reversal_s = reversal_s
        self.output = 0
        self._last_direction = 0
        self._held_s = math.inf

    def step(self, wanted: int, dt: float) -> int:
        """`dt` is the time for which the present output has been in force since the last step."""
        self._held_s += dt
        if wanted == self.output:
            return wanted
        held_s = self._held_s + _SLACK * dt
        if self.output:
            if held_s >= self.min_pulse_s:
                self.stop()
        elif wanted == self._last_direction or held_s >= self.reversal_s:
            self.output = self._last_direction = wanted
            self._held_s = 0.0
        return self.output

    def stop(self, dt: float = 0.0) -> None:
        """Stop now, even inside a minimum pulse."""
        self._held_s = 0.0 if self.output else self._held_s + dt
        self.output = 0

    def rest(self) -> None:
        """Stop, and wait the reversal time before moving either way."""
        self.output = self._last_direction = 0
        self._held_s = 0.0


class StepController:
    """With the valve's motor as its integrator and `lead_s` = 0, this is a PI controller.

    Its only state is the lag of its own output, which stays within ±1, so it cannot wind up.
    """

    def __init__(self, dead_zone: float, guard: PulseGuard | None = None) -> None:
        self.dead_zone = dead_zone
        self.guard = guard or PulseGuard()
        self._lagged = 0.0

    def step(self, error: float, dt: float, tuning: Tuning) -> int:
        """+1, 0 or −1 for the coming scan. A positive error asks for +1."""
        gain, lead_s, lag_s = tuning
        output = self.guard.output
        self._lagged = lagged = output + (self._lagged - output) * math.exp(-dt / lag_s)
        relay_input = error - gain * (lagged + lead_s / lag_s * (output - lagged))
        wanted = 1 if relay_input > self.dead_zone else -1 if relay_input < -self.dead_zone else 0
        return self.guard.step(wanted, dt)

    def balance(self, error: float, tuning: Tuning) -> None:
        """Take over without a kick: the present error counts as already answered by the proportional part."""
        gain, lead_s, lag_s = tuning
        at_rest = gain * (1 - lead_s / lag_s)
        self._lagged = max(-1.0, min(1.0, error / at_rest)) if at_rest > 0 else 0.0
