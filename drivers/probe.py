"""Reads each tag once, for commissioning. It writes nothing."""

import asyncio
import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..core.clock import Clock
from ..core.scans import Quality
from ..core.tags import Tags
from .calls import as_link_error, close_quietly, limited
from .collector import make_drivers
from .conditioning import Conditioner
from .plugin import Context, DeviceSettings, Driver, LinkBusy, LinkInterrupted, Reading

_LOOK_AGAIN_S = 0.2
_MOST_FAILURES = 10
_MOST_ALIKE_FAILURES = 3


@dataclass(frozen=True, slots=True)
class TagProbe:
    tag: str
    address: str
    wire_address: str
    raw: float | None
    value: float | None
    unit: str
    quality: str
    note: str


@dataclass(slots=True)
class DeviceProbe:
    device: str
    protocol: str
    error: str = ""
    latency_s: float | None = None
    skew_s: float | None = None
    tags: list[TagProbe] = field(default_factory=list)
    warning: str = ""
    """A trouble that did not stop the reading."""

    @property
    def good(self) -> bool:
        return not self.error and all(tag.quality == Quality.GOOD.label for tag in self.tags)


async def probe(
    devices: Mapping[str, DeviceSettings], tags: Tags, folder: Path, wait_s: float = 5.0
) -> list[DeviceProbe]:
    """Waits up to `wait_s` for values that a device sends by itself, and for a heartbeat to move."""
    drivers = make_drivers(devices, tags, Context(folder, Clock()))
    return await asyncio.gather(*(_probe_device(driver, wait_s) for driver in drivers))


async def _probe_device(driver: Driver[Any], wait_s: float) -> DeviceProbe:
    result = DeviceProbe(driver.name, driver.settings.protocol)
    try:
        reading = await _connect_and_read(driver, result, wait_s)
        result.warning = ". ".join(filter(None, (reading.trouble, reading.warning)))
        hints: Mapping[int, str] = {}
        with contextlib.suppress(Exception):
            hints = await limited(driver, driver.hints())
        result.tags = _rows(driver, reading, hints)
    except Exception as error:
        result.error = str(as_link_error(error, driver.settings.timeout_s))
        count = len(driver.tags)
        result.tags = _rows(driver, Reading([math.nan] * count, [Quality.STALE] * count), {})
    finally:
        await close_quietly(driver)
    return result


async def _connect_and_read(driver: Driver[Any], result: DeviceProbe, wait_s: float) -> Reading:
    """Like the service, it tries again if the device is busy or hangs up: a driver may learn from that."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + wait_s
    failures: list[str] = []
    while True:
        try:
            await limited(driver, driver.connect())
            return await _settled_reading(driver, result, wait_s)
        except (LinkBusy, LinkInterrupted, ConnectionResetError) as error:
            failures.append(str(error))
            most_alike = _MOST_ALIKE_FAILURES if loop.time() < deadline else 2
            if failures.count(str(error)) >= most_alike or len(failures) >= _MOST_FAILURES:
                raise
        await close_quietly(driver)


async def _settled_reading(driver: Driver[Any], result: DeviceProbe, wait_s: float) -> Reading:
    loop = asyncio.get_running_loop()
    deadline = loop.time() + wait_s
    heartbeat = next(
        (at for at, tag in enumerate(driver.tags) if tag.name == driver.settings.heartbeat_tag), None
    )
    beats: set[float] = set()
    while True:
        started = loop.time()
        reading = await limited(driver, driver.read())
        result.latency_s, result.skew_s = loop.time() - started, reading.skew_s
        if heartbeat is not None and math.isfinite(reading.raw[heartbeat]):
            beats.add(float(reading.raw[heartbeat]))
        still = heartbeat is not None and len(beats) < 2
        awaited = reading.quality is not None and Quality.STALE in reading.quality
        if not (still or awaited):
            return reading
        if loop.time() >= deadline:
            if not still:
                return reading
            result.error = f"its heartbeat did not move in {wait_s:g} s; is the PLC in STOP?"
            return Reading(reading.raw, [Quality.STALE] * len(driver.tags))
        await asyncio.sleep(_LOOK_AGAIN_S)


def _rows(driver: Driver[Any], reading: Reading, hints: Mapping[int, str]) -> list[TagProbe]:
    conditioner = Conditioner(driver.tags)
    values, qualities = conditioner.apply(reading)
    rows: list[TagProbe] = []
    for place, tag in enumerate(driver.tags):
        raw, quality = float(reading.raw[place]), Quality(qualities[place])
        reason = reading.reasons.get(place, "")
        said = Quality.GOOD if reading.quality is None else reading.quality[place]
        checked = quality in (Quality.UNCERTAIN, Quality.BAD) and (
            not reason or (quality > said and math.isfinite(raw))
        )
        found = conditioner.reason(place, raw) if checked else ""
        note = ". ".join(filter(None, (found, reason, hints.get(place))))
        wire = driver.wire_address(place)
        rows.append(
            TagProbe(
                tag=tag.name,
                address=tag.address,
                wire_address=wire,
                raw=_finite(raw),
                value=_finite(values[place]),
                unit=tag.unit,
                quality=quality.label,
                note=note,
            )
        )
    return rows


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
