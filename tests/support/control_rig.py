"""The simulated plant under the soft PLC, without sockets: for tests and for benchmarks/control.py."""

import tomllib
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import plcdiag.service
from plcdiag.control.plan import load_control
from plcdiag.control.settings import LoopSettings
from plcdiag.control.softplc import SoftPlc, command_writes
from plcdiag.core.scans import Scans
from plcdiag.core.table import Table
from plcdiag.core.tags import Tag, Tags
from plcdiag.formats.tables.files import parse_table
from plcdiag.rules.redundancy.engine import Redundancy
from plcdiag.rules.redundancy.plan import load_redundancy
from plcdiag.sim.plant import SENSOR_TAGS, TAG_NAMES, WRITABLE, GeothermalPlant

TEMPLATE = Path(plcdiag.service.__file__).parent / "templates" / "geothermal"
_COMPONENTS = {tag: name for name, tag in SENSOR_TAGS.items()}
SIM_TAGS = Tags(
    Tag(name, "plc", name, component=_COMPONENTS.get(name, ""), writable=name in WRITABLE)
    for name in TAG_NAMES
)


def template_table(name):
    path = TEMPLATE / f"{name}.csv"
    return parse_table(path.name, path.read_bytes()) if path.exists() else None


def table_for_recording(name):
    """The template's table, without the switch in the PLC: a recording has no PLC."""
    if name != "switching":
        return template_table(name)
    data = (TEMPLATE / "switching.csv").read_bytes()
    return parse_table("switching.csv", data.replace(b",theta1_select,theta1_sensor,", b",,,"))


def tables(**texts):
    """A table source from CSV texts."""

    def source(name):
        if name not in texts:
            return None
        header, *rows = (line.strip().split(",") for line in texts[name].strip().splitlines())
        return Table.of(f"{name}.csv", header, rows)

    return source


def redundancy_for(source, tags, memory=None):
    """The engine, and the tags with the computed ones added."""
    problems = []
    plan = load_redundancy(source, tags, problems)
    assert not problems, problems
    tags = Tags([*tags, *plan.outputs])
    return Redundancy(plan, tags, memory), tags


def widened(scans, tags):
    """A copy of `scans` with room for the computed tags."""
    wide = Scans.stale(scans.time, scans.clock, len(tags))
    wide.values[:, : scans.values.shape[1]] = scans.values
    wide.quality[:, : scans.values.shape[1]] = scans.quality
    return wide


def failures(events):
    return [event for event in events if event.kind == "sensor_failed"]


def template_loops():
    return tomllib.loads((TEMPLATE / "plant.toml").read_text(encoding="utf-8"))["loops"]


@dataclass
class Trial:
    clock: np.ndarray
    theta1: np.ndarray
    """The true temperature, which no sensor shows exactly."""
    opening: np.ndarray
    command: np.ndarray
    scans: Scans
    tags: Tags
    events: list

    def __getitem__(self, tag):
        return self.scans.values[:, self.tags.column(tag)]

    @property
    def starts(self):
        """When the motor of RB1 started."""
        before = np.concatenate([[0], self.command[:-1]])
        return self.clock[(self.command != 0) & (self.command != before)]

    def settled_at(self, setpoint=60.0, band=0.3):
        outside = np.flatnonzero(np.abs(self.theta1 - setpoint) > band)
        return float(self.clock[min(outside[-1] + 1, len(self.clock) - 1)]) if len(outside) else 0.0


def run_loops(
    duration_s,
    script=(),
    *,
    seed=0,
    period_s=0.5,
    late_scans=1,
    theta1=None,
    loops=None,
    mode="auto",
    **options,
):
    """Run the template's loops in `mode`. `script` holds (time, action(plant, soft_plc)).

    The scan sees samples `late_scans` old, as the service does at worst. `theta1` overrides that loop's keys.
    """
    plant = GeothermalPlant(seed, cycle_s=min(period_s, 0.5), **options)
    for loop in plant.loops.values():
        loop.watchdog_s = max(loop.watchdog_s, 3 * period_s)
    redundancy, tags = redundancy_for(template_table, SIM_TAGS)
    tags = Tags(replace(tag, row=2) for tag in tags)
    given = loops or template_loops()
    settings = {
        name: LoopSettings(
            **{**keys, "start_mode": mode, "record_as": None, **(theta1 or {} if name == "theta1" else {})}
        )
        for name, keys in given.items()
    }
    problems = []
    plc = SoftPlc(load_control(settings, template_table, tags, period_s, problems), tags)
    assert not problems, problems

    clock = np.arange(round(duration_s / period_s)) * period_s
    scans = Scans.stale(clock, clock, len(tags))
    truth = np.empty((len(clock), 3))
    actions, samples, events = (
        deque(sorted(script, key=lambda step: step[0])),
        deque(maxlen=late_scans + 1),
        [],
    )
    for row, now in enumerate(clock.tolist()):
        while actions and actions[0][0] < now:
            when, action = actions.popleft()
            plant.advance(when - plant.time)
            action(plant, plc)
        plant.advance(now - plant.time)
        samples.append(plant.row())
        scan = scans[row : row + 1]
        scan.values[0, : len(TAG_NAMES)], scan.quality[0, : len(TAG_NAMES)] = samples[0], 0
        found = redundancy.process(scan)
        switched = {event.data["output"] for event in found if "output" in event.data}
        for name, demand in plc.step(scan, switched=switched).items():
            for tag, value in command_writes(settings[name], demand.command, 0):
                plant.write(tag, value)
            plant.write(settings[name].heartbeat, demand.heartbeat)
            if demand.setpoint is not None:
                plant.write(settings[name].setpoint, demand.setpoint)
        for switch in redundancy.plc_switches.values():
            if (number := switch.step(scan, permitted=True, patience_s=5.0)) is not None:
                plant.write(switch.select, number)
            found += switch.take_events()
        events += found + plc.take_events()
        truth[row] = plant.process.theta1, plant.valves["RB1"].opening, plant.loops["u1"].output
    return Trial(clock, *truth.T, scans, tags, events)
