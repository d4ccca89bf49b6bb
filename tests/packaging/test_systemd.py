"""The unit's settings, and the signals that it makes systemd send, given to a real service by the test."""

import configparser
import os
import re
import shlex
import signal
import subprocess
import sys

import psutil
import pytest

from plcdiag.db.settings import StandbySettings
from plcdiag.drivers.plugin import DeviceSettings
from support.needs import ROOT, wait_for
from support.service import demo_folder, service_process, simulated_plc


@pytest.fixture
def unit():
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(ROOT / "deploy" / "plcdiag@.service")
    return parser["Service"]


def test_it_reaches_serial_ports_and_keeps_its_files_from_others(unit):
    assert "dialout" in unit["SupplementaryGroups"].split()
    assert int(unit["UMask"], 8) & 0o007 == 0o007


@pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
@pytest.mark.parametrize("ending", ["stopped", "hung"])
def test_however_it_ends_the_scan_process_gives_the_loops_back(unit, tmp_path, ending):
    with simulated_plc(speed=1) as simulator, service_process(demo_folder(tmp_path, simulator)) as service:
        wait_for(lambda: simulator.plant.readings()["u1_heartbeat"], 90, "the first heartbeat")
        main = psutil.Process(service.process.pid)
        if ending == "stopped":
            command = shlex.split(unit["ExecStop"].lstrip("-").replace("$$", "$"))
            with subprocess.Popen(command, env={**os.environ, "MAINPID": str(main.pid)}):
                assert service.process.wait(60) == 0
            assert "ERROR" not in service.log.read_text()
        else:
            assert unit["KillMode"] == "control-group"
            main.suspend()
            for process in (main, *main.children()):
                process.send_signal(signal.Signals[unit["WatchdogSignal"]])
        try:
            wait_for(
                lambda: simulator.plant.readings()["u1_heartbeat"] == 0, what="the loop to be given back"
            )
        finally:
            service.process.kill()


def test_the_manuals_plc_watchdog_declares_its_names_and_suits_the_defaults():
    text = re.search(r"```iecst\n(.*?)```", (ROOT / "docs" / "control.md").read_text(encoding="utf-8"), re.S)[
        1
    ]
    declarations, _, body = re.sub(r"\(\*.*?\*\)", "", text).rpartition("END_VAR")
    assert set(re.findall(r"\b[A-Z][a-z]\w*", body)) == set(re.findall(r"(\w+) : ", declarations))
    timeout_s, device = int(re.search(r"T#(\d+)S", text)[1]), DeviceSettings.model_fields
    assert (
        3 * device["period_s"].default
        < timeout_s
        < StandbySettings().handback_s - device["timeout_s"].default
    )
