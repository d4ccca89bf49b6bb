"""One loop on a test bench, with inputs set by hand."""

import math
from dataclasses import replace

from plcdiag.control.plan import load_control
from plcdiag.control.settings import LoopSettings
from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tag, Tags

PERIOD_S = 0.5
KEYS = {
    "input": "t",
    "setpoint": 60,
    "setpoint_min": 50,
    "setpoint_max": 70,
    "dead_zone": 0.15,
    "gain": 16,
    "lag_s": 47,
    "output": "cmd",
    "heartbeat": "beat",
    "position": "h",
    "remote": "remote",
}
BITS = {"output": None, "raise_output": "up", "lower_output": "down"}
TAGS = Tags(
    [
        *(Tag(name, "plc", name) for name in ("t", "h", "remote")),
        *(Tag(name, "plc", name, writable=True) for name in ("sp", "cmd", "beat")),
        *(Tag(name, "plc", name, "bool", writable=True) for name in ("up", "down")),
        Tag("computed", row=10),
    ]
)


def load(*, locked=(), cells=None, source=lambda name: None, **keys):
    problems = []
    tags = Tags(replace(tag, writable=False) if tag.name in locked else tag for tag in TAGS)
    tags = Tags(replace(tag, **(cells or {}).get(tag.name, {})) for tag in tags)
    plan = load_control({"L": LoopSettings(**{**KEYS, **keys})}, source, tags, PERIOD_S, problems)
    return plan, problems


def plan_of(**keys):
    plan, problems = load(**keys)
    assert not problems, problems
    return plan


def scan(time, t=60.0, h=0.5, remote=1.0, sp=60.0):
    return Scans.of([time], [[t, h, remote, sp, 0, 0, 0, 0, math.nan]])
