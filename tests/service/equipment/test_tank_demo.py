"""The tank plant, whose tables come from the library and a calibration alone."""

import copy

import pytest

from plcdiag.core.problems import Refused
from plcdiag.service.cli.common import open_plant
from plcdiag.service.demo.folder import write_demo_folder
from plcdiag.service.demo.simulator import simulating
from plcdiag.service.demo.tank import write_tank_folder
from plcdiag.service.replay.run import replay
from plcdiag.service.review import review
from plcdiag.sim.server import SimServer
from plcdiag.sim.tank.plant import FAULTS, TAG_NAMES, TankPlant
from plcdiag.sim.tank.record import record
from support.service import serving, wait_for

NAMED = {
    "P1-trip": "tripped: P1",
    "P1-coupling": "no-delivery: P1",
    "P1-bearing": "drags: P1",
    "P1-worn": "weak: P1 PDT101 FT102",
    "LV101-stuck": "stuck: LV101",
    "TV103-stuck": "stuck: TV103",
    "XV104-stuck": "does-not-open: XV104",
    "LT101A-jump": "jumped: LT101A",
    "LT101B-frozen": "second-frozen: LT101B",
    "LT101B-drift": "disagree: LT101A LT101B",
    "TT103-noisy": "noisy: TT103",
    "HX1-fouled": "fouled: HX1",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tank")
    write_tank_folder(folder, SimServer(TankPlant(), modbus_port=5020))
    return folder


@pytest.fixture(scope="module")
def warmed_up():
    plant = TankPlant(seed=3)
    return plant, record(plant, 600)


def replayed(folder, warmed_up, fault, seconds, period_s=2):
    plant, before = copy.deepcopy(warmed_up)
    if fault:
        plant.inject(fault)
    return replay(open_plant(folder), TAG_NAMES, [before, record(plant, seconds, period_s)])


def announced(result):
    verdicts = [episode.verdict for episode in result.episodes if episode.is_alarm]
    return list(dict.fromkeys(f"{' '.join(one.faults)}: {' '.join(one.components)}" for one in verdicts))


def test_the_healthy_plant_is_quiet_under_a_moving_load(folder, warmed_up):
    assert review(open_plant(folder)) == []
    result = replayed(folder, warmed_up, None, 3600)
    assert (announced(result), result.events) == ([], [])


@pytest.mark.parametrize("fault", NAMED)
def test_each_fault_is_named_first_and_rightly(folder, warmed_up, fault):
    assert announced(replayed(folder, warmed_up, fault, 1200))[:1] == [NAMED[fault]]


def test_a_sticky_valve_without_a_position_is_found_by_its_loop(folder, warmed_up):
    assert FAULTS.keys() - NAMED.keys() == {"FV102-sticky"}
    result = replayed(folder, warmed_up, "FV102-sticky", 2400, period_s=1)
    assert ("FIC102", "stiction") in [(one.subject, one.data["finding"]["kind"]) for one in result.events]


def test_the_demo_names_a_fault_over_modbus_and_keeps_its_folder_to_itself(folder):
    with simulating(SimServer(TankPlant(), speed=10)) as simulator:
        write_tank_folder(folder, simulator.server)
        with serving(folder, simulator, demo=True) as running:
            assert running.api.post("/api/v1/demo/faults/P1-trip").json()["can_switch"] is False
            wait_for(lambda: "P1 has tripped" in running.api.get("/api/v1/diagnosis").text, 60, "the trip")
            assert running.api.patch("/api/v1/demo", json={"switching": True}).status_code == 409
        with pytest.raises(Refused, match="the other plant"):
            write_demo_folder(folder, simulator.server)
