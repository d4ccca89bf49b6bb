"""The demo: a simulated plant that the service reaches through its sockets alone."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Coroutine, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ...core.problems import Refused
from ...sim.faults import ALL_FAULTS, Fault
from ...sim.modbus_server import SimulatedPlant
from ...sim.plant import GeothermalPlant
from ...sim.server import SimServer
from ...sim.tank import plant as tank
from ..workbench.rule_manager import Request, Workbench
from .folder import is_switching, switching_table

if TYPE_CHECKING:
    from ..runtime.runtime import Runtime


class Simulator:
    """The simulated PLC, served from a thread."""

    def __init__(self, server: SimServer, loop: asyncio.AbstractEventLoop) -> None:
        self.server = server
        self.plant: SimulatedPlant = server.plant
        self._loop = loop

    def plug_in(self) -> None:
        self._run(self.server.start())

    def unplug(self) -> None:
        self._run(self.server.stop())

    def _run(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()


@contextmanager
def simulating(server: SimServer) -> Iterator[Simulator]:
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="simulator", daemon=True)
    thread.start()
    simulator = Simulator(server, loop)
    try:
        simulator.plug_in()
        yield simulator
    finally:
        simulator.unplug()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class Demo:
    """What the demo's page may do to the simulated plant."""

    _runtime: Runtime
    _workbench: Workbench

    def __init__(self, simulator: Simulator) -> None:
        self._plant = simulator.plant
        self.speed = simulator.server.speed
        if isinstance(self._plant, GeothermalPlant):
            self.can_switch, self.moving = True, self._plant.conditions is not None
            self._faults = ALL_FAULTS
        else:
            self.can_switch, self.moving = False, self._plant.moving
            self._faults = tank.FAULTS

    def attach(self, runtime: Runtime, workbench: Workbench) -> None:
        self._runtime, self._workbench = runtime, workbench

    def faults(self) -> list[dict[str, Any]]:
        active = set(self._plant.active)
        return [
            {"name": name, "component": f.component, "description": f.description, "active": name in active}
            for name, f in self._faults.items()
        ]

    def inject(self, name: str) -> None:
        self._plant.inject(known_fault(name, self._faults))

    def repair(self, name: str | None = None) -> None:
        self._plant.repair(None if name is None else known_fault(name, self._faults))

    @property
    def switching(self) -> bool:
        return is_switching(self._runtime.plant.files)

    def set_switching(self, on: bool, who: str = "demo") -> None:
        if not self.can_switch:
            raise Refused("This simulated plant has no sensor switching.")
        plant, comment = self._runtime.plant, f"Switching turned {'on' if on else 'off'} in the demo"
        if changes := switching_table(plant.files, on):
            self._workbench.activate(changes, Request(plant.version, who, comment))


def known_fault(name: str, faults: Mapping[str, Fault] = ALL_FAULTS) -> str:
    for fault in faults:
        if fault.casefold() == name.casefold():
            return fault
    raise Refused(f"The simulator has no fault '{name}'. It has: {', '.join(faults)}.")
