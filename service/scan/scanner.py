"""The fixed-period scan: read the newest samples, vote, control, report."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from ...control.modes import WRITING
from ...core.clock import Clock
from ...core.problems import Refused
from ...core.records import Event
from ...core.scans import Scans
from ...drivers.collector import Collector
from ...drivers.device_change import DeviceChange
from ...rules.redundancy.engine import Redundancy
from .bumps import REMEDY, Bump, Disturbance, writing_modes
from .messages import (
    LOOPS,
    SENSORS,
    Command,
    CommandLoop,
    Frame,
    Permit,
    Request,
    RestoreSensor,
    Setup,
    Status,
    TakeOver,
    UsePlan,
)
from .outputs import Outputs
from .pace import Gatherer
from .plan import ColumnMap, ScanPlan
from .timing import ScanSchedule

log = logging.getLogger(__name__)

_STATUS_PERIOD_S = 0.25
_FIRST_READ_WAIT_S = 2.0
_LONGEST_SLEEP_S = 1.0
_SWITCH_PATIENCE_S = 5.0


class Scanner:
    """Runs on the scan process's event loop. `run` scans, `handle` obeys the service, and both `report`."""

    def __init__(self, setup: Setup, report: Callable[[Frame], None]) -> None:
        plan = self._plan = setup.plan
        self._report = report
        self._clock = Clock(setup.speed)
        self._clock.skipped = list(setup.skipped)
        self._clock.not_before(setup.now)
        self._clock.follow(setup.now, setup.steady)
        self._events: list[Event] = []
        self._write_until = -np.inf
        self._status_due = 0.0
        self._schedule = ScanSchedule(plan.period_s / setup.speed, time.monotonic())
        self._collector = Collector(
            plan.devices, plan.tags, folder=setup.folder, clock=self._clock, on_event=self._note
        )
        self._last_scan: Scans | None = None
        self._gatherer = Gatherer(plan.pace)
        self._is_collecting = asyncio.Event()
        self._changing = asyncio.Lock()
        self._replanned: set[str] = set()
        self._start_from(setup.memory)

    def _start_from(self, memory: Mapping[str, Any]) -> None:
        self._redundancy = Redundancy(self._plan.redundancy, self._plan.tags, memory.get(SENSORS))
        self._outputs = Outputs(
            self._plan.control,
            self._plan.tags,
            self._collector,
            may_write=lambda: time.monotonic() < self._write_until,
            on_event=self._note,
            memory=memory.get(LOOPS),
        )
        self._remembered = dict(memory)

    def _note(self, event: Event) -> None:
        self._events.append(event)

    async def run(self) -> None:
        """Scan until cancelled, then stop the valves."""
        await self._collector.start()
        self._is_collecting.set()
        try:
            await self._first_reads()
            self._schedule.due = time.monotonic()
            while True:
                await self._wait_until_due()
                self._scan(self._schedule.begin(time.monotonic()))
        finally:
            await self._outputs.stop()
            await self._collector.stop()
            self._flush(Frame(self._gatherer.rest()))

    async def _wait_until_due(self) -> None:
        """In steps, since a new plan may bring the scan forward."""
        while (wait_s := self._schedule.due - time.monotonic()) > _LONGEST_SLEEP_S:  # noqa: ASYNC110
            await asyncio.sleep(_LONGEST_SLEEP_S)
        await asyncio.sleep(wait_s)

    async def _first_reads(self) -> None:
        """A start should not look like an outage."""
        deadline = time.monotonic() + _FIRST_READ_WAIT_S
        while time.monotonic() < deadline:
            if all(device.state != "connecting" for device in self._collector.status()):
                return
            await asyncio.sleep(0.02)

    def _scan(self, late_s: float) -> None:
        now = self._clock.now()
        scans = Scans.stale(np.array([now]), np.array([self._clock.steady()]), len(self._plan.tags))
        self._collector.fill(scans.values[0], scans.quality[0])
        events = self._redundancy.process(scans)
        self._events += events
        switched = {event.data["output"] for event in events if "output" in event.data}
        switched, self._replanned = switched | self._replanned, set()
        # Lateness is in wall seconds, so a sped-up demo is no more fragile than the real thing.
        self._outputs.step(scans, overrun=late_s > self._plan.period_s, switched=switched)
        self._outputs.select_sensors(scans, self._redundancy.plc_switches.values(), self._switch_patience_s())
        if step := self._clock.take_step():
            message = f"The system clock was set {'ahead' if step > 0 else 'back'} by {abs(step):.0f} s."
            self._note(Event(now, "clock_step", "service", message, {"step_s": step}))
        self._last_scan = scans
        gathered = self._gatherer.add(scans, missed=int(late_s // self._schedule.period_s))
        if gathered is not None or self._events or time.monotonic() >= self._status_due:
            self._flush(Frame(gathered))

    def _switch_patience_s(self) -> float:
        """In plant time: enough to write a PLC's sensor switch and to read it back."""
        plan, switches = self._plan, self._redundancy.plc_switches.values()
        devices = {device for switch in switches for device in switch.devices}
        slowest_s = max((plan.devices[name].period_s for name in devices), default=0.0)
        return max(_SWITCH_PATIENCE_S * self._clock.speed, 3 * max(slowest_s, plan.period_s))

    def _flush(self, frame: Frame) -> None:
        frame.events, self._events = self._events, []
        frame.plan = self._plan.number
        if frame.events or frame.replies:
            for key, value in ((SENSORS, self._redundancy.memory()), (LOOPS, self._outputs.memory())):
                if value != self._remembered.get(key):
                    frame.memory[key] = self._remembered[key] = deepcopy(value)
        is_gathered = frame.scans is not None and frame.scans.between is not None
        if frame.events or frame.replies or is_gathered or time.monotonic() >= self._status_due:
            self._status_due = time.monotonic() + _STATUS_PERIOD_S
            frame.status = Status(
                tuple(self._collector.status()),
                tuple(self._outputs.status()),
                tuple(self._redundancy.status()),
                tuple(self._redundancy.schemes()),
                self._schedule.timing(),
            )
        self._report(frame)

    async def handle(self, message: Permit | Request) -> None:
        if isinstance(message, Permit):
            self._write_until = message.until
            return
        try:
            _check_in_time(message.expires)
            await self._obey(message.command, message.expires)
            refusal = None
        except Refused as error:
            refusal = str(error)
        self._flush(Frame(replies={message.number: refusal}))

    async def _obey(self, command: Command, expires: float) -> None:
        match command:
            case CommandLoop():
                self._command_loop(command)
            case RestoreSensor(tag):
                self._events += self._redundancy.restore(tag, self._clock.now())
            case UsePlan(plan):
                await self._change_plan(plan, expires)
            case TakeOver(memory):
                await self._outputs.stop()
                self._start_from(memory)

    def _command_loop(self, command: CommandLoop) -> None:
        loop = command.loop
        # Judged here, since the loop may have fallen back after the sender looked at it.
        writing = {status.loop for status in self._outputs.status() if status.mode in WRITING}
        if command.mode in WRITING and loop not in writing and not command.may_begin_writing:
            raise Refused(f"{loop} has stopped writing to its PLC. An engineer can let it write again.")
        self._outputs.command(
            loop, self._clock.now(), mode=command.mode, setpoint=command.setpoint, output=command.output
        )

    async def _change_plan(self, plan: ScanPlan, expires: float) -> None:
        """Scans go on meanwhile. Loops are judged again at the switch, since one may have gone to auto."""
        await self._is_collecting.wait()
        async with self._changing:
            _refuse(self._disturbance(plan).in_plans())
            devices = DeviceChange(self._collector, plan.devices, plan.tags)
            try:
                columns = await asyncio.to_thread(ColumnMap, self._plan.tags, plan.tags)
                await _prepare(devices)
                _check_in_time(expires)
                self._switch(plan, devices, columns)
            finally:
                if not ((task := asyncio.current_task()) and task.cancelling()):
                    await devices.finish()

    def _disturbance(self, plan: ScanPlan) -> Disturbance:
        return Disturbance(self._plan, plan, writing_modes(self._outputs.status()))

    def _switch(self, plan: ScanPlan, devices: DeviceChange, columns: ColumnMap) -> None:
        """Never waits, so it falls between two scans."""
        disturbance, memory, last = self._disturbance(plan), self._redundancy.memory(), self._last_scan
        _refuse(disturbance.in_plans() + disturbance.by_devices(devices.interrupted))
        if last is not None:
            _refuse(disturbance.by_sensor_checks(last, columns(last), memory))
        if (rest := self._gatherer.rest()) is not None:
            self._flush(Frame(rest))
        self._gatherer = Gatherer(plan.pace)
        previous, self._redundancy = self._redundancy, Redundancy(plan.redundancy, plan.tags, memory)
        # A scheme that starts afresh may take another sensor with no event to say so.
        self._replanned |= self._redundancy.continue_from(previous, columns.kept)
        self._outputs.replan(plan.control, plan.tags)
        devices.commit()
        self._schedule.period_s = plan.period_s / self._clock.speed
        self._schedule.due = min(self._schedule.due, time.monotonic() + self._schedule.period_s)
        self._plan, self._last_scan, self._status_due = plan, None, 0.0
        self._flush(Frame())


async def _prepare(devices: DeviceChange) -> None:
    try:
        await devices.prepare()
    except Exception as error:
        # A driver's bug must not end the scan of the other devices.
        log.exception("A driver could not be set up.")
        raise Refused(f"A driver could not be set up ({error}), so nothing was changed.") from None


def _check_in_time(expires: float) -> None:
    if time.monotonic() > expires:
        raise Refused("The command came too late and was dropped.")


def _refuse(bumps: list[Bump]) -> None:
    if bumps:
        raise Refused(f"Nothing was changed, because {bumps[0]}. {REMEDY}")
