"""The plant's own PLC: two step controllers, the pump's trim, and the hand-over to an outside controller."""

from ..control.three_position import StepController, Tuning
from .physics import NOMINAL_FLOW

CONTROL_PERIOD_S = 0.5
PLC_TUNING = Tuning(gain=8.0, lead_s=0.0, lag_s=40.0)
_DEAD_ZONE = 0.15
_WIDE_OPEN = 0.97
_COLD_THETA3_ALLOWED = 0.6
_PUMP_GAIN_THETA1 = 0.06
_PUMP_GAIN_THETA3 = 0.025
_PUMP_MOST_PER_S = 0.18
_PUMP_RETURN_PER_S = 0.04
_PUMP_MOST_TRIM = 15.0


class PlcLoop:
    """Controls its valve, unless a heartbeat says that the service is alive and wants it."""

    def __init__(self, setpoint: float, sign: int, tuning: Tuning) -> None:
        self.setpoint = setpoint
        self.remote = False
        self.watchdog_s = 1.5
        self.heartbeat = 0
        self.command = 0
        self.raise_bit = False
        self.lower_bit = False
        self._sign = sign
        self._tuning = tuning
        self._controller = StepController(_DEAD_ZONE)
        self._silent_s = 0.0
        self._taking_back = False

    @property
    def output(self) -> int:
        """What reaches the motor."""
        if not self.remote:
            return self._controller.guard.output
        if self.command:
            return 1 if self.command > 0 else -1
        return self.raise_bit - self.lower_bit

    def beat(self, value: int) -> None:
        """A new value takes or keeps the loop. Zero gives it back at once."""
        if value == 0:
            self._take_back()
        elif value != self.heartbeat:
            self.remote = True
            self._silent_s = 0.0
            self._controller.guard.stop()
        self.heartbeat = value

    def watch(self, dt: float) -> None:
        self._silent_s += dt
        if self._silent_s > self.watchdog_s:
            self._take_back()

    def control(self, reading: float) -> None:
        if self.remote:
            return
        error = self._sign * (self.setpoint - reading)
        if self._taking_back:
            self._taking_back = False
            self._controller.balance(error, self._tuning)
        self._controller.step(error, CONTROL_PERIOD_S, self._tuning)

    def _take_back(self) -> None:
        if self.remote:
            self.remote = False
            self._taking_back = True
            # A latched command must not come back to life with the next heartbeat.
            self.command, self.raise_bit, self.lower_bit = 0, False, False


class Pump:
    """Trims the CO2 flow while a valve is wide open, and returns to the demand otherwise."""

    def __init__(self) -> None:
        self.demand = NOMINAL_FLOW
        self._trim = 0.0

    def control(self, theta1_excess: float, theta3_excess: float, h1: float, h3: float) -> float:
        """More flow cools θ1 and warms θ3."""
        if h1 < _WIDE_OPEN and h3 < _WIDE_OPEN:
            if self._trim:
                most = _PUMP_RETURN_PER_S * CONTROL_PERIOD_S
                self._trim -= max(-most, min(most, self._trim))
            return self.demand + self._trim
        rate = _PUMP_GAIN_THETA1 * theta1_excess if h1 >= _WIDE_OPEN else 0.0
        if h3 >= _WIDE_OPEN:
            too_cold = -theta3_excess - _COLD_THETA3_ALLOWED
            error = too_cold if self._trim > 0 or too_cold > 0 else min(0.0, -theta3_excess)
            rate += _PUMP_GAIN_THETA3 * error
        self._trim += CONTROL_PERIOD_S * max(-_PUMP_MOST_PER_S, min(_PUMP_MOST_PER_S, rate))
        self._trim = max(-_PUMP_MOST_TRIM, min(_PUMP_MOST_TRIM, self._trim))
        return self.demand + self._trim
