"""Gives a running collector other devices and tags, and leaves every unchanged device alone."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.scans import Quality
from ..core.tags import Tag, Tags
from .collector import Collector, Layout
from .plugin import DeviceSettings, Driver
from .poller import Poller
from .registry import driver_class

_LONGEST_WAIT_S = 8.0
_LOOK_EVERY_S = 0.02


class DeviceChange:
    """Await `prepare`, then call `commit` between two scans or not at all, and always await `finish`.

    A device whose tags alone change gets its new driver beside the old one. The old one goes on reading and
    writing until the new one has good samples, so the device's other tags miss no scan. A device whose
    settings change is closed first and then opened anew.
    """

    def __init__(self, collector: Collector, devices: Mapping[str, DeviceSettings], tags: Tags) -> None:
        self.interrupted: dict[str, str] = {}
        """After `prepare`: the running devices whose tags would go stale for a while, and why."""
        self._collector = collector
        self._devices, self._tags = devices, tags
        self._old = dict(collector.pollers)
        self._pollers: dict[str, Poller] = {}
        self._layout: Layout | None = None
        self._made: dict[str, Driver[Any]] = {}
        self._carried: dict[str, tuple[list[int], list[int]]] = {}
        """The places of a device's unchanged tags, in its old driver and in its new one."""
        self._beside: dict[str, Poller] = {}
        self._is_committed = False

    async def prepare(self) -> None:
        # Imports and the planning of requests would delay a scan.
        await asyncio.to_thread(self._make_drivers)
        for name, driver in self._made.items():
            old = self._old.get(name)
            if old is None:
                continue
            if old.driver.settings != driver.settings:
                self.interrupted[name] = "its settings change, so it must connect anew"
            elif old.status().state != "online" or not old.driver.may_overlap():
                self.interrupted[name] = "it must connect anew to read other tags"
            else:
                self._beside[name] = _unannounced(driver)
        self._collector.begin(list(self._beside.values()))
        await self._wait_for_samples()
        await self._give_up_on_failed()

    def commit(self) -> None:
        assert self._layout is not None
        collector = self._collector
        for name in self._layout.parts:
            if name not in self._made:
                self._pollers[name] = self._old[name]
                continue
            poller = self._pollers[name] = self._beside.get(name) or _unannounced(self._made[name])
            poller.on_event = collector.on_event
            if name in self._old:
                poller.succeed(self._old[name])
        collector.use(self._pollers, self._layout)
        for poller in self._retired():
            poller.on_event = _ignore
        self._is_committed = True

    async def finish(self) -> None:
        """Close the drivers that are not in use, and only then open those that may need their line."""
        unused = self._retired() if self._is_committed else list(self._beside.values())
        await self._end(unused)
        for driver in [poller.driver for poller in unused] if self._is_committed else self._made.values():
            driver.discard()
        if self._is_committed:
            self._collector.begin([self._pollers[name] for name in self._made if name not in self._beside])

    def _make_drivers(self) -> None:
        by_device: dict[str, list[Tag]] = defaultdict(list)
        for tag in self._tags:
            by_device[tag.device].append(tag)
        drivers: list[Driver[Any]] = []
        for name, settings in self._devices.items():
            tags, old = by_device[name], self._old[name].driver if name in self._old else None
            if old and old.settings == settings and _work(old.tags) == _work(tags):
                drivers.append(old)
            elif tags:
                self._made[name] = driver_class(settings.protocol)(
                    name, settings, tags, self._collector.context
                )
                drivers.append(self._made[name])
                self._carried[name] = _shared_places(old.tags if old else (), tags)
        self._layout = Layout(drivers, self._tags)

    async def _wait_for_samples(self) -> None:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _LONGEST_WAIT_S
        while loop.time() < deadline:
            trying = (name for name, poller in self._beside.items() if poller.status().state != "offline")
            if not any(map(self._lacks_samples, trying)):
                return
            await asyncio.sleep(_LOOK_EVERY_S)

    def _lacks_samples(self, name: str) -> bool:
        new, (before, after) = self._beside[name], self._carried[name]
        was_good = self._old[name].quality[before] == Quality.GOOD
        return new.status().state != "online" or bool((was_good & (new.quality[after] != Quality.GOOD)).any())

    async def _give_up_on_failed(self) -> None:
        """A device that takes one client at a time may answer once the old driver has gone."""
        failed: list[Poller] = []
        for name, poller in list(self._beside.items()):
            if self._lacks_samples(name):
                why = poller.status().last_error or "no fresh values came"
                self.interrupted[name] = f"it did not give good values with the new tags ({why})"
            if poller.status().state == "offline":
                failed.append(self._beside.pop(name))
        await self._end(failed)

    def _retired(self) -> list[Poller]:
        return [poller for name, poller in self._old.items() if self._pollers.get(name) is not poller]

    async def _end(self, pollers: Sequence[Poller]) -> None:
        patience_s = max((poller.driver.settings.timeout_s for poller in pollers), default=0.0)
        await self._collector.end(pollers, min(patience_s, _LONGEST_WAIT_S))


def _ignore(_: object) -> None:
    """What a poller reports while it is not the device's own is not news."""


def _unannounced(driver: Driver[Any]) -> Poller:
    count = len(driver.tags)
    return Poller(driver, np.full(count, np.nan), np.full(count, Quality.STALE, dtype=np.uint8), _ignore)


def _work(tags: Sequence[Tag]) -> list[object]:
    return [(tag.name, tag.source, tag.writable) for tag in tags]


def _shared_places(old: Sequence[Tag], new: Sequence[Tag]) -> tuple[list[int], list[int]]:
    places = {(tag.name, tag.source): place for place, tag in enumerate(old)}
    pairs = [
        (places[key], place) for place, tag in enumerate(new) if (key := (tag.name, tag.source)) in places
    ]
    return [before for before, _ in pairs], [after for _, after in pairs]
