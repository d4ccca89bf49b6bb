"""A real service whose system clock is a year ahead for a while."""

import os
import time
from datetime import datetime

import pytest

from plcdiag.core.clock import iso
from support.api import idle_plant
from support.needs import wait_for
from support.service import service_process

YEAR = 365 * 86_400
SHIFTED_TIME = """
import pathlib, time
real, shift = time.time, pathlib.Path(__file__).with_name("shift")
time.time = lambda: real() + float(shift.read_text())
"""


@pytest.fixture
def set_clock(tmp_path):
    def shift(seconds):
        (tmp_path / "draft").write_text(str(seconds))
        (tmp_path / "draft").replace(tmp_path / "shift")

    (tmp_path / "sitecustomize.py").write_text(SHIFTED_TIME)
    shift(0)
    return shift


def wait_for_samples(service, shift):
    since = time.time() + shift
    bounds = {"start": iso(since), "end": iso(since + 600)}
    wait_for(lambda: service.get("tags/t0/history", **bounds)["items"], 60, f"samples {shift} s ahead")


def clock_problems(service):
    return [problem for problem in service.get("health")["problems"] if "clock" in problem]


def test_time_stamps_come_back_with_the_clock_and_say_so_when_they_cannot(tmp_path, set_clock):
    folder, env = idle_plant(tmp_path / "plant"), {**os.environ, "PYTHONPATH": str(tmp_path)}
    with service_process(folder, env=env) as service:
        token = service.api.headers["Authorization"].split()[1]
        for shift in (0, YEAR, 0):
            set_clock(shift)
            wait_for_samples(service, shift)
        assert clock_problems(service) == []
        set_clock(YEAR)
        wait_for_samples(service, YEAR)
    set_clock(0)
    with service_process(folder, token=token, env=env) as service:
        wait_for_samples(service, 0)
        assert datetime.fromisoformat(service.get("plant")["time"]).timestamp() < time.time() + 1
        assert clock_problems(service) == []
        set_clock(-YEAR)
        [problem] = wait_for(lambda: clock_problems(service))
        assert "trust_clock" in problem
        wait_for(lambda: "Time stamps are ahead" in str(service.get("alarms")), what="the alarm")
