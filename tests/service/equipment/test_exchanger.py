"""The library's heat exchanger, calibrated on one range of flows and then run on others."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from plcdiag.service.cli.main import app

TIME = np.arange(0, 4 * 3600, 10.0)
LATER = np.clip((TIME - 3600) / 600, 0, 1)
LOAD = 1 + 0.15 * np.sin(TIME / 700)
ROLES = ("hot_in", "cold_in", "hot_out", "cold_out", "hot_flow", "cold_flow")


def plcdiag(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def record(file, load, hot=1.0, cold=1.0, clean=1.0):
    """In counterflow. After an hour the flows and the conductance change by these factors."""
    hot, cold, clean = (1 + (factor - 1) * LATER for factor in (hot, cold, clean))
    hot, cold = 4 * load * hot, 5.47 * load * cold
    conductance = clean * 3.5 / (hot**-0.8 + cold**-0.8)
    share = np.exp(-conductance * (1 / hot - 1 / cold))
    heat = 60 * hot * (1 - share) / (1 - hot / cold * share)
    values = np.column_stack([80 + 0 * TIME, 20 + 0 * TIME, 80 - heat / hot, 20 + heat / cold, hot, cold])
    values += np.random.default_rng(0).normal(0, [0.1] * 4 + [0.02] * 2, values.shape)
    rows = np.column_stack([1_767_225_600 + TIME, values])
    np.savetxt(file, rows, "%.3f", ",", header=",".join(["time", *ROLES]), comments="")
    return file


@pytest.fixture(scope="module", params=[1 + 0 * TIME, LOAD], ids=["still", "flows move together"])
def named(request, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("exchanger")
    plant = scratch / "plant"
    plcdiag("init", plant, "--template", "blank")
    plcdiag("add", plant, "heat-exchanger", "X", "--new-tags", *(f"{role}={role}" for role in ROLES))
    plcdiag("calibrate", plant, "--normal", record(scratch / "clean.csv", request.param))

    def faults(**factors):
        file = record(scratch / "run.csv", request.param, **factors)
        episodes = json.loads(plcdiag("replay", plant, file, "--json"))["episodes"]
        return {fault for episode in episodes if episode["state"] == "fault" for fault in episode["faults"]}

    return faults


@pytest.mark.parametrize("hot", [0.4, 0.7, 1, 1.5, 2.2])
@pytest.mark.parametrize("cold", [0.4, 0.7, 1, 1.5, 2.2])
def test_other_flows_are_not_fouling(named, hot, cold):
    assert named(hot=hot, cold=cold) == set()


@pytest.mark.parametrize("hot", [1, 1.1])
def test_fouling_is_named_even_while_a_controller_makes_up_for_it(named, hot):
    assert named(hot=hot, clean=0.6) == {"fouled"}
