"""Loops, sensors, devices and the service's health.

While no scan arrives the runtime keeps the last statuses. They are blanked here, so that none looks healthy.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any, Literal, TypeVar

from ....control.loop import LoopStatus
from ....core.scans import Quality
from ....core.text import first_few
from ...runtime.controlling import Controlling
from ...runtime.live import Live
from ..deps import Runtime
from .base import Model, Number, Time

_Status = TypeVar("_Status")
_NO_SCAN = "No scan is arriving."
_MOST_DEVICES_NAMED = 5
_LOOP_TAGS = ("setpoint", "position", "plc_output", "record_as")


class Loop(Model):
    loop: str
    mode: str
    """`off`, `shadow`, `manual` or `auto`."""
    setpoint: Number
    setpoint_min: Number
    setpoint_max: Number
    setpoint_tag: str
    """The tag that the set point follows, if it cannot be changed here."""
    input: str
    """The tag that it controls on."""
    value: Number
    output: int | None
    """+1 opens and -1 closes. In shadow, what it would write."""
    plc_output: Number
    writing: bool
    cannot_write: str
    """Why manual and auto are refused. Empty if they are allowed."""
    held: str
    """Why the valve is being kept still, if it is."""
    faults: list[str]
    description: str
    unit: str
    sensors: list[str] | None
    """The tags of the sensors that its present controller uses. Null if the PLC has it and does not say."""
    sensor_parts: list[str]
    """Their components."""
    valve: str
    """The component of its position or command tag."""
    position: Number
    """The valve's opening, from 0 to 1. Null without a good value."""
    tags: dict[str, str]
    """Those that it has of `setpoint`, `position`, `plc_output` and `record_as`."""


class Sensor(Model):
    tag: str
    component: str
    state: str
    """`in_use`, `standby`, `no_data` or `failed`."""
    output: str
    """The computed tag of its scheme, if it is in one."""
    since: Time | None
    """When it failed."""
    rule: str
    reason: str
    warning: bool
    time_left_s: Number


class PlcSwitch(Model):
    in_use: str
    """The sensor that the PLC says it uses. Empty while that cannot be read."""
    enabled: bool
    """The scheme may write its choice to the PLC."""
    fault: str
    """Why the PLC has not followed."""


class Scheme(Model):
    output: str
    kind: str
    state: str
    health: str
    """`normal`, `degraded`, `no_data` or `failed`."""
    sensors: list[str]
    in_use: list[str]
    warning: bool
    enabled: bool
    plc: PlcSwitch | None
    """Null unless the scheme names a tag of the PLC's sensor switch."""


class Device(Model):
    device: str
    protocol: str
    state: str
    """`connecting`, `online` or `offline`."""
    latency_s: Number
    errors: int
    last_error: str
    last_good: Time | None
    skew_s: Number
    warning: str
    """A trouble that does not stop the reading, such as a subscription that the server slowed down."""


class Storage(Model):
    database_ok: bool
    disk_ok: bool
    shedding: bool
    """Samples are not being stored."""
    spool_bytes: int
    backlog: int
    """Results that wait for the database."""
    unsaved: int
    """Those of them that the disk refused, and that a crash would lose."""
    lost: int
    rejected: int
    error: str


class Timing(Model):
    period_s: Number
    scans: int
    missed: int
    late_p99_s: Number
    late_max_s: Number


class Health(Model):
    status: Literal["ok", "degraded", "standby", "down"]
    problems: list[str]
    node: str
    scanning: bool
    leading: bool
    uptime_s: float
    storage: Storage
    timing: Timing


def _listed(
    items: Sequence[_Status], is_well: Callable[[_Status], Any], most: int | None
) -> Sequence[_Status]:
    """A list that has to be cut keeps those in trouble."""
    return items if most is None or len(items) <= most else sorted(items, key=is_well)[:most]


def loops(live: Live, most: int | None = None) -> list[Loop]:
    controlling = Controlling(live)
    found = _listed(live.loops, lambda loop: not loop.faults, most)
    items = [_loop(loop, live, controlling) for loop in found if loop.loop in live.plant.settings.loops]
    blank = {"value": None, "output": None, "plc_output": None, "writing": False, "held": _NO_SCAN}
    return items if live.scanning else [item.model_copy(update=blank) for item in items]


def _loop(loop: LoopStatus, live: Live, controlling: Controlling) -> Loop:
    plant = live.plant
    settings = plant.settings.loops[loop.loop]
    sensors = controlling.sensors_of(loop) if live.scanning else None
    at_valve = (settings.position, settings.plc_output, settings.output, settings.raise_output)
    components = (plant.tags[tag].component for tag in at_valve if tag)
    position = None
    if (
        settings.position
        and live.scan.quality[-1, column := plant.tags.column(settings.position)] == Quality.GOOD
    ):
        stroke = settings.position_open - settings.position_closed
        position = (float(live.scan.values[-1, column]) - settings.position_closed) / stroke
    return Loop(
        **asdict(loop),
        sensors=None if sensors is None else list(sensors),
        sensor_parts=[controlling.name(tag) for tag in sensors or ()],
        valve=next(filter(None, components), ""),
        position=position,
        tags={role: tag for role in _LOOP_TAGS if isinstance(tag := getattr(settings, role), str)},
    )


def sensors(live: Live, most: int | None = None) -> list[Sensor]:
    found = _listed(live.sensors, lambda s: (s.state != "failed", not s.warning, s.state != "no_data"), most)
    if not live.scanning:
        found = [s if s.state == "failed" else replace(s, state="no_data", time_left_s=None) for s in found]
    return [Sensor.model_validate(sensor) for sensor in found]


def schemes(live: Live, most: int | None = None) -> list[Scheme]:
    found = _listed(live.schemes, lambda scheme: scheme.health == "normal" and not scheme.warning, most)
    if not live.scanning:
        found = [s if s.health == "failed" else replace(s, health="no_data", in_use=()) for s in found]
        found = [replace(s, plc=s.plc and replace(s.plc, in_use="")) for s in found]
    return [Scheme.model_validate(scheme) for scheme in found]


def devices(live: Live, most: int | None = None) -> list[Device]:
    found = _listed(live.devices, lambda device: device.state == "online", most)
    if not live.scanning:
        found = [replace(d, state="offline", latency_s=None, skew_s=None, last_error=_NO_SCAN) for d in found]
    return [Device.model_validate(device) for device in found]


def health(runtime: Runtime, live: Live, started: float) -> Health:
    storage = runtime.store.health()
    lost = [device.device for device in live.devices if device.state != "online"] if live.scanning else []
    named = first_few(lost, _MOST_DEVICES_NAMED)
    lease_note = runtime.leadership.note
    checks = (
        (not live.scanning, _NO_SCAN),
        (lease_note, lease_note),
        *((note, note) for note in runtime.rules_notes.values()),
        (lost, f"No answer from {named}."),
    )
    problems = [sentence for is_wrong, sentence in checks if is_wrong] + storage.problems()
    running = "degraded" if problems else "ok"
    return Health(
        status="down" if not live.scanning else running if live.leading else "standby",
        problems=problems,
        node=runtime.node,
        scanning=live.scanning,
        leading=live.leading,
        uptime_s=round(time.monotonic() - started, 1),
        storage=Storage.model_validate(storage),
        timing=Timing.model_validate(live.timing),
    )
