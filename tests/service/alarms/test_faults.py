"""One fault, one alarm, on the simulated plant."""

import pytest

from plcdiag.sim.faults import FAULTS
from support.alarm_rig import ONSET_S, fault_trial, geothermal, simulate, watch

TT1_FAULTS = [name for name, fault in FAULTS.items() if fault.component == "TT1"]


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_leaves_one_alarm_and_gathers_the_limit_alarms(fault):
    run = simulate(1000, [(ONSET_S, lambda plant: plant.inject(fault))], seed=11)
    alone = watch(geothermal(False), *run, diagnosis=False).standing
    assert alone
    for switching in (False, True):
        night = watch(geothermal(switching), *run)
        (alarm,) = night.standing
        assert (alarm.condition.faults, alarm.state) == ((fault,), "unacknowledged")
        assert [call.key for call in night.calls if call.source != "limit"] == [alarm.key]
        assert {one.key for one in alone} <= {one.key for one in night.alarms if one.gathered_by == alarm.key}


@pytest.mark.parametrize("fault", TT1_FAULTS)
def test_a_fault_that_ends_in_a_switch_leaves_one_alarm(fault):
    night, _ = fault_trial(fault, "switching on, plcdiag controls", duration_s=600)
    assert [alarm.key for alarm in night.standing] == ["diagnosis:main:fault:TT1"]
    assert "sensor:theta1_loop:failed" in [alarm.key for alarm in night.alarms if alarm.gathered_by]


@pytest.mark.parametrize("sensor", ["TT1", "TT1r"])
def test_so_does_a_drift(sensor):
    night = watch(
        geothermal(True), *simulate(1200, [(ONSET_S, lambda p: p.drift(sensor, 0.2))], control=True)
    )
    assert [alarm.key for alarm in night.standing] == [f"diagnosis:main:fault:{sensor}"]


@pytest.mark.parametrize("fault", ["RB1-FON", "RB1-FOC", "RB3-FOC"])
def test_a_repair_returns_the_alarm_and_all_that_it_gathered(fault):
    script = [(ONSET_S, lambda plant: plant.inject(fault)), (700, lambda plant: plant.repair())]
    night = watch(geothermal(False), *simulate(1500, script))
    assert [(alarm.condition.components, alarm.state) for alarm in night.alarms] == [
        ((fault[:3],), "returned_unacknowledged")
    ]


def test_a_healthy_plant_raises_nothing():
    assert watch(geothermal(True), *simulate(1800, [])).log == []
