"""A simulated PI loop, healthy or troubled, and what historians do to its signals."""

import math
from bisect import bisect
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

START = 1_767_225_600.0  # 2026-01-01


class Run(NamedTuple):
    time: np.ndarray
    pv: np.ndarray
    op: np.ndarray
    sp: np.ndarray
    auto: np.ndarray


def never(_):
    return False


@dataclass
class Loop:
    """Two lags and a dead time, stepped once a second. It starts at rest with PV, SP and OP at 50."""

    gain: float = 1.0
    lag_s: float = 10.0
    sensor_lag_s: float = 1.0
    delay_s: int = 2
    response_s: float = 30.0
    """The closed-loop time constant that the controller is tuned for."""
    kp: float | None = None
    reset_s: float | None = None
    """The integral time, which by default is the lag."""
    noise: float = 0.1
    band: float = 0.0
    """How far OP must come back before the valve follows."""
    slip: float = 0.0
    sticks_each_step: bool = False
    """The valve stops after each slip, as in He's model, and not only when OP turns, as in Kano's."""
    curve: float = 0.0
    """Above 0, the valve's gain rises as it opens."""
    setpoint: Callable[[float], float] = lambda _: 50.0
    load: Callable[[float], float] = lambda _: 0.0
    wander: float = 0.0
    """The standard deviation of a load that wanders at random over minutes."""
    manual: Callable[[float], bool] = never
    jammed: Callable[[float], bool] = never
    frozen: Callable[[float], bool] = never

    def run(self, seconds=7200, every_s=10, seed=0):
        random = np.random.default_rng(seed)
        noise = (random.normal(size=seconds) * self.noise).tolist()
        pushes = (random.normal(size=seconds) * self.wander * math.sqrt(2 / 300)).tolist()
        kp = self.kp or self.lag_s / (self.gain * (self.response_s + self.delay_s))
        reset_s = self.reset_s or self.lag_s
        process_share, sensor_share = (1 - math.exp(-1 / lag) for lag in (self.lag_s, self.sensor_lag_s))
        pipe = deque([0.0] * self.delay_s)
        op = integral = position = pv = 50.0
        process = sensed = wandering = 0.0
        rows = []
        for now in range(seconds):
            sp, auto, before = self.setpoint(now), not self.manual(now), op
            pv = pv if self.frozen(now) else 50 + sensed + noise[now]
            if auto:
                integral = min(max(integral + kp * (sp - pv) / reset_s, 0.0), 100.0)
                op = min(max(integral + kp * (sp - pv), 0.0), 100.0)
            if not self.jammed(now):
                position = self._valve(position, op, before)
            opening = position - 50
            pipe.append(math.expm1(self.curve * opening) / self.curve if self.curve else opening)
            wandering += pushes[now] - wandering / 300
            process += process_share * (self.gain * pipe.popleft() + self.load(now) + wandering - process)
            sensed += sensor_share * (process - sensed)
            if now % every_s == 0:
                rows.append((START + now, pv, op, sp, auto))
        return Run(*np.array(rows).T.copy())

    def _valve(self, position, op, before):
        sliding, breakaway = (self.band - self.slip) / 2, (self.band + self.slip) / 2
        force = op - position
        was_sliding = not self.sticks_each_step and abs(abs(before - position) - sliding) < 1e-9
        keeps_sliding = (
            was_sliding and sliding > 0 and force * (before - position) > 0 and abs(force) > sliding
        )
        if abs(force) > breakaway or keeps_sliding:
            return op - math.copysign(sliding, force)
        return position


def sine(size, period_s, about=0.0):
    return lambda now: about + size * math.sin(2 * math.pi * now / period_s)


