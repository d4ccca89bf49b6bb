"""The newest sample of every device tag, kept fresh by one independent task for each device."""

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.clock import Clock
from ..core.records import Event
from ..core.scans import Floats, Qualities, Quality
from ..core.tags import Tags
from .plugin import Context, DeviceSettings, Driver, WriteError
from .poller import DeviceStatus, Poller
from .registry import driver_class

__all__ = ["Collector", "DeviceStatus", "WriteError", "make_drivers"]

# Devices start in small groups, so that no turn of the event loop is long enough to delay a scan.
_GROUP_SIZE = 20
_GROUP_DELAY_S = 0.02
_STOP_PATIENCE_S = 2.0
_LOOK_EVERY_S = 0.01


def make_drivers(devices: Mapping[str, DeviceSettings], tags: Tags, context: Context) -> list[Driver[Any]]:
    """A driver for each device that has tags."""
    own = {name: [] for name in devices}
    for tag in tags:
        if tag.device in own:
            own[tag.device].append(tag)
    return [
        driver_class(settings.protocol)(name, settings, own[name], context)
        for name, settings in devices.items()
        if own[name]
    ]


class Layout:
    """The drivers' newest samples, side by side, and the columns of a scan that they fill."""

    def __init__(self, drivers: Sequence[Driver[Any]], tags: Tags) -> None:
        columns = np.array([tags.column(tag.name) for each in drivers for tag in each.tags], dtype=np.intp)
        in_one_run = columns.size and (np.diff(columns) == 1).all()
        self.columns = slice(int(columns[0]), int(columns[-1]) + 1) if in_one_run else columns
        self.values = np.full(columns.size, np.nan)
        self.quality = np.full(columns.size, Quality.STALE, dtype=np.uint8)
        self.parts: dict[str, tuple[Floats, Qualities]] = {}
        self.writable: dict[str, tuple[str, int]] = {}
        """Each writable tag's device, and its place among that device's tags."""
        start = 0
        for driver in drivers:
            part = slice(start, start + len(driver.tags))
            start = part.stop
            self.parts[driver.name] = (self.values[part], self.quality[part])
            self.writable |= {
                tag.name: (driver.name, at) for at, tag in enumerate(driver.tags) if tag.writable
            }


class Collector:
    """Polls every device, and gives the newest samples to each scan. `DeviceChange` changes its devices."""

    def __init__(
        self,
        devices: Mapping[str, DeviceSettings],
        tags: Tags,
        *,
        folder: Path,
        clock: Clock,
        on_event: Callable[[Event], None],
    ) -> None:
        """Imports libraries and plans requests, so make it before the first scan is due."""
        self._clock = clock
        self.context = Context(folder, clock)
        self.on_event = on_event
        drivers = make_drivers(devices, tags, self.context)
        self._layout = Layout(drivers, tags)
        self.pollers = {each.name: Poller(each, *self._layout.parts[each.name], on_event) for each in drivers}
        self._tasks: dict[Poller, asyncio.Task[None]] = {}

    async def start(self) -> None:
        """Returns at once. Each device is polled now, and then at whole periods from now."""
        self.begin(list(self.pollers.values()))
        await asyncio.sleep(0)

    def begin(self, pollers: Sequence[Poller]) -> None:
        origin = asyncio.get_running_loop().time()
        for number, poller in enumerate(pollers):
            poller.stopping = False
            polling = poller.run(origin + number // _GROUP_SIZE * _GROUP_DELAY_S)
            self._tasks[poller] = asyncio.create_task(polling, name=f"poll {poller.driver.name}")

    async def stop(self) -> None:
        await self.end(list(self._tasks))

    async def end(self, pollers: Sequence[Poller], patience_s: float = 0.0) -> None:
        """A poll or write that is under way may take `patience_s` to finish."""
        for poller in pollers:
            poller.stopping = True
        loop = asyncio.get_running_loop()
        deadline = loop.time() + patience_s
        while loop.time() < deadline and any(poller.busy for poller in pollers):  # noqa: ASYNC110
            await asyncio.sleep(_LOOK_EVERY_S)
        running = {self._tasks[poller] for poller in pollers if poller in self._tasks}
        while running:
            for task in running:
                task.cancel()
            _, running = await asyncio.wait(running, timeout=_STOP_PATIENCE_S)
        for poller in pollers:
            self._tasks.pop(poller, None)

    def use(self, pollers: dict[str, Poller], layout: Layout) -> None:
        """The next scan is filled from these pollers, each of which keeps its samples."""
        for name, poller in pollers.items():
            poller.move_to(*layout.parts[name])
        self.pollers, self._layout = pollers, layout

    def fill(self, values: Floats, quality: Qualities) -> None:
        """Put each device tag's newest sample in its column of one row. Other columns are left alone."""
        now = self._clock.steady()
        for poller in self.pollers.values():
            if now > poller.expires:
                poller.expire()
        layout = self._layout
        values[layout.columns] = layout.values
        quality[layout.columns] = layout.quality

    async def write(self, tag: str, value: float) -> None:
        """Write once, ahead of queued reads, and wait for the device to confirm. Raises WriteError."""
        try:
            if tag not in self._layout.writable:
                raise WriteError("it is not marked writable in the tag table")
            if not math.isfinite(value):
                raise WriteError(f"{value} is not a number")
            device, place = self._layout.writable[tag]
            await self.pollers[device].write(place, float(value))
        except WriteError as error:
            raise WriteError(f"Cannot write {tag}: {error}") from error

    def status(self) -> list[DeviceStatus]:
        return [poller.status() for poller in self.pollers.values()]
