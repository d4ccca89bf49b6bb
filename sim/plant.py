"""The simulated geothermal plant with its sensors, valves and PLC. Time is passed in."""

import math
import random
from collections.abc import Mapping

from ..control.three_position import Tuning
from ..core.problems import Refused
from .faults import FAULTS
from .physics import COOLING_WATER_IN, HOT_WATER_IN, Process, Sensor, Valve
from .plc import CONTROL_PERIOD_S, PLC_TUNING, PlcLoop, Pump

__all__ = ["FAULTS", "SENSOR_TAGS", "TAG_NAMES", "WRITABLE", "GeothermalPlant"]

SENSOR_TAGS = {
    "TTe": "theta_ac",
    "TTr": "theta_ar",
    "TT1r": "theta1",
    "TT3r": "theta3",
    "TT1": "theta1_loop",
    "TT3": "theta3_loop",
}
TAG_NAMES = (
    *SENSOR_TAGS.values(),
    *("u1", "u3", "q_co2", "theta4", "h1", "h3", "theta1_sp", "theta3_sp"),
    *("u1_cmd", "u1_heartbeat", "u1_remote", "u3_cmd", "u3_heartbeat", "u3_remote"),
    *("u1_raise", "u1_lower", "u3_raise", "u3_lower"),
)
WRITABLE = frozenset(
    tag for tag in TAG_NAMES if tag.endswith(("_sp", "_cmd", "_heartbeat", "_raise", "_lower"))
)
_SENSOR_LAGS_S = {"TTe": 5.0, "TTr": 5.0, "TT1r": 4.0, "TT3r": 4.0, "TT1": 3.0, "TT3": 3.0}
_EPSILON_S = 1e-9
_WANDER_PERIOD_S = 1800.0


