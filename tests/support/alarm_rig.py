"""The geothermal template's alarms over simulated hours, without a service: for tests and benchmarks."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from plcdiag.core.scans import Scans
from plcdiag.rules.alarms.evaluator import PlantStatus
from plcdiag.rules.alarms.states import calls_operator
from plcdiag.service.config.loader import load_plant
from plcdiag.service.config.templates import Template, template_files
from plcdiag.service.demo.folder import switching_table
from plcdiag.service.runtime.pipeline import Pipeline
from plcdiag.sim.plant import TAG_NAMES
from plcdiag.sim.record import record
from support.control_rig import run_loops

ONSET_S = 200
SETUPS = {
    "switching off": (False, False),
    "switching on, the PLC controls": (True, False),
    "switching on, plcdiag controls": (True, True),
}
"""Each with (switching, control)."""
_ROWS_AT_ONCE = 40


@cache
def geothermal(switching):
    files = template_files(Template.GEOTHERMAL)
    return load_plant(files.changed(switching_table(files, switching)))


def simulate(duration_s, script, *, control=False, seed=0):
    """Rows of the simulator's tags, and their times. `script` holds (time, action(plant))."""
    if control:
        steps = [(when, lambda plant, _, action=action: action(plant)) for when, action in script]
        scans = run_loops(duration_s, steps, seed=seed).scans
    else:
        _, scans = record(duration_s, seed=seed, script=script)
    return scans.clock, scans.values[:, : len(TAG_NAMES)]


@dataclass
class Night:
    """What an operator who touched nothing would find."""

    log: list
    alarms: list

    @property
    def standing(self):
        return [alarm for alarm in self.alarms if alarm.standing]

    @property
    def calls(self):
        return [change for change in self.log if calls_operator(change.change, change.state)]


def watch(plant, clock, values, *, diagnosis=True):
    """Without `diagnosis` the limits work alone: no verdicts and no sensor checks."""
    scans = Scans.stale(clock, clock, len(plant.tags))
    shared = [name for name in TAG_NAMES if name in plant.tags]
    columns = np.array([plant.tags.column(name) for name in shared])
    scans.values[:, columns] = values[:, [TAG_NAMES.index(name) for name in shared]]
    scans.quality[:, columns] = 0
    pipeline, log = Pipeline(plant), []
    for first in range(0, len(scans), _ROWS_AT_ONCE):
        rows = scans[first : first + _ROWS_AT_ONCE]
        log += pipeline.process(rows).alarms if diagnosis else pipeline.raise_alarms(rows, [], PlantStatus())
    return Night(log, list(pipeline.alarms.registry.open.values()))


def fault_trial(fault, setup, *, seed=0, size=None, duration_s=1200):
    """The same run twice: with the diagnosis, and with the limits alone."""
    switching, control = SETUPS[setup]
    run = simulate(
        ONSET_S + duration_s, [(ONSET_S, lambda p: p.inject(fault, size))], control=control, seed=seed
    )
    return watch(geothermal(switching), *run), watch(geothermal(switching), *run, diagnosis=False)
