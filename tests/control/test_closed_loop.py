"""The template's loops on the simulated plant, with samples one scan late."""

import numpy as np
import pytest

from plcdiag.core.scans import Scans
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.loader import load_plant
from plcdiag.service.runtime.pipeline import Pipeline
from plcdiag.sim.plant import SENSOR_TAGS, TAG_NAMES
from support.control_rig import TEMPLATE, failures, run_loops


@pytest.mark.parametrize("seed", range(3))
def test_start_up(seed):
    trial = run_loops(1200, cold=True, seed=seed, wander=0)
    assert trial.theta1.max() - 60 <= 0.005 * (60 - 33.5)
    assert trial.settled_at() <= 200
    assert len(trial.starts) <= 40 and trial.starts[-1] <= 600
    assert not failures(trial.events)


@pytest.mark.parametrize("sensor", ["TT1", "TT1r"])
@pytest.mark.parametrize("size", [2, -2])
def test_a_jump_leaves_the_plant_untouched(sensor, size):
    trial = run_loops(300, [(60, lambda plant, _: plant.jump(sensor, size))])
    [event] = failures(trial.events)
    assert event.subject == SENSOR_TAGS[sensor] and event.time - 60 <= 2.5
    assert np.abs(trial.theta1 - 60).max() <= 0.3


@pytest.mark.parametrize("size", [2, -2])
def test_a_plc_that_is_told_of_a_jump_holds_the_true_temperature(size):
    trial = run_loops(400, [(60.2, lambda plant, _: plant.jump("TT1", size))], mode="shadow")
    assert [event.data["sensor"] for event in trial.events if event.kind == "plc_switched"] == ["theta1"]
    assert np.abs(trial.theta1 - 60).max() <= 0.5


@pytest.mark.parametrize("sensor", ["TT1", "TT1r"])
def test_after_a_drift_the_loop_holds_the_true_temperature(sensor):
    trial = run_loops(1000, [(0, lambda plant, _: plant.drift(sensor, 0.2))])
    [event] = failures(trial.events)
    assert event.subject == SENSOR_TAGS[sensor] and event.time < 600
    assert np.abs(trial.theta1[-200:] - 60).max() <= 0.3


@pytest.mark.parametrize(("load", "theta3"), [(45, 26), (45, 31), (55, 28), (68, 28), (68, 31)])
def test_it_is_stable_at_the_corners_of_the_schedule(load, theta3):
    def move(plant, _):
        plant.set_load(load)
        plant.set_setpoints(theta3=theta3)

    trial = run_loops(1200, [(0, move)])
    assert trial.settled_at() < 400
    assert np.abs(trial["theta3"][-600:] - theta3).max() < 0.3
    assert not failures(trial.events)


def test_raise_and_lower_bits_control_as_one_signed_value_does():
    bits = {"output": None, "raise_output": "u1_raise", "lower_output": "u1_lower"}
    assert np.array_equal(run_loops(200, cold=True, theta1=bits).command, run_loops(200, cold=True).command)


def test_a_fast_scan_needs_no_other_tuning():
    trial = run_loops(400, cold=True, period_s=0.1)
    assert trial.theta1.max() < 60.3 and trial.settled_at() <= 200


@pytest.mark.parametrize(
    ("loop", "setpoint"), [("theta1", 56), ("theta1", 58), ("theta1", 62), ("theta3", 30)]
)
def test_a_set_point_from_the_faceplate_announces_nothing(loop, setpoint):
    trial = run_loops(1200, [(100, lambda _, plc: plc.loop(loop).command(100, None, setpoint, None))])
    assert trial[loop][-1] == pytest.approx(setpoint, abs=0.3) and trial[f"{loop}_sp"][-1] == setpoint
    plant = load_plant(PlantFiles.read(TEMPLATE))
    scans = Scans.stale(trial.clock, trial.clock, len(plant.tags))
    for tag in set(TAG_NAMES) & set(plant.tags.names):
        scans.values[:, plant.tags.column(tag)], scans.quality[:, plant.tags.column(tag)] = trial[tag], 0
    events, verdicts, _ = Pipeline(plant).process(scans)
    assert not events and {verdict.state for verdict in verdicts} <= {"normal", "transient"}
    assert verdicts[-1].state == "normal"
