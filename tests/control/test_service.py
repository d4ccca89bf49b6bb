"""Control through the real service, its scan process and a socket to the simulated PLC."""

import pytest

from plcdiag.service.demo.folder import write_demo_folder
from plcdiag.sim.plant import GeothermalPlant
from support.control_kill import BLOWS, seconds_until_released
from support.needs import wait_for
from support.service import demo_folder, edit, running_service, serving, simulated_plc


class WatchedPlant(GeothermalPlant):
    def __init__(self):
        super().__init__()
        self.writes = []

    def write(self, tag, value):
        self.writes.append((tag, value))
        super().write(tag, value)


def theta1(running):
    return running.runtime.live().loops[0]


def events(running, kind):
    return [event for event in running.get("events", kind=kind)["items"] if event["kind"] == kind]


@pytest.mark.parametrize("blow", ["every process killed", "main process killed"])
def test_a_killed_service_loses_the_valve_within_two_seconds(tmp_path, blow):
    assert seconds_until_released(tmp_path, BLOWS[blow]) <= 2


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
def test_the_service_moves_the_plant_to_a_new_set_point_and_hands_it_back(tmp_path, protocol):
    with running_service(tmp_path, protocol=protocol) as running:
        plant = running.simulator.plant
        wait_for(lambda: plant.loops["u1"].remote, 60, "the hand-over")
        running.api.post("/api/v1/loops/theta1", json={"setpoint": 56}).raise_for_status()
        wait_for(
            lambda: plant.process.theta1 < 59 and plant.loops["u1"].remote, 90, "the temperature to fall"
        )
        assert plant.loops["u1"].setpoint == 56
        assert wait_for(lambda: events(running, "loop_output"))
        running.api.post("/api/v1/loops/theta1", json={"mode": "shadow"}).raise_for_status()
        wait_for(lambda: plant.loops["u1"].heartbeat == 0, 60, "the hand-back")


def test_the_template_as_shipped_writes_nothing(tmp_path):
    plant = WatchedPlant()
    with simulated_plc(plant=plant) as simulator:
        with serving(demo_folder(tmp_path, simulator, control=False), simulator) as running:
            assert running.api.post("/api/v1/loops/theta1", json={"mode": "auto"}).status_code == 409
            plant.inject("RB1-FC")
            wait_for(lambda: events(running, "loop_output"), 60, "the shadow loop to act")
            plant.jump("TT1", 5)
            wait_for(lambda: events(running, "sensor_failed"), 60, "TT1 to be taken out")
        assert plant.writes == []


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
def test_a_plc_that_keeps_its_loop_is_switched_to_the_reserve_and_back(tmp_path, protocol):
    plant = WatchedPlant()
    with simulated_plc(plant=plant, speed=5, protocol=protocol) as simulator:
        write_demo_folder(tmp_path, simulator.server, control=False, plc_switch=True)
        with serving(tmp_path, simulator) as running:

            def wait_until_it_uses(tag):
                wait_for(
                    lambda: running.get("loops")["items"][0]["sensors"] == [tag], 60, f"the PLC on {tag}"
                )

            wait_until_it_uses("theta1_loop")
            plant.jump("TT1", 2)
            wait_until_it_uses("theta1")
            plant.repair()
            running.api.post("/api/v1/sensors/theta1_loop/restore").raise_for_status()
            wait_until_it_uses("theta1_loop")
            assert [*dict.fromkeys(plant.writes)] == [("theta1_select", 1), ("theta1_select", 0)]
            assert "No good value" not in str(running.get("alarms/log"))


def test_a_lost_link_raises_a_fault_and_nothing_follows_the_reconnect(tmp_path):
    plant = WatchedPlant()
    with simulated_plc(plant=plant) as simulator:
        edit(demo_folder(tmp_path, simulator) / "plant.toml", '"auto"', '"shadow"')
        with serving(tmp_path, simulator) as running:
            running.runtime.command_loop("theta1", mode="auto", setpoint=55)
            wait_for(lambda: ("u1_cmd", -1) in plant.writes, 60, "the valve to move")
            simulator.unplug()
            wait_for(lambda: theta1(running).mode == "shadow", 60, "the fall back to shadow")
            assert "write" in theta1(running).faults
            assert wait_for(lambda: events(running, "loop_fault"))
            plant.writes.clear()
            simulator.plug_in()
            wait_for(lambda: theta1(running).value and not plant.loops["u1"].remote, 60, "the reconnect")
            assert plant.writes == []
            assert not events(running, "sensor_failed")


def test_a_restart_keeps_a_failed_sensor_out_and_does_not_return_to_auto(tmp_path):
    with simulated_plc(speed=10) as simulator:
        plant = simulator.plant
        edit(demo_folder(tmp_path, simulator) / "plant.toml", '"auto"', '"shadow"')
        with serving(tmp_path, simulator) as running:
            running.runtime.command_loop("theta1", mode="auto")
            wait_for(lambda: plant.loops["u1"].remote, 60, "the hand-over")
            plant.inject("TT1-P")
            assert wait_for(lambda: events(running, "sensor_failed"), 90)[0]["subject"] == "theta1_loop"
        plant.repair()
        with serving(tmp_path, simulator) as running:
            wait_for(lambda: running.runtime.live().schemes[0].in_use == ("theta1",), 60, "the reserve")
            assert theta1(running).mode == "shadow"
            running.api.post("/api/v1/sensors/theta1_loop/restore").raise_for_status()
            wait_for(
                lambda: running.runtime.live().schemes[0].in_use == ("theta1_loop",), 60, "the main sensor"
            )
