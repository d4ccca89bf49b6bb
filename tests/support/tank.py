"""A tank under PI level control, with set-point steps, a pump that stops, and faults."""

import math
from dataclasses import dataclass

import numpy as np

from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tags

START = 1_767_225_600.0
PERIOD_S = 2.0
FAULTS = ("stuck valve", "frozen transmitter", "leak")


@dataclass(frozen=True)
class Tank:
    names: tuple = ("level", "level_sp", "valve", "pump_on", "inflow", "outflow")
    """Fewer than six leave out the flow meters."""
    pump_feeds: bool = True
    """Otherwise it draws, at a rate that may swing."""
    swing: float = 0.0
    gain: float = 3.0
    reset_s: float = 120.0
    seconds_per_percent: float = 60.0
    """At a flow of one unit."""
    noise: float = 0.15

    @property
    def tags(self):
        return Tags.named(self.names)

    def run(self, seed, hours=4.0, stops=1, fault=None, fault_at_s=3600.0, points=(35, 65)):
        """The set point steps every 10 to 40 minutes, and each stop lasts 5 to 15."""
        random = np.random.default_rng(seed)
        time = np.arange(0, hours * 3600, PERIOD_S)
        steps = np.cumsum(random.uniform(600, 2400, len(time) // 200 + 2))
        point = np.append(50, random.uniform(*points, len(steps)).round())[np.searchsorted(steps, time)]
        runs = np.ones(len(time))
        for number in range(stops):
            begins = time[-1] * (number + random.uniform(0.3, 0.6)) / stops
            runs[(time >= begins) & (time < begins + random.uniform(300, 900))] = 0
        demand = 1 + self.swing * np.sin(time / 700 + seed) * np.cos(time / 2900 + 2 * seed)
        noises = random.normal(0, [self.noise, 0.05, 0.05], (len(time), 3)).tolist()
        level, reading, integral, position, rows = 50.0, 50.0, 50.0, 50.0, []
        for now, sp, on, draw, noise in zip(
            *(a.tolist() for a in (time, point, runs, demand)), noises, strict=True
        ):
            failed = fault if now >= fault_at_s else None
            if failed != "frozen transmitter":
                reading = round(level + noise[0], 2)
            integral = min(max(integral + self.gain * (sp - reading) * PERIOD_S / self.reset_s, 0), 100)
            output = min(max(integral + self.gain * (sp - reading), 0), 100)
            if failed != "stuck valve":
                position += (output - position) * PERIOD_S / 8
            inflow = position / 5 * (on if self.pump_feeds else 1)
            outflow = 10 * draw * (math.sqrt(level / 50) if self.pump_feeds else on)
            lost = 2.5 * math.sqrt(level / 50) * (failed == "leak")
            level = min(max(level + (inflow - outflow - lost) * PERIOD_S / self.seconds_per_percent, 0), 100)
            rows.append(
                (reading, sp, round(output, 2), on, round(inflow + noise[1], 3), round(outflow + noise[2], 3))
            )
        return Scans.of(START + time, np.array(rows)[:, : len(self.names)])


TANKS = {
    "fed by a pump": Tank(),
    "no flow meters": Tank(("LIC101.PV", "LIC101.SP", "LIC101.OP", "P101_RUN")),
    "drawn by a pump": Tank(pump_feeds=False),
    "swinging demand": Tank(pump_feeds=False, swing=0.25),
    "names that say nothing": Tank(tuple("abcdef"), swing=0.1),
    "slow and noisy": Tank(("level", "setpoint", "u", "pump"), False, 0.0, 2.0, 400.0, 120.0, 0.4),
}
