"""A tank, a pump and a heater, with their PLC. Time is passed in.

Water enters the tank through LV101, under the level loop LIC101. The pump P1 sends it through the heater HX1
and the valve FV102, under the flow loop FIC102. TV103 admits hot water to the heater, under the temperature
loop TIC103. XV104 doses the tank at intervals. The demanded flow and both inlet temperatures keep moving.
"""

import math
import random

from ...core.problems import Refused
from ..faults import Fault
from .parts import Actuator, PiController, toward

FAULTS: dict[str, Fault] = {
    "P1-trip": Fault("P1", "The pump's overload relay trips"),
    "P1-coupling": Fault("P1", "The pump's coupling breaks, and the motor runs on"),
    "P1-bearing": Fault("P1", "A bearing of the pump drags"),
    "P1-worn": Fault("P1", "The pump's impeller is worn"),
    "LV101-stuck": Fault("LV101", "The inlet valve seizes where it stands"),
    "FV102-sticky": Fault("FV102", "The flow valve sticks and slips. It has no position feedback"),
    "TV103-stuck": Fault("TV103", "The hot water valve seizes where it stands"),
    "XV104-stuck": Fault("XV104", "The dosing valve seizes where it stands"),
    "LT101A-jump": Fault("LT101A", "The controlling level transmitter suddenly reads too high"),
    "LT101B-frozen": Fault("LT101B", "The second level transmitter freezes"),
    "LT101B-drift": Fault("LT101B", "The second level transmitter drifts upwards"),
    "TT103-noisy": Fault("TT103", "The outlet thermometer has a loose terminal"),
    "HX1-fouled": Fault("HX1", "The heater fouls within minutes"),
}
TAG_NAMES = (
    *("level_a", "level_b", "level_sp", "inlet_command", "inlet_position"),
    *("flow", "flow_sp", "flow_command", "pump_start", "pump_running", "pump_tripped", "pump_current"),
    *("pump_head", "water_in", "water_out", "water_out_sp", "hot_in", "hot_out", "hot_flow"),
    *("hot_command", "hot_position", "dose_command", "dose_open", "dose_closed"),
)
STEP_S = 0.5
LEVEL_SP, WATER_OUT_SP = 55.0, 45.0
RATED_FLOW, RATED_HEAD, RATED_CURRENT = 40.0, 3.0, 11.0
"""In m³/h, bar and A."""

_TANK_M3 = 12.0
_MOST_INFLOW, _MOST_HOT_FLOW, _DOSE_FLOW = 60.0, 50.0, 0.5
_FLOW_VALVE_KV = 36.0
_CLEAN_TRANSFER = 32.0
"""The heater's conductance at 30 m³/h on both sides, as the flow of water with that heat capacity."""
_DOSE_EVERY_S, _DOSE_S = 240.0, 60.0
_NEW_DEMAND_EVERY_S = 900.0
_NOISE = {
    **dict.fromkeys(("level_a", "level_b", "hot_flow", "inlet_position", "hot_position"), 0.05),
    **dict.fromkeys(("water_in", "water_out", "hot_in", "hot_out"), 0.03),
    "flow": 0.08,
    "pump_current": 0.04,
    "pump_head": 0.01,
}


