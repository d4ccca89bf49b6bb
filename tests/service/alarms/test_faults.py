"""One fault, one alarm, on the simulated plant."""

import pytest

from plcdiag.sim.faults import FAULTS
from support.alarm_rig import ONSET_S, fault_trial, geothermal, simulate, watch

TT1_FAULTS = [name for name, fault in FAULTS.items() if fault.component == "TT1"]


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_leaves_one_alarm_where_the_limits_leave_several(fault):
    run = simulate(900, [(ONSET_S, lambda plant: plant.inject(fault))], seed=11)
    alone = watch(geothermal(False), *run, diagnosis=False).standing
    assert len(alone) >= 2
    for switching in (False, True):
        night = watch(geothermal(switching), *run)
        (alarm,) = night.standing
        assert (alarm.condition.faults, alarm.state) == ((fault,), "unacknowledged")
        assert {one.key for one in alone} <= {one.key for one in night.alarms if one.gathered_by == alarm.key}


@pytest.mark.parametrize("fault", TT1_FAULTS)
def test_a_fault_that_ends_in_a_switch_leaves_the_sensor_alarm(fault):
    night, _ = fault_trial(fault, "switching on, plcdiag controls", duration_s=600)
    assert [alarm.key for alarm in night.standing] == ["sensor:theta1_loop:failed"]


@pytest.mark.parametrize(("sensor", "tag"), [("TT1", "theta1_loop"), ("TT1r", "theta1")])
def test_so_does_a_drift(sensor, tag):
    night = watch(
        geothermal(True), *simulate(1200, [(ONSET_S, lambda p: p.drift(sensor, 0.2))], control=True)
    )
    assert [alarm.key for alarm in night.standing] == [f"sensor:{tag}:failed"]


@pytest.mark.parametrize("fault", ["RB1-FON", "RB1-FOC", "RB3-FOC"])
def test_a_repair_returns_the_alarm_and_all_that_it_gathered(fault):
    script = [(ONSET_S, lambda plant: plant.inject(fault)), (700, lambda plant: plant.repair())]
    night = watch(geothermal(False), *simulate(1500, script))
    assert [(alarm.condition.faults, alarm.state) for alarm in night.alarms] == [
        ((fault,), "returned_unacknowledged")
    ]


def test_a_healthy_plant_raises_nothing():
    assert watch(geothermal(True), *simulate(1800, [])).log == []
