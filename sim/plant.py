"""The simulated geothermal plant with its sensors, valves and PLC. Time is passed in."""

import math
import random
from collections.abc import Mapping

from ..control.three_position import Tuning
from ..core.problems import Refused
from .conditions import MovingConditions
from .faults import ALL_FAULTS, FAULTS, Effect, Fault
from .physics import (
    COOLING_WATER_IN,
    HEAT_CAPACITY,
    HOT_WATER_IN,
    STROKE_S,
    Exchanger,
    Process,
    Sensor,
    Valve,
)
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
    *("q_co2_sp", "hot_water_in", "cooling_water_in"),
    *("u1_cmd", "u1_heartbeat", "u1_remote", "u3_cmd", "u3_heartbeat", "u3_remote"),
    *("u1_raise", "u1_lower", "u3_raise", "u3_lower"),
    *("theta1_select", "theta1_sensor"),
)
WRITABLE = frozenset(
    tag
    for tag in TAG_NAMES
    if tag != "q_co2_sp" and tag.endswith(("_sp", "_cmd", "_heartbeat", "_raise", "_lower", "_select"))
)
_SENSOR_LAGS_S = {"TTe": 5.0, "TTr": 5.0, "TT1r": 4.0, "TT3r": 4.0, "TT1": 3.0, "TT3": 3.0}
_EPSILON_S = 1e-9
_WANDER_PERIOD_S = 1800.0


def _known(name: str) -> Fault:
    if name not in ALL_FAULTS:
        raise Refused(f"There is no fault '{name}'. The faults are: {', '.join(ALL_FAULTS)}.")
    return ALL_FAULTS[name]


