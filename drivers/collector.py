"""The newest sample of every device tag, kept fresh by one independent task for each device."""

import asyncio
import math
from collections.abc import Callable, Mapping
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


class Collector:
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
        drivers = make_drivers(devices, tags, Context(folder, clock))
        columns = np.array([tags.column(tag.name) for each in drivers for tag in each.tags], dtype=np.intp)
        in_one_run = columns.size and (np.diff(columns) == 1).all()
        self._columns = slice(int(columns[0]), int(columns[-1]) + 1) if in_one_run else columns
        self._values = np.full(columns.size, np.nan)
        self._quality = np.full(columns.size, Quality.STALE, dtype=np.uint8)
        self._pollers: list[Poller] = []
        self._writable: dict[str, tuple[Poller, int]] = {}
        self._tasks: list[asyncio.Task[None]] = []
        start = 0
        for driver in drivers:
            part = slice(start, start + len(driver.tags))
            start = part.stop
            poller = Poller(driver, self._values[part], self._quality[part], on_event)
            self._pollers.append(poller)
            self._writable |= {tag.name: (poller, at) for at, tag in enumerate(driver.tags) if tag.writable}

    async def start(self) -> None:
        """Returns at once. Each device is polled now, and then at whole periods from now."""
        origin = asyncio.get_running_loop().time()
        for number, poller in enumerate(self._pollers):
            poller.stopping = False
            polling = poller.run(origin + number // _GROUP_SIZE * _GROUP_DELAY_S)
            self._tasks.append(asyncio.create_task(polling, name=f"poll {poller.status().device}"))
        await asyncio.sleep(0)

    async def stop(self) -> None:
        for poller in self._pollers:
            poller.stopping = True
        running, self._tasks = set(self._tasks), []
        while running:
            for task in running:
                task.cancel()
            _, running = await asyncio.wait(running, timeout=_STOP_PATIENCE_S)

    def fill(self, values: Floats, quality: Qualities) -> None:
        """Put each device tag's newest sample in its column of one row. Other columns are left alone."""
        now = self._clock.steady()
        for poller in self._pollers:
            if now > poller.expires:
                poller.expire()
        values[self._columns] = self._values
        quality[self._columns] = self._quality

    async def write(self, tag: str, value: float) -> None:
        """Write once, ahead of queued reads, and wait for the device to confirm. Raises WriteError."""
        try:
            if tag not in self._writable:
                raise WriteError("it is not marked writable in the tag table")
            if not math.isfinite(value):
                raise WriteError(f"{value} is not a number")
            poller, place = self._writable[tag]
            await poller.write(place, float(value))
        except WriteError as error:
            raise WriteError(f"Cannot write {tag}: {error}") from error

    def status(self) -> list[DeviceStatus]:
        return [poller.status() for poller in self._pollers]