class GeothermalPlant:
    """Starts at the nominal operating point, or `cold`: θ1 at 33.5 °C and both valves shut."""

    def __init__(
        self,
        seed: int = 0,
        *,
        cold: bool = False,
        noise: float = 0.02,
        wander: float = 0.05,
        lags_s: Mapping[str, float] | None = None,
        tuning: Tuning = PLC_TUNING,
        cycle_s: float = CONTROL_PERIOD_S,
    ) -> None:
        self.time = 0.0
        self.noise = noise
        self.wander = wander
        """How far, in K, the two water supplies slowly swing."""
        self.cycle_s = cycle_s
        """How often the PLC reads its inputs."""
        self.process = Process(33.5, 20.0, 33.5, 20.0) if cold else Process()
        self.valves = {"RB1": Valve(0.0 if cold else 0.3577), "RB3": Valve(0.0 if cold else 0.3272)}
        self.loops = {"u1": PlcLoop(60.0, +1, tuning), "u3": PlcLoop(28.0, -1, tuning)}
        self.pump = Pump()
        self.active: dict[str, float] = {}
        """The injected faults and their sizes."""
        lags = _SENSOR_LAGS_S | dict(lags_s or {})
        self.sensors = {
            name: Sensor(value, lags[name]) for name, value in zip(SENSOR_TAGS, self._truth(), strict=True)
        }
        self._random = random.Random(seed)
        self._phase = self._random.uniform(0, math.tau)
        self._inputs: list[float] = []
        self._next_cycle = cycle_s
        self._next_control = CONTROL_PERIOD_S
        self._read_inputs()

    def inject(self, name: str, size: float | None = None) -> None:
        """Start one of FAULTS, in place of any other fault of the same component."""
        if name not in FAULTS:
            raise Refused(f"There is no fault '{name}'. The faults are: {', '.join(FAULTS)}.")
        component = FAULTS[name].component
        size = FAULTS[name].size if size is None else size
        if component in self.valves and not 0 <= size <= 1:
            raise Refused(f"A valve sticks at an opening from 0 to 1, not {size:g}.")
        self._mend(component)
        self.active[name] = size
        if component in self.valves:
            self.valves[component].stuck_at = size
        else:
            self.sensors[component].offset = size

    def repair(self, name: str | None = None) -> None:
        """Mend one fault, one component (such as "TT1r"), or everything."""
        if name is None:
            for component in (*self.sensors, *self.valves):
                self._mend(component)
        elif name in self.sensors or name in self.valves:
            self._mend(name)
        elif name not in FAULTS:
            raise Refused(f"There is no fault '{name}'. The faults are: {', '.join(FAULTS)}.")
        elif name in self.active:
            self._mend(FAULTS[name].component)

    def jump(self, sensor: str, kelvin: float) -> None:
        self.sensors[sensor].offset += kelvin

    def drift(self, sensor: str, kelvin_per_minute: float) -> None:
        self.sensors[sensor].drift_per_s = kelvin_per_minute / 60

    def freeze(self, sensor: str) -> None:
        self.sensors[sensor].frozen_at = self.readings()[SENSOR_TAGS[sensor]]

    def set_setpoints(self, theta1: float | None = None, theta3: float | None = None) -> None:
        for loop, setpoint in zip(self.loops.values(), (theta1, theta3), strict=True):
            if setpoint is not None:
                loop.setpoint = setpoint

    def set_load(self, q_co2: float) -> None:
        """Step the CO2 flow that the pump is asked for, in kg/s."""
        self.pump.demand = q_co2

    def write(self, tag: str, value: float) -> None:
        """What a client may write to the PLC. Raises KeyError for any other tag."""
        name, _, field = tag.partition("_")
        if tag in ("theta1_sp", "theta3_sp"):
            self.set_setpoints(**{name: value})
        elif field == "cmd":
            self.loops[name].command = int(value)
        elif field == "heartbeat":
            self.loops[name].beat(int(value))
        elif field == "raise":
            self.loops[name].raise_bit = bool(value)
        elif field == "lower":
            self.loops[name].lower_bit = bool(value)
        else:
            raise KeyError(tag)

    def advance(self, seconds: float) -> None:
        end = self.time + seconds
        while end - self.time > _EPSILON_S:
            until = min(end, self._next_cycle, self._next_control)
            self._move(until - self.time)
            self.time = until
            if self._next_cycle - until <= _EPSILON_S:
                self._next_cycle += self.cycle_s
                self._read_inputs()
            if self._next_control - until <= _EPSILON_S:
                self._next_control += CONTROL_PERIOD_S
                self._control()

    def row(self) -> tuple[float, ...]:
        """What the PLC shows, in the order of TAG_NAMES."""
        one, three = self.loops.values()
        rb1, rb3 = self.valves.values()
        return (
            *self._inputs[:6],
            *(one.output, three.output, *self._inputs[6:], rb1.opening, rb3.opening),
            *(one.setpoint, three.setpoint),
            *(one.command, one.heartbeat, one.remote, three.command, three.heartbeat, three.remote),
            *(one.raise_bit, one.lower_bit, three.raise_bit, three.lower_bit),
        )

    def readings(self) -> dict[str, float]:
        return dict(zip(TAG_NAMES, map(float, self.row()), strict=True))

    def _truth(self) -> tuple[float, ...]:
        true = self.process
        return true.theta_ac, true.theta_ar, true.theta1, true.theta3, true.theta1, true.theta3

    def _mend(self, component: str) -> None:
        self.active = {name: size for name, size in self.active.items() if FAULTS[name][0] != component}
        if component in self.valves:
            self.valves[component].free()
        else:
            sensor = self.sensors[component]
            sensor.gain, sensor.offset, sensor.drift_per_s, sensor.frozen_at = 1.0, 0.0, 0.0, None

    def _move(self, dt: float) -> None:
        rb1, rb3 = self.valves.values()
        for valve, loop in zip((rb1, rb3), self.loops.values(), strict=True):
            valve.move(loop.output, dt)
            if loop.remote:
                loop.watch(dt)
        self.process.advance(rb1.opening, rb3.opening, dt)
        for sensor, true in zip(self.sensors.values(), self._truth(), strict=True):
            sensor.lagged += (true - sensor.lagged) * dt / (sensor.lag_s + dt)
            if sensor.drift_per_s:
                sensor.offset += sensor.drift_per_s * dt

    def _read_inputs(self) -> None:
        gauss, noise = self._random.gauss, self.noise
        self._inputs = [
            sensor.lagged * sensor.gain + sensor.offset + gauss(0.0, noise)
            if sensor.frozen_at is None
            else sensor.frozen_at
            for sensor in self.sensors.values()
        ]
        self._inputs += self.process.q_co2 + gauss(0.0, noise), self.process.theta4 + gauss(0.0, noise)

    def _control(self) -> None:
        one, three = self.loops.values()
        rb1, rb3 = self.valves.values()
        angle = self._phase + math.tau * self.time / _WANDER_PERIOD_S
        self.process.hot_water_in = HOT_WATER_IN + self.wander * math.sin(angle)
        self.process.cooling_water_in = COOLING_WATER_IN + self.wander * math.sin(0.7 * angle)
        tt1, tt3 = self._inputs[4:6]
        one.control(tt1)
        three.control(tt3)
        excess1, excess3 = tt1 - one.setpoint, tt3 - three.setpoint
        self.process.q_co2 = self.pump.control(excess1, excess3, rb1.opening, rb3.opening)