class GeothermalPlant:
    """Starts at the nominal operating point, or `cold`: θ1 at 33.5 °C and both valves shut.

    With `moving`, its load and weather change by themselves. `surface` is that of both exchangers, as a
    share of the standard one.
    """

    def __init__(
        self,
        seed: int = 0,
        *,
        cold: bool = False,
        moving: bool = False,
        heat_capacity: float = HEAT_CAPACITY,
        surface: float = 1.0,
        stroke_s: float = STROKE_S,
        position_noise: float = 0.0,
        noise: float = 0.02,
        wander: float = 0.05,
        lags_s: Mapping[str, float] | None = None,
        tuning: Tuning = PLC_TUNING,
        cycle_s: float = CONTROL_PERIOD_S,
    ) -> None:
        self.time = 0.0
        self.noise = noise
        self.wander = wander
        """How far, in K, the two water supplies of a still plant slowly swing."""
        self.conditions = MovingConditions(seed) if moving else None
        self.position_noise = position_noise
        self.cycle_s = cycle_s
        """How often the PLC reads its inputs."""
        self.process = Process(33.5, 20.0, 33.5, 20.0) if cold else Process()
        self.exchangers = {name: Exchanger(surface, surface) for name in ("vaporiser", "condenser")}
        self.process.vaporiser, self.process.condenser = self.exchangers.values()
        self.process.heat_capacity = heat_capacity
        openings = {"RB1": 0.3577, "RB3": 0.3272}
        self.valves = {name: Valve(0.0 if cold else h, None, stroke_s) for name, h in openings.items()}
        self.loops = {"u1": PlcLoop(60.0, +1, tuning), "u3": PlcLoop(28.0, -1, tuning)}
        self.theta1_select = 0
        """1 puts the PLC's θ1 loop on TT1r. With anything else it uses TT1."""
        self.pump = Pump()
        self.active: dict[str, float] = {}
        """The injected faults and their sizes."""
        lags = _SENSOR_LAGS_S | dict(lags_s or {})
        self.sensors = {
            name: Sensor(value, lags[name]) for name, value in zip(SENSOR_TAGS, self._truth(), strict=True)
        }
        self._random = random.Random(seed)
        self._other_random = random.Random(f"other {seed}")
        self._position_errors = (0.0, 0.0)
        self._waters = (HOT_WATER_IN, COOLING_WATER_IN)
        self._phase = self._random.uniform(0, math.tau)
        self._inputs: list[float] = []
        self._next_cycle = cycle_s
        self._next_control = CONTROL_PERIOD_S
        self._read_inputs()

    def inject(self, name: str, size: float | None = None) -> None:
        """Start one of ALL_FAULTS, in place of any other fault of the same component."""
        fault = _known(name)
        component, size = fault.component, fault.size if size is None else size
        if component in self.valves and not 0 <= size <= 1:
            raise Refused(f"A valve sticks at an opening from 0 to 1, not {size:g}.")
        self._mend(component)
        self.active[name] = size
        if valve := self.valves.get(component):
            valve.stuck_at = valve.opening if fault.effect is Effect.SEIZE else size
        elif fault.effect is Effect.FOUL:
            self.exchangers[component].fouling_per_s = size / 3600
        elif fault.effect is Effect.SEIZE:
            self.freeze(component)
        elif fault.effect is Effect.DRIFT:
            self.drift(component, size)
        else:
            self.jump(component, size)

    def repair(self, name: str | None = None) -> None:
        """Mend one fault, one component (such as "TT1r"), or everything."""
        components = (*self.sensors, *self.valves, *self.exchangers)
        if name is None:
            for component in components:
                self._mend(component)
        elif name in components:
            self._mend(name)
        elif (fault := _known(name)) and name in self.active:
            self._mend(fault.component)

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
        elif tag == "theta1_select":
            self.theta1_select = int(value)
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
            *(one.output, three.output, *self._inputs[6:]),
            *(rb1.opening + self._position_errors[0], rb3.opening + self._position_errors[1]),
            *(one.setpoint, three.setpoint, self.pump.demand, *self._waters),
            *(one.command, one.heartbeat, one.remote, three.command, three.heartbeat, three.remote),
            *(one.raise_bit, one.lower_bit, three.raise_bit, three.lower_bit),
            *(self.theta1_select, self.theta1_select == 1),
        )

    def readings(self) -> dict[str, float]:
        return dict(zip(TAG_NAMES, map(float, self.row()), strict=True))

    def _truth(self) -> tuple[float, ...]:
        true = self.process
        return true.theta_ac, true.theta_ar, true.theta1, true.theta3, true.theta1, true.theta3

    def _mend(self, component: str) -> None:
        self.active = {name: size for name, size in self.active.items() if ALL_FAULTS[name][0] != component}
        if component in self.valves:
            self.valves[component].free()
        elif exchanger := self.exchangers.get(component):
            exchanger.surface, exchanger.fouling_per_s = exchanger.clean_surface, 0.0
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
        gauss, true = self._other_random.gauss, self.process
        self._waters = true.hot_water_in + gauss(0.0, noise), true.cooling_water_in + gauss(0.0, noise)
        if self.position_noise:
            self._position_errors = gauss(0.0, self.position_noise), gauss(0.0, self.position_noise)

    def _follow_conditions(self) -> None:
        process = self.process
        if self.conditions:
            process.hot_water_in, process.cooling_water_in = self.conditions.waters(self.time)
            self.pump.demand = self.conditions.demand(self.time, self.pump.demand, CONTROL_PERIOD_S)
        else:
            angle = self._phase + math.tau * self.time / _WANDER_PERIOD_S
            process.hot_water_in = HOT_WATER_IN + self.wander * math.sin(angle)
            process.cooling_water_in = COOLING_WATER_IN + self.wander * math.sin(0.7 * angle)
        for exchanger in self.exchangers.values():
            if exchanger.fouling_per_s:
                exchanger.foul(CONTROL_PERIOD_S)

    def _control(self) -> None:
        one, three = self.loops.values()
        rb1, rb3 = self.valves.values()
        self._follow_conditions()
        _, _, tt1r, _, tt1, tt3 = self._inputs[:6]
        if self.theta1_select == 1:
            tt1 = tt1r
        one.control(tt1)
        three.control(tt3)
        excess1, excess3 = tt1 - one.setpoint, tt3 - three.setpoint
        self.process.q_co2 = self.pump.control(excess1, excess3, rb1.opening, rb3.opening)