def steps(every_s, *levels):
    return lambda now: levels[int(now // every_s) % len(levels)]


def ramps(every_s, *levels):
    def level(now):
        number, part = divmod(now / every_s, 1)
        start, end = (levels[int(number + ahead) % len(levels)] for ahead in (0, 1))
        return start + (end - start) * min(2 * part, 1)

    return level


def switched(random, mean_s, size):
    """A load that others switch on and off at uneven times, as a batch or a thermostat does."""
    times = np.cumsum(mean_s * random.uniform(0.6, 1.4, 2000)).tolist()
    return lambda now: size if bisect(times, now) % 2 else -size


def after(start_s, end_s=math.inf):
    return lambda now: start_s <= now < end_s


def held(values, deadband):
    """As a historian that stores a value only when it has moved by the deadband, and repeats it."""
    kept, last = [], values[0]
    for value in values.tolist():
        last = value if abs(value - last) > deadband else last
        kept.append(last)
    return np.array(kept)


def interpolated(values, deviation):
    """As a historian with swinging-door compression, which draws straight lines between what it kept."""
    kept, low, high = [0], -math.inf, math.inf
    for row in range(1, len(values)):
        if not low <= (values[row] - values[kept[-1]]) / (row - kept[-1]) <= high:
            kept.append(row - 1)
            low, high = -math.inf, math.inf
        rise, run = values[row] - values[kept[-1]], row - kept[-1]
        low, high = max(low, (rise - deviation) / run), min(high, (rise + deviation) / run)
    kept.append(len(values) - 1)
    return np.interp(np.arange(len(values)), kept, values[kept])


def rounded(values, step):
    return np.round(values / step) * step


HEALTHY = (
    "calm", "wandering load", "set-point steps", "set-point ramps", "cycling load", "cycling set point",
    "load steps", "drift and a step", "tight tuning", "switching load",
)  # fmt: skip
STICKING = ("sticking", "sticking, set-point steps", "sticking, wandering load")
HARD = ("uneven switching load", "sawtooth load", "wandering set point", "sticking, cycling set point")
"""Loads that mimic a sticking valve best, and the sticking that shows least."""
HISTORIANS = ("exact", "deadband", "swinging door", "rounded")


PROCESSES = ("self-regulating", "lag-dominant", "level")


def random_run(case, seed, historian="exact", process=PROCESSES[0]):
    """One of HEALTHY, STICKING or HARD, with its process, tuning, noise and logging drawn at random."""
    random = np.random.default_rng([seed, (*HEALTHY, *STICKING, *HARD).index(case)])

    def between(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    lag_s = between(2, 90)
    delay_s = round(between(0.05, 0.6) * lag_s) + 1
    response_s = max(lag_s * between(0.5, 3), 2 * delay_s, between(4, 60))
    loop = Loop(between(0.5, 2), lag_s, between(0.5, 1 + lag_s / 4), delay_s, response_s)
    loop.noise, loop.curve = between(0.02, 0.3), random.choice([0, 0, 0.02])
    if process != PROCESSES[0]:
        # A level is a lag far longer than the loop's response. Both kinds have a short integral time.
        loop.response_s = response_s = max(between(15, 100), 2 * delay_s)
        loop.lag_s = lag_s = response_s * (500 if process == "level" else between(3, 10))
        loop.gain = lag_s / (response_s * between(0.7, 4))
        loop.reset_s, loop.noise = response_s * between(1, 5), between(0.003, 0.1)
    load_gain = 1 if process == PROCESSES[0] else loop.gain
    every_s = int(random.choice([each for each in (1, 2, 5, 10) if response_s / 25 <= each] or [10]))
    seconds = every_s * int(random.choice([720, 1500, 3000]))
    slow_s = max(seconds / between(3, 12), 5 * response_s)
    cycle_s = min(response_s * between(4, 30), seconds / 6)
    levels = [50, *(50 + random.uniform(-8, 8, 5))]
    if case.startswith("sticking"):
        loop.band = between(1, 6)
        loop.slip = loop.band * random.choice([0.2, 0.5, 1])
        loop.sticks_each_step = bool(random.integers(2))
        loop.noise = min(loop.noise, loop.gain * loop.slip / 5)
        loop.setpoint = lambda _: 50 + 0.6 * loop.gain / load_gain * loop.slip
    if "wandering" in case:
        loop.wander = between(0.1, 1)
    if "set-point steps" in case:
        loop.setpoint, loop.wander = steps(slow_s, *levels), random.choice([0, 0.2])
    elif case == "set-point ramps":
        loop.setpoint, loop.wander = ramps(slow_s, *levels), random.choice([0, 0.2])
    elif case == "cycling load":
        loop.load, loop.wander = sine(between(0.5, 5), cycle_s), random.choice([0, 0.2])
    elif case == "switching load":
        size = between(0.5, 5)
        loop.load, loop.wander = steps(cycle_s / 2, size, -size), random.choice([0, 0.2])
    elif case == "uneven switching load":
        loop.load, loop.wander = switched(random, cycle_s / 2, between(0.5, 5)), random.choice([0, 0.2])
    elif case == "sawtooth load":
        size = between(1, 8)
        loop.load, loop.wander = lambda now: size * (now / cycle_s % 1 - 0.5), random.choice([0, 0.2])
    elif case == "wandering set point":
        knots = 50 + random.normal(size=int(4 * seconds / cycle_s) + 2) * between(0.5, 4)
        course = np.interp(np.arange(seconds) * 4 / cycle_s, np.arange(len(knots)), knots).tolist()
        loop.setpoint = course.__getitem__
    elif "cycling set point" in case:
        loop.setpoint = sine(between(0.5, 5) + loop.gain / load_gain * loop.band, cycle_s, 50)
    elif case == "load steps":
        loop.load = steps(slow_s, *(level - 50 for level in levels[: random.choice([2, 6])]))
    elif case == "drift and a step":
        loop.load = sine(between(1, 6), seconds * between(0.5, 6))
        loop.setpoint = steps(seconds * random.uniform(0.3, 0.7), *levels[:2])
    elif case == "tight tuning":
        loop.kp = lag_s / (loop.gain * (delay_s + loop.sensor_lag_s)) * between(1, 2.2)
    load = loop.load
    loop.load, loop.wander = lambda now: load_gain * load(now), load_gain * loop.wander
    run = loop.run(seconds, every_s, seed)
    size = between(0.2, 1.5) * min(np.std(run.pv), np.std(run.pv - run.sp))
    distort = {"deadband": held, "swinging door": interpolated, "rounded": rounded}.get(historian)
    if distort is None:
        return run
    op = distort(run.op, size * lag_s / response_s / load_gain) if random.integers(2) else run.op
    return run._replace(pv=distort(run.pv, size), op=op)
