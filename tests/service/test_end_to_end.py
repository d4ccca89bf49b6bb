"""The simulated PLC, the scan process, the database and REST together."""

import socket
import sqlite3
import sys
import time
from contextlib import closing

import psutil
import pytest

from plcdiag.core.clock import iso
from plcdiag.core.problems import Refused
from plcdiag.core.verdicts import State, Verdict
from plcdiag.service.cli.common import open_plant
from support.needs import wait_for
from support.service import (
    demo_folder,
    edit,
    plcdiag,
    running_service,
    service_process,
    serving,
    simulated_plc,
)


def sql(folder, query):
    with closing(sqlite3.connect(folder / "plcdiag.db")) as database:
        return database.execute(query).fetchall()


def stored_verdicts(running):
    return [(item["id"], item["evidence"]) for item in running.get("diagnosis/history")["items"]]


def kinds(running):
    return [event["kind"] for event in running.get("events", limit=1000)["items"]]


@pytest.mark.parametrize(("protocol", "fault"), [("modbus", "RB1-FC"), ("opcua", "TT3-N")])
def test_a_fault_is_named_in_rest_and_in_sql(tmp_path, protocol, fault):
    with running_service(tmp_path, protocol=protocol, speed=15) as running:
        running.wait_for_state("normal")
        running.api.post(f"/api/v1/demo/faults/{fault}").raise_for_status()
        verdict = running.wait_for_state("fault")
        assert verdict["components"] == [fault[:3]] and verdict["findings"][0]["why"]
        assert verdict["version"] == running.runtime.plant.version
        assert {"theta1", "u3", "rb1_unasked"} <= {one["symptom"] for one in verdict["evidence"]["symptoms"]}
        assert [loop["mode"] for loop in running.get("loops")["items"]] == ["auto", "auto"]
    stored = sql(tmp_path, "select verdict_id, components from verdicts where state = 'fault'")
    assert (verdict["id"], fault[:3]) in stored


def test_a_switch_and_its_history_survive_a_restart(tmp_path):
    with simulated_plc() as simulator:
        demo_folder(tmp_path, simulator)
        with serving(tmp_path, simulator) as running:
            running.wait_for_state("normal")
            simulator.plant.inject("TT1-P")
            wait_for(lambda: "sensor_switched" in kinds(running))
            simulator.plant.set_load(56)
            wait_for(lambda: "loop_output" in kinds(running))
            samples = wait_for(lambda: running.get("tags/theta1/history")["items"])
            verdicts = stored_verdicts(running)
        with serving(tmp_path, simulator) as running:
            tags = {tag["tag"]: tag for tag in running.get("tags")["items"]}
            assert tags["theta1_loop"]["quality"] == "uncertain"
            assert tags["theta1_selected"]["value"] == pytest.approx(tags["theta1"]["value"], abs=0.01)
            assert kinds(running).count("sensor_failed") == 1
            assert {"loop_output", "service_stopped"} <= set(kinds(running))
            assert running.get("tags/theta1/history")["items"][: len(samples)] == samples
            assert stored_verdicts(running)[-len(verdicts) :] == verdicts


def test_an_unplugged_plc_gives_no_data_and_comes_back(tmp_path):
    with running_service(tmp_path) as running:
        running.wait_for_state("normal")
        running.simulator.unplug()
        assert "theta_ac" in running.wait_for_state("no_data")["lost"]
        assert running.get("tags", tag="theta_ac")["items"][0]["value"] is None
        running.simulator.plug_in()
        running.wait_for_state("normal")
        assert (kinds(running).count("device_lost"), kinds(running).count("sensor_failed")) == (1, 0)


@pytest.mark.parametrize("mishap", ["kill", "suspend"])
def test_without_its_scan_process_nothing_looks_healthy(tmp_path, mishap):
    with running_service(tmp_path, control=False) as running:
        running.wait_for_state("normal")
        [scan] = [
            child for child in psutil.Process().children() if "scan.process" in " ".join(child.cmdline())
        ]
        getattr(scan, mishap)()
        try:
            running.wait_for_state("no_data")
            wait_for(lambda: sql(tmp_path, "select 1 from verdicts where state = 'no_data'"))
            if mishap == "suspend":
                assert {tag["quality"] for tag in running.get("tags")["items"]} == {"stale"}
                assert running.api.get("/readyz").status_code == 503
        finally:
            if mishap == "suspend":
                scan.resume()
        running.wait_for_state("normal")


def test_a_monitoring_plant_never_writes(tmp_path, monkeypatch):
    with simulated_plc() as simulator:
        written = []
        monkeypatch.setattr(simulator.plant, "write", lambda *write: written.append(write))
        with serving(demo_folder(tmp_path, simulator, control=False), simulator) as running:
            with pytest.raises(Refused, match="writable"):
                running.runtime.command_loop("theta1", mode="auto")
            with pytest.raises(Refused, match="An engineer"):
                running.runtime.command_loop("theta1", mode="auto", may_begin_writing=False)
            simulator.plant.set_load(55)
            wait_for(
                lambda: (
                    running.get("tags", tag="u1_computed")["items"][0]["value"]
                    or "loop_output" in kinds(running)
                )
            )
        assert written == []


def test_tables_change_without_a_restart(tmp_path):
    with running_service(tmp_path, control=False) as running:
        running.wait_for_state("normal")
        running.api.patch("/api/v1/demo", json={"switching": False}).raise_for_status()
        assert running.verdict()["version"] == open_plant(tmp_path).version
        running.simulator.plant.inject("TT1-P")
        assert running.wait_for_state("fault")["components"] == ["TT1"]
        assert "sensor_failed" not in kinds(running)


def test_a_clock_that_was_years_ahead_can_be_trusted_again(tmp_path):
    years = 3e8
    with simulated_plc(speed=1) as simulator:
        demo_folder(tmp_path, simulator, control=False)
        with serving(tmp_path, simulator) as running:
            running.runtime.store.commit([Verdict("main", State.NORMAL, time.time() + years)])
        with serving(tmp_path, simulator) as running:
            assert running.runtime.live().scan.time[0] > time.time() + years / 2
        edit(tmp_path / "plant.toml", "[devices.plc]", "[history]\ntrust_clock = true\n[devices.plc]")
        with serving(tmp_path, simulator) as running:
            began = iso(time.time())
            recent = wait_for(lambda: running.get("tags/theta1/history", start=began)["items"])
            assert began <= recent[-1]["time"] <= iso(time.time() + 1)


@pytest.mark.skipif(sys.platform == "win32", reason="systemd and SIGTERM are POSIX")
def test_the_command_feeds_systemd_refuses_a_twin_and_stops_cleanly(tmp_path, monkeypatch):
    with simulated_plc(speed=1) as simulator, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        folder = demo_folder(tmp_path / "plant", simulator)
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        with service_process(folder) as service:
            assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
            twin = plcdiag("run", folder, "--port", 0)
            assert (twin.returncode, "already running" in twin.stderr) == (1, True)
            children = psutil.Process(service.process.pid).children()
        assert service.process.returncode == 0
        assert "ERROR" not in service.log.read_text()
        assert not any(child.is_running() for child in children)
