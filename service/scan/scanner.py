"""The fixed-period scan: read the newest samples, vote, control, report."""

import asyncio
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
from ...rules.redundancy.engine import Redundancy
from ...rules.redundancy.plan import RedundancyPlan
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
    UseRedundancy,
)
from .outputs import Outputs
from .timing import ScanSchedule

_STATUS_PERIOD_S = 0.25
_FIRST_READ_WAIT_S = 2.0
_SWITCH_PATIENCE_S = 5.0


class Scanner:
    def __init__(self, setup: Setup, report: Callable[[Frame], None]) -> None:
        self._setup = setup
        self._report = report
        self._clock = Clock(setup.speed)
        self._clock.not_before(setup.now)
        self._clock.follow(setup.now, setup.steady)
        self._events: list[Event] = []
        self._write_until = -np.inf
        self._status_due = 0.0
        self._schedule = ScanSchedule(setup.period_s / setup.speed, time.monotonic())
        self._collector = Collector(
            setup.devices, setup.tags, folder=setup.folder, clock=self._clock, on_event=self._note
        )
        self._plan = setup.redundancy
        self._replanned: set[str] = set()
        self._start_from(setup.memory)

    def _start_from(self, memory: Mapping[str, Any]) -> None:
        self._redundancy = Redundancy(self._plan, self._setup.tags, memory.get(SENSORS))
        self._outputs = Outputs(
            self._setup.control,
            self._setup.tags,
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
        try:
            await self._first_reads()
            self._schedule.due = time.monotonic()
            while True:
                await asyncio.sleep(self._schedule.due - time.monotonic())
                self._scan(self._schedule.begin(time.monotonic()))
        finally:
            await self._outputs.stop()
            await self._collector.stop()
            self._flush(Frame())

    async def _first_reads(self) -> None:
        """A start should not look like an outage."""
        deadline = time.monotonic() + _FIRST_READ_WAIT_S
        while time.monotonic() < deadline:
            if all(device.state != "connecting" for device in self._collector.status()):
                return
            await asyncio.sleep(0.02)

    def _scan(self, late_s: float) -> None:
        now = self._clock.now()
        scans = Scans.stale(np.array([now]), np.array([self._clock.steady()]), len(self._setup.tags))
        self._collector.fill(scans.values[0], scans.quality[0])
        events = self._redundancy.process(scans)
        self._events += events
        switched = {event.data["output"] for event in events if "output" in event.data}
        switched, self._replanned = switched | self._replanned, set()
        # Lateness is in wall seconds, so a sped-up demo is no more fragile than the real thing.
        self._outputs.step(scans, overrun=late_s > self._setup.period_s, switched=switched)
        self._outputs.select_sensors(scans, self._redundancy.plc_switches.values(), self._switch_patience_s())
        if step := self._clock.take_step():
            message = f"The system clock was set {'ahead' if step > 0 else 'back'} by {abs(step):.0f} s."
            self._note(Event(now, "clock_step", "service", message, {"step_s": step}))
        self._flush(Frame(scans))

    def _switch_patience_s(self) -> float:
        """In plant time: enough to write a PLC's sensor switch and to read it back."""
        setup, switches = self._setup, self._redundancy.plc_switches.values()
        devices = {device for switch in switches for device in switch.devices}
        slowest_s = max((setup.devices[name].period_s for name in devices), default=0.0)
        return max(_SWITCH_PATIENCE_S * setup.speed, 3 * max(slowest_s, setup.period_s))

    def _flush(self, frame: Frame) -> None:
        frame.events, self._events = self._events, []
        if frame.events or frame.replies:
            for key, value in ((SENSORS, self._redundancy.memory()), (LOOPS, self._outputs.memory())):
                if value != self._remembered.get(key):
                    frame.memory[key] = self._remembered[key] = deepcopy(value)
        if frame.events or frame.replies or time.monotonic() >= self._status_due:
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
            if time.monotonic() > message.expires:
                raise Refused("The command came too late and was dropped.")
            await self._obey(message.command)
            refusal = None
        except Refused as error:
            refusal = str(error)
        self._flush(Frame(replies={message.number: refusal}))

    async def _obey(self, command: Command) -> None:
        match command:
            case CommandLoop():
                self._command_loop(command)
            case RestoreSensor(tag):
                self._events += self._redundancy.restore(tag, self._clock.now())
            case UseRedundancy(plan):
                self._use_redundancy(plan)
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

    def _use_redundancy(self, plan: RedundancyPlan) -> None:
        # The schemes start afresh, so one may take another sensor with no event to say so.
        self._replanned = {scheme.output for scheme in plan.schemes}
        self._plan = plan
        self._redundancy = Redundancy(plan, self._setup.tags, self._redundancy.memory())
