"""Heat balances of the vaporiser and the condenser, in kW, K and kg/s, and the devices on them."""

import math
from dataclasses import dataclass, field

NOMINAL_FLOW = 60.0
STROKE_S = 60.0
HOT_WATER_IN = 85.3
COOLING_WATER_IN = 7.6
HEAT_CAPACITY = 6000.0
_MOST_FOULING = 0.3


def _flow(opening: float) -> float:
    """The share of full flow at an opening."""
    return 1.25 * opening / math.sqrt(0.5625 + opening * opening)


@dataclass(slots=True)
class Valve:
    opening: float
    stuck_at: float | None = None
    stroke_s: float = STROKE_S

    def free(self) -> None:
        """Handed back off its stop, since wide open it and the pump would hold each other there."""
        if self.stuck_at is not None:
            self.stuck_at, self.opening = None, min(self.opening, 0.9)

    def move(self, command: int, dt: float) -> None:
        travel = dt / self.stroke_s
        if self.stuck_at is not None:
            # It runs to where it jams at the motor's speed, whatever it is told.
            self.opening += max(-travel, min(travel, self.stuck_at - self.opening))
        elif command:
            self.opening = max(0.0, min(1.0, self.opening + command * travel))


@dataclass(slots=True)
class Sensor:
    """A first-order lag. Gain and offset are the transmitter's, so a change in them shows at once."""

    lagged: float
    lag_s: float
    gain: float = 1.0
    offset: float = 0.0
    drift_per_s: float = 0.0
    frozen_at: float | None = None


@dataclass(slots=True)
class Exchanger:
    """Surfaces are shares of the standard one."""

    surface: float = 1.0
    clean_surface: float = 1.0
    fouling_per_s: float = 0.0

    def foul(self, dt: float) -> None:
        self.surface = max(self.surface - self.fouling_per_s * dt, self.clean_surface * (1 - _MOST_FOULING))


@dataclass(slots=True)
class Process:
    """The true state. The defaults are the nominal operating point."""

    theta_ac: float = 62.6
    theta_ar: float = 23.62
    theta1: float = 60.0
    theta3: float = 28.0
    q_co2: float = NOMINAL_FLOW
    hot_water_in: float = HOT_WATER_IN
    cooling_water_in: float = COOLING_WATER_IN
    heat_capacity: float = HEAT_CAPACITY
    vaporiser: Exchanger = field(default_factory=Exchanger)
    condenser: Exchanger = field(default_factory=Exchanger)

    @property
    def theta4(self) -> float:
        return self.theta3 + 2.5

    def advance(self, h1: float, h3: float, dt: float) -> None:
        """One Euler step; the shortest time constant is about 10 s."""
        theta_ac, theta_ar, theta1, theta3 = self.theta_ac, self.theta_ar, self.theta1, self.theta3
        hot, cold, flow = self.hot_water_in, self.cooling_water_in, self.q_co2
        theta4 = theta3 + 2.5
        theta2 = theta1 - 19.0
        vaporiser = 163.0 * self.vaporiser.surface * (hot + theta_ac - theta1 - theta4) / 2
        condenser = 209.0 * self.condenser.surface * (theta2 + theta3 - cold - theta_ar) / 2
        per_kw = dt / self.heat_capacity
        self.theta_ac += per_kw * (383.0 * _flow(h1) * (hot - theta_ac) - vaporiser)
        self.theta1 += per_kw * (vaporiser - flow * 2.643 * (theta1 - theta4))
        self.theta_ar += per_kw * (condenser - 493.0 * _flow(h3) * (theta_ar - cold))
        self.theta3 += per_kw * (flow * (14.45 + 3.95 * (theta2 - theta3)) - condenser)
