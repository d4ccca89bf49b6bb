"""Runs the simulated plant in real time, or faster, behind Modbus TCP and OPC UA sockets."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from ..core.problems import Refused
from .modbus_server import SimulatedPlant, serve_modbus
from .plant import GeothermalPlant

if TYPE_CHECKING:
    from .opcua_server import OpcUaServer

WATCHDOG_S = 1.5
"""Wall seconds without a new heartbeat, after which the PLC takes a loop back."""
_CYCLE_S = 0.1
_SHORTEST_TICK_S = 0.02
_Plant = TypeVar("_Plant", bound=SimulatedPlant)


class SimServer(Generic[_Plant]):
    """A port of 0 picks a free one, and None leaves that protocol out.

    `plant.inject` and `plant.repair` may be called from any thread. After `stop` the plant stands still,
    and `start` serves it again on the same ports.
    """

    def __init__(
        self,
        plant: _Plant,
        *,
        speed: float = 1.0,
        host: str = "127.0.0.1",
        modbus_port: int | None = 0,
        opcua_port: int | None = None,
        watchdog_s: float = WATCHDOG_S,
    ) -> None:
        self.plant = plant
        self.speed = speed
        self.host = host
        self.modbus_port = modbus_port
        self.opcua_port = opcua_port
        self._running = AsyncExitStack()
        self._advanced_to: float | None = None
        if isinstance(plant, GeothermalPlant):
            plant.cycle_s = min(plant.cycle_s, max(_CYCLE_S, speed * _SHORTEST_TICK_S))
            for loop in plant.loops.values():
                loop.watchdog_s = watchdog_s * speed
        elif opcua_port is not None:
            raise Refused("The tank plant is served over Modbus only.")

    @property
    def opcua_url(self) -> str:
        return f"opc.tcp://{self.host}:{self.opcua_port}"

    async def start(self) -> None:
        opcua = None
        async with AsyncExitStack() as running:
            if self.opcua_port is not None:
                opcua = await self._start_opcua(self.opcua_port)
                running.push_async_callback(opcua.stop)
            if self.modbus_port is not None:
                try:
                    modbus = await serve_modbus(self._plant_now, self.host, self.modbus_port)
                except (OSError, RuntimeError):
                    raise self._cannot_listen("Modbus TCP", self.modbus_port) from None
                running.push_async_callback(modbus.shutdown)
                listener: Any = modbus.transport
                self.modbus_port = listener.sockets[0].getsockname()[1]
            self._advanced_to = time.monotonic()
            running.push_async_callback(_cancel, asyncio.create_task(self._tick(opcua)))
            self._running = running.pop_all()

    async def stop(self) -> None:
        await self._running.aclose()
        self._advanced_to = None

    async def _start_opcua(self, port: int) -> "OpcUaServer":
        # asyncua takes a second to import.
        from .opcua_server import OpcUaServer

        opcua = OpcUaServer(cast(Callable[[], GeothermalPlant], self._plant_now), self.host, port)
        try:
            await opcua.start()
        except OSError:
            raise self._cannot_listen("OPC UA", port) from None
        self.opcua_port = opcua.port
        return opcua

    def _cannot_listen(self, protocol: str, port: int) -> Refused:
        return Refused(f"The simulator cannot serve {protocol} on {self.host}:{port}. Choose another port.")

    def _plant_now(self) -> _Plant:
        if self._advanced_to is not None:
            now = time.monotonic()
            self.plant.advance((now - self._advanced_to) * self.speed)
            self._advanced_to = now
        return self.plant

    async def _tick(self, opcua: "OpcUaServer | None") -> None:
        while True:
            await asyncio.sleep(max(_SHORTEST_TICK_S, _CYCLE_S / self.speed))
            self._plant_now()
            if opcua:
                await opcua.publish()


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
