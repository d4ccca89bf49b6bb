"""The only place that writes to a PLC: the asyncio shell round the soft PLC and the sensor switches."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any, Protocol

from ...control.loop import RELEASE, Demand, LoopStatus
from ...control.plan import ControlPlan
from ...control.settings import LoopSettings
from ...control.softplc import SoftPlc, command_writes
from ...core.records import Event
from ...core.scans import Scans
from ...core.tags import Tags
from ...drivers.plugin import WriteError
from ...rules.redundancy.plc_switch import PlcSwitch

__all__ = ["LoopStatus", "Outputs"]

_STOP_PATIENCE_S = 2.0
_log = logging.getLogger(__name__)


class Writes(Protocol):
    async def write(self, tag: str, value: float) -> None: ...


async def _guarded_write(
    collector: Writes, may_write: Callable[[], bool], tag: str, value: float
) -> str | None:
    """The error, "" for success, or None if writing is no longer allowed."""
    if not may_write():
        return None
    try:
        await collector.write(tag, value)
    except WriteError as error:
        return str(error) or f"Cannot write {tag}"
    except Exception as error:
        # A driver's bug must raise the same alarm as a refused write.
        _log.exception("Writing %s failed", tag)
        return f"Cannot write {tag}: {error!r}"
    return ""


class _Writer:
    """Sends one loop's newest demand. There is no queue: a newer demand replaces one that has not left."""

    def __init__(
        self,
        settings: LoopSettings,
        write: Callable[[str, float], Awaitable[str | None]],
        report: Callable[[str], None],
    ) -> None:
        self.task: asyncio.Task[None] | None = None
        self._settings = settings
        self._write = write
        self._report = report
        self._waiting: Demand | None = None
        self._last_command = 0

    def send(self, demand: Demand | None) -> None:
        # Silence withdraws a waiting demand, but a release still has to go out.
        if demand is not None or self._waiting != RELEASE:
            self._waiting = demand
        if self._waiting is not None and (self.task is None or self.task.done()):
            self.task = asyncio.get_running_loop().create_task(self._drain())

    async def _drain(self) -> None:
        while (demand := self._waiting) is not None:
            self._waiting = None
            error = await self._deliver(demand)
            if error and self._waiting != RELEASE:
                self._waiting = None  # It was worked out before the failure was known.
            if error is not None:
                self._report(error)

    async def _deliver(self, demand: Demand) -> str | None:
        assert self._settings.heartbeat is not None
        error: str | None = ""
        for tag, value in command_writes(self._settings, demand.command, self._last_command):
            if demand.command and self._waiting is not None and self._waiting.command != demand.command:
                return None  # Overtaken while an earlier write was under way.
            error = await self._write(tag, value)
            if error != "":
                break
        self._last_command = demand.command
        # No heartbeat vouches for a command that did not arrive, so the PLC will take the loop back.
        if error == "" or (error and demand == RELEASE):
            error = await self._write(self._settings.heartbeat, demand.heartbeat) or error
        if error == "" and demand.setpoint is not None:
            return await self._write(str(self._settings.setpoint), demand.setpoint)
        return error


class Outputs:
    """Heartbeats leave only from `step`, so a scan that hangs looks to the PLC like one that died."""

    def __init__(
        self,
        plan: ControlPlan,
        tags: Tags,
        collector: Writes,
        *,
        may_write: Callable[[], bool],
        on_event: Callable[[Event], None],
        memory: Mapping[str, Any] | None = None,
    ) -> None:
        self._plc = SoftPlc(plan, tags, memory)
        self._may_write = may_write
        self._on_event = on_event
        self._time = 0.0
        self._stopped = False
        self._write = partial(_guarded_write, collector, may_write)
        self._selecting: dict[str, asyncio.Task[None]] = {}
        self._writers: dict[str, _Writer] = {}
        self._add_writers(plan)

    def replan(self, plan: ControlPlan, tags: Tags) -> None:
        """An unchanged loop goes on as it is. The caller has made sure that no other is writing."""
        kept = self._plc.replan(plan, tags)
        self._writers = {name: writer for name, writer in self._writers.items() if name in kept}
        self._add_writers(plan)

    def _add_writers(self, plan: ControlPlan) -> None:
        for loop in plan.loops:
            if not (loop.cannot_write or loop.name in self._writers):
                self._writers[loop.name] = _Writer(loop.settings, self._write, self._reporter(loop.name))

    def step(self, scans: Scans, *, overrun: bool, switched: Collection[str] = ()) -> None:
        """One row. Never waits."""
        if self._stopped or not self._plc.loops:
            return
        self._time = float(scans.time[-1])
        demands = self._plc.step(scans, overrun=overrun, switched=switched, permitted=self._may_write())
        for name, writer in self._writers.items():
            writer.send(demands.get(name))
        self._announce()

    def select_sensors(self, scans: Scans, switches: Iterable[PlcSwitch], patience_s: float) -> None:
        """Tell the PLCs which sensors to use. Never waits, and queues nothing behind a write under way."""
        permitted = not self._stopped and self._may_write()
        for switch in switches:
            number = switch.step(scans, permitted=permitted, patience_s=patience_s)
            earlier = self._selecting.get(switch.select)
            if number is not None and (earlier is None or earlier.done()):
                self._selecting[switch.select] = asyncio.create_task(self._select(switch, number))
            for event in switch.take_events():
                self._on_event(event)

    async def _select(self, switch: PlcSwitch, number: int) -> None:
        if (error := await self._write(switch.select, number)) is not None:
            switch.written(error)

    def command(
        self,
        loop: str,
        time: float,
        *,
        mode: str | None = None,
        setpoint: float | None = None,
        output: float | None = None,
    ) -> None:
        """Takes effect in the next scan. Raises Refused."""
        self._plc.loop(loop).command(time, mode, setpoint, output)
        self._announce()

    def status(self) -> list[LoopStatus]:
        return [loop.status() for loop in self._plc.loops.values()]

    def memory(self) -> dict[str, Any]:
        return self._plc.memory()

    async def stop(self) -> None:
        """Stop the valves and give the loops back. If that cannot be written, the PLC's watchdog does it.

        The PLCs keep the sensors that they were told to use.
        """
        self._stopped = True
        for name, writer in self._writers.items():
            writer.send(self._plc.loops[name].shut_down(self._time))
        busy = [writer.task for writer in self._writers.values() if writer.task]
        if busy := [*busy, *self._selecting.values()]:
            _, late = await asyncio.wait(busy, timeout=_STOP_PATIENCE_S)
            for task in late:
                task.cancel()
            await asyncio.gather(*late, return_exceptions=True)
        self._announce()

    def _reporter(self, loop: str) -> Callable[[str], None]:
        def report(error: str) -> None:
            if loop in self._plc.loops:
                self._plc.loops[loop].written(self._time, error)
                self._announce()

        return report

    def _announce(self) -> None:
        for event in self._plc.take_events():
            self._on_event(event)