class TankPlant:
    """Starts settled. `inject` and `repair` may be called from another thread than `advance`."""

    def __init__(self, seed: int = 0, *, moving: bool = True) -> None:
        self.time = 0.0
        self.moving = moving
        self.active: dict[str, float] = {}
        """The faults that are present, and when each began."""
        self._random = random.Random(seed)
        self._phase = self._random.uniform(0, 2 * math.pi)
        self._owed_s = 0.0
        self._demand = self._flow_sp = self._flow = 30.0
        self._level, self._speed, self._surface = LEVEL_SP, 1.0, 1.0
        self._water_out, self._hot_out = WATER_OUT_SP, 45.0
        self._inlet, self._throttle = Actuator(50.0, 20.0), Actuator(45.0, 10.0)
        self._hot, self._dose = Actuator(40.0, 30.0), Actuator(0.0, 6.0)
        self._level_loop = PiController(4.0, 400.0, 50.0)
        self._flow_loop = PiController(0.6, 5.0, 45.0)
        self._heat_loop = PiController(1.5, 40.0, 40.0)
        self._shown: dict[str, float] = {}
        self._measure()
        self.advance(600.0)

    def inject(self, name: str) -> None:
        self.active = {_known(name): self.time, **self.active}

    def repair(self, name: str | None = None) -> None:
        """Mend one fault, or all."""
        mended = FAULTS if name is None else [_known(name)]
        self.active = {other: since for other, since in self.active.items() if other not in mended}

    def readings(self) -> dict[str, float]:
        """What the PLC shows, by tag."""
        return self._shown

    def advance(self, seconds: float) -> None:
        self._owed_s += seconds
        while self._owed_s >= STEP_S - 1e-9:
            self._owed_s -= STEP_S
            self.time += STEP_S
            self._control()
            self._pump_and_tank()
            self._heater()
            self._measure()

    def _wave(self, period_s: float) -> float:
        return math.sin(2 * math.pi * self.time / period_s + self._phase) * self.moving

    @property
    def _inlets(self) -> tuple[float, float]:
        """The temperatures of the tank's water and of the hot water."""
        return 20 + 2 * self._wave(5400), 80 + 3 * self._wave(3700)

    @property
    def _is_dosing(self) -> bool:
        return self.time % _DOSE_EVERY_S < _DOSE_S

    @property
    def _hot_flow(self) -> float:
        return _MOST_HOT_FLOW * self._hot.opening / 100

    @property
    def _shut_off_head(self) -> float:
        return 1.25 * RATED_HEAD * self._speed**2 * (0.8 if "P1-worn" in self.active else 1.0)

    def _control(self) -> None:
        shown, active = self._shown, self.active
        if self.moving and self.time % _NEW_DEMAND_EVERY_S == 0:
            self._demand = self._random.uniform(24, 36)
        self._flow_sp += min(max(self._demand - self._flow_sp, -0.05 * STEP_S), 0.05 * STEP_S)
        self._level_loop.step(LEVEL_SP - shown["level_a"], STEP_S)
        if shown["pump_running"]:
            self._flow_loop.step(self._flow_sp - shown["flow"], STEP_S)
            self._heat_loop.step(WATER_OUT_SP - shown["water_out"], STEP_S)
        self._throttle.step(self._flow_loop.output, STEP_S, 5.0 * ("FV102-sticky" in active))
        for fault, valve, command in (
            ("LV101-stuck", self._inlet, self._level_loop.output),
            ("TV103-stuck", self._hot, self._heat_loop.output),
            ("XV104-stuck", self._dose, 100.0 * self._is_dosing),
        ):
            if fault not in active:
                valve.step(command, STEP_S)

    def _pump_and_tank(self) -> None:
        is_driven = not ("P1-trip" in self.active or "P1-coupling" in self.active)
        self._speed = toward(self._speed, is_driven * min(self._level / 3, 1.0), STEP_S, 1.5)
        # Where the pump's curve meets the resistance of the line and the valve.
        valve = (_FLOW_VALVE_KV * max(self._throttle.opening, 0.01) / 100) ** -2
        resistance = valve + (0.25 * RATED_HEAD + 0.5) / RATED_FLOW**2
        self._flow = toward(self._flow, math.sqrt(self._shut_off_head / resistance), STEP_S, 2.0)
        inflow = (_MOST_INFLOW * self._inlet.opening + _DOSE_FLOW * self._dose.opening) / 100
        level = self._level + 100 * (inflow - self._flow) * STEP_S / 3600 / _TANK_M3
        self._level = min(max(level, 0.0), 100.0)

    def _heater(self) -> None:
        self._surface = toward(self._surface, 0.7, STEP_S, 120.0) if "HX1-fouled" in self.active else 1.0
        cold, hot = max(self._flow, 1e-3), max(self._hot_flow, 1e-3)
        conductance = _CLEAN_TRANSFER * self._surface * 2 / ((cold / 30) ** -0.8 + (hot / 30) ** -0.8)
        least, ratio = min(cold, hot), min(min(cold, hot) / max(cold, hot), 0.999)
        decay = math.exp(-conductance / least * (1 - ratio))
        water_in, hot_in = self._inlets
        heat = (1 - decay) / (1 - ratio * decay) * least * (hot_in - water_in)
        self._water_out = toward(self._water_out, water_in + heat / cold, STEP_S, 25.0)
        self._hot_out = toward(self._hot_out, hot_in - heat / hot, STEP_S, 25.0)

    def _measure(self) -> None:
        active, share = self.active, self._flow / RATED_FLOW
        is_on, (water_in, hot_in) = "P1-trip" not in active, self._inlets
        load = 0.25 + self._speed**2 * (0.25 + 0.35 * share) + 0.22 * ("P1-bearing" in active)
        drift = (self.time - active.get("LT101B-drift", self.time)) / 60
        shown = {
            "level_a": self._level + 8 * ("LT101A-jump" in active),
            "level_b": self._level + 0.2 + drift,
            "level_sp": LEVEL_SP,
            "inlet_command": self._level_loop.output,
            "inlet_position": self._inlet.opening,
            "flow": self._flow,
            "flow_sp": self._flow_sp,
            "flow_command": self._flow_loop.output,
            "pump_start": 1.0,
            "pump_running": float(is_on),
            "pump_tripped": float(not is_on),
            "pump_current": RATED_CURRENT * load * is_on,
            "pump_head": self._shut_off_head - 0.25 * RATED_HEAD * share**2,
            "water_in": water_in,
            "water_out": self._water_out + self._random.gauss(0, 1.5) * ("TT103-noisy" in active),
            "water_out_sp": WATER_OUT_SP,
            "hot_in": hot_in,
            "hot_out": self._hot_out,
            "hot_flow": self._hot_flow,
            "hot_command": self._heat_loop.output,
            "hot_position": self._hot.opening,
            "dose_command": float(self._is_dosing),
            "dose_open": float(self._dose.opening > 98),
            "dose_closed": float(self._dose.opening < 2),
        }
        for tag, noise in _NOISE.items():
            shown[tag] += self._random.gauss(0, noise)
        if "LT101B-frozen" in active:
            shown["level_b"] = self._shown["level_b"]
        self._shown = shown


def _known(name: str) -> str:
    if name not in FAULTS:
        raise Refused(f"There is no fault '{name}'. The faults are: {', '.join(FAULTS)}.")
    return name
