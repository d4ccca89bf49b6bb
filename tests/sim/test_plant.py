import numpy as np
import pytest

from plcdiag.core.problems import Refused
from plcdiag.sim.plant import FAULTS, TAG_NAMES, GeothermalPlant
from plcdiag.sim.record import record

# theta_ac, theta_ar, theta3, theta1, u1, u3
PATTERNS = {
    "TT1-NL": ">max low ok high ok ok",
    "RB1-FOC": ">max low ok ok ok ok",
    "TT1-P": "low high ok low ok ok",
    "RB1-FC": "low high ok low high ok",
    "TT1-NS": "high low ok high ok ok",
    "RB1-FON": "high low ok high low ok",
    "TT3-PL": "high <min low ok ok ok",
    "RB3-FOC": "high <min ok ok ok low",
    "TT3-N": "low high high ok ok ok",
    "RB3-FC": "low high high ok ok high",
    "TT3-PS": "high low low ok ok ok",
    "RB3-FON": "high low low ok ok low",
}
BANDS = {"theta_ac": (62.7, 0.7), "theta_ar": (23.6, 0.8), "theta3": (28, 0.8), "theta1": (60, 0.7)}


def pattern(tags, scans):
    def level(tag):
        mean = scans.values[-400:, tags.column(tag)].mean()
        nominal, tolerance = BANDS.get(tag, (0, 0.04))
        if tag == "theta_ac" and mean > 70.7:
            return ">max"
        if tag == "theta_ar" and mean < 17.5:
            return "<min"
        return "high" if mean > nominal + tolerance else "low" if mean < nominal - tolerance else "ok"

    return " ".join(map(level, [*BANDS, "u1", "u3"]))


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_gives_its_row_over_its_whole_range(name):
    for size in {FAULTS[name].size, *FAULTS[name].size_range}:
        script = [(0, lambda plant, size=size: plant.inject(name, size))]
        assert pattern(*record(1200, script=script)) == PATTERNS[name], size


@pytest.mark.parametrize("name", ["RB1-FOC", "TT1-NL", "RB3-FOC", "TT3-N"])
def test_a_repair_brings_the_plant_back(name):
    script = [(0, lambda plant: plant.inject(name)), (600, lambda plant: plant.repair(name))]
    assert pattern(*record(2000, script=script)) == "ok ok ok ok ok ok"


def test_a_cold_start_ends_at_the_nominal_point():
    tags, scans = record(1200, cold=True)
    assert scans.values[0, tags.column("theta1")] == pytest.approx(33.5, abs=0.1)
    assert pattern(tags, scans) == "ok ok ok ok ok ok"


def test_a_seed_gives_one_recording():
    assert np.array_equal(record(30, seed=1)[1].values, record(30, seed=1)[1].values)
    assert not np.array_equal(record(30, seed=1)[1].values, record(30, seed=2)[1].values)


def test_the_readings_do_not_name_the_fault():
    plant = GeothermalPlant()
    plant.inject("RB1-FC")
    assert tuple(plant.readings()) == TAG_NAMES


def test_a_second_fault_of_a_component_replaces_the_first():
    plant = GeothermalPlant()
    for name in ("TT1-P", "RB3-FC", "TT1-NS"):
        plant.inject(name)
    plant.repair("TT1-P")
    assert set(plant.active) == {"RB3-FC", "TT1-NS"}
    plant.repair()
    assert not plant.active


def test_unknown_faults_and_impossible_sizes_are_refused():
    plant = GeothermalPlant()
    for call in (lambda: plant.inject("X"), lambda: plant.repair("X"), lambda: plant.inject("RB1-FC", 2)):
        with pytest.raises(Refused):
            call()


def test_a_command_counts_only_with_a_heartbeat_and_dies_with_it():
    plant = GeothermalPlant()
    plant.write("u1_cmd", 1)
    assert plant.readings()["u1"] == 0
    for beat in range(1, 4):
        plant.write("u1_heartbeat", beat)
        plant.advance(1)
        assert plant.readings()["u1"] == 1
    plant.write("u1_heartbeat", 3)  # The same value again is no heartbeat.
    plant.advance(0.6)
    assert [plant.readings()[tag] for tag in ("u1_remote", "u1_cmd")] == [0, 0]
    plant.write("u1_heartbeat", 4)
    assert [plant.readings()[tag] for tag in ("u1_remote", "u1")] == [1, 0]
    plant.write("u1_heartbeat", 0)
    assert plant.readings()["u1_remote"] == 0
