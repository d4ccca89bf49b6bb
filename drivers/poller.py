"""Polls one device on its period, and decides when its samples can no longer be trusted."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Literal

import numpy as np

from ..core.records import Event
from ..core.scans import Floats, Qualities, Quality
from .calls import as_link_error, close_quietly, limited
from .conditioning import Conditioner
from .plugin import Driver, LinkBusy, LinkError, LinkInterrupted, LinkRejected, Reading, WriteError

_log = logging.getLogger(__name__)

DeviceState = Literal["connecting", "online", "offline"]

TRANSITIONS: dict[tuple[DeviceState, str], tuple[DeviceState, str | None]] = {
    ("connecting", "good read"): ("online", None),
    ("connecting", "failure"): ("offline", "device_lost"),
    ("online", "failure"): ("offline", "device_lost"),
    ("offline", "good read"): ("online", "device_restored"),
}
"""(state, what happened) -> (next state, event). Any other pair changes nothing."""

_STALE_PERIODS = 3
_FIRST_RETRY_S = 0.1
_REJECTED_RETRY_FACTOR = 10
_MOST_INTERRUPTIONS = 3
_INTERRUPTIONS_COUNT_FOR_S = 60.0
_MOST_NOTES = 500


@dataclass(frozen=True, slots=True)
class DeviceStatus:
    device: str
    protocol: str
    state: DeviceState
    latency_s: float | None
    """How long the last complete poll took."""
    errors: int
    last_error: str
    last_good: float | None
    skew_s: float | None
    warning: str = ""
    notes: Mapping[str, str] = field(default_factory=dict)
    """What the driver says about single tags, by their names."""


class _Heartbeat:
    """A PLC in STOP still answers. Its samples count only once its heartbeat is seen to move."""

    def __init__(self, place: int, timeout_s: float) -> None:
        self._place = place
        self._timeout_s = timeout_s
        self.forget()

    def forget(self) -> None:
        self._value = math.nan
        self._deadline = math.inf
        self._moved = False

    def alive(self, values: Floats, quality: Qualities, now: float) -> bool | None:
        """None while it is too early to tell."""
        if self._deadline == math.inf:
            self._deadline = now + self._timeout_s
        if quality[self._place] == Quality.GOOD:
            value = float(values[self._place])
            if not math.isnan(self._value) and value != self._value:
                self._moved, self._deadline = True, now + self._timeout_s
            self._value = value
        if now > self._deadline:
            return False
        return self._moved or None


class _Interruptions:
    """A link that is cut each time before it brings a sample must not pass for a quiet, healthy one."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=_MOST_INTERRUPTIONS)

    def add(self, now: float) -> None:
        self._times.append(now)

    def forget(self) -> None:
        self._times.clear()

    def repeated(self, now: float) -> bool:
        return len(self._times) == _MOST_INTERRUPTIONS and now - self._times[0] < _INTERRUPTIONS_COUNT_FOR_S


class Poller:
    """Runs one driver, and keeps its part of the collector's arrays and its status true.

    A passing trouble is noted, and the last samples serve until they are stale. A lasting one is an outage.
    """

    def __init__(
        self, driver: Driver[Any], values: Floats, quality: Qualities, on_event: Callable[[Event], None]
    ) -> None:
        """`values` and `quality` are this device's part of the collector's arrays."""
        self._driver = driver
        self._calls = 0
        self._settings = driver.settings
        self._clock = driver.context.clock
        self._values = values
        self._quality = quality
        self.on_event = on_event
        self._conditioner = Conditioner(driver.tags)
        self._heartbeat = None
        if (name := self._settings.heartbeat_tag) is not None:
            place = [tag.name for tag in driver.tags].index(name)
            self._heartbeat = _Heartbeat(place, self._settings.heartbeat_timeout_s)
        self.expires = math.inf
        """Steady time after which the samples in the arrays are stale."""
        self.stopping = False
        self._state: DeviceState = "connecting"
        self._connected = False
        self._answering = False
        self._slow = False
        self._interruptions = _Interruptions()
        self._latency_s: float | None = None
        self._errors = 0
        self._last_error = ""
        self._last_good: float | None = None
        self._skew_s: float | None = None
        self._warning = ""
        self._reasons: Mapping[int, str] = {}

    def status(self) -> DeviceStatus:
        reasons = (each for each in self._reasons.items() if each[1]) if self._state == "online" else ()
        return DeviceStatus(
            device=self._driver.name,
            protocol=self._settings.protocol,
            state=self._state,
            latency_s=self._latency_s,
            errors=self._errors,
            last_error=self._last_error,
            last_good=self._last_good,
            skew_s=self._skew_s,
            warning=self._warning,
            notes={self._driver.tags[place].name: text for place, text in islice(reasons, _MOST_NOTES)},
        )

    @property
    def driver(self) -> Driver[Any]:
        return self._driver

    @property
    def quality(self) -> Qualities:
        return self._quality

    @property
    def busy(self) -> bool:
        """A poll or a write is under way."""
        return self._calls > 0

    def move_to(self, values: Floats, quality: Qualities) -> None:
        """Keep the samples in other arrays from now on."""
        values[:], quality[:] = self._values, self._quality
        self._values, self._quality = values, quality

    def succeed(self, other: "Poller") -> None:
        """Go on with another poller's record of the device, so that an outage is announced once and ends."""
        self._errors += other._errors
        if self._state == "connecting" and other._state == "offline":
            self._state, self._last_error, self._last_good = "offline", other._last_error, other._last_good

    def expire(self) -> None:
        self._values[:] = np.nan
        self._quality[:] = Quality.STALE
        self.expires = math.inf

    async def run(self, origin: float) -> None:
        """Poll at `origin` (the loop's time) plus whole periods. A poll that overruns skips its turns."""
        loop = asyncio.get_running_loop()
        period = self._settings.period_s / self._clock.speed
        pause = _FIRST_RETRY_S
        turn = 0
        try:
            await asyncio.sleep(origin - loop.time())
            # Libraries that use wait_for can swallow a cancellation, hence the flag.
            while not self.stopping:
                self._calls += 1
                try:
                    error = await self._poll()
                finally:
                    self._calls -= 1
                if error is None:
                    pause = _FIRST_RETRY_S
                    turn = max(turn + 1, math.ceil((loop.time() - origin) / period))
                    await self._idle_until(origin + turn * period)
                elif isinstance(error, LinkRejected):
                    await asyncio.sleep(self._settings.retry_s * _REJECTED_RETRY_FACTOR)
                else:
                    await asyncio.sleep(min(pause, self._settings.retry_s, self._fresh_for_s() or pause))
                    pause = min(pause * 2, self._settings.retry_s)
                if error is not None or not self._connected:
                    turn = math.floor((loop.time() - origin) / period)
        finally:
            self.expire()
            await self._disconnect()

    async def write(self, place: int, value: float) -> None:
        if not self._answering:
            raise WriteError(f"device {self._driver.name} is not connected")
        self._calls += 1
        try:
            await limited(self._driver, self._driver.write(place, self._conditioner.to_raw(place, value)))
        except Exception as error:
            refused = isinstance(error, WriteError)
            reason = str(error if refused else as_link_error(error, self._settings.timeout_s))
            self._note(f"a write of {self.driver.tags[place].name} failed: {reason}")
            raise WriteError(reason) from error
        finally:
            self._calls -= 1

    async def _idle_until(self, due: float) -> None:
        """Returns early if the connection proves dead, so that a poll opens another."""
        loop = asyncio.get_running_loop()
        while due - loop.time() > self._driver.keep_alive_s:
            await asyncio.sleep(self._driver.keep_alive_s)
            try:
                await limited(self._driver, self._driver.keep_alive())
            except Exception as error:
                self._note(str(as_link_error(error, self._settings.timeout_s)))
                await self._disconnect()
                return
        await asyncio.sleep(due - loop.time())

    async def _poll(self) -> LinkError | None:
        was_answering = self._answering
        error = await self._attempt()
        if was_answering and isinstance(error, LinkInterrupted):
            error = await self._attempt_again(error)
        if error is None:
            return None
        if isinstance(error, LinkBusy) and self._fresh_for_s() > 0:
            self._note(str(error))
            return error
        if self._heartbeat:
            self._heartbeat.forget()
        self._fail(str(error))
        if not isinstance(error, LinkBusy):
            await self._disconnect()
        return error

    async def _attempt(self) -> LinkError | None:
        try:
            if not self._connected:
                await limited(self._driver, self._driver.connect())
                self._connected = True
            started = self._clock.steady()
            self._accept(await limited(self._driver, self._driver.read()), started)
        except Exception as error:
            return as_link_error(error, self._settings.timeout_s)
        return None

    async def _attempt_again(self, first: LinkError) -> LinkError | None:
        """The samples age as usual meanwhile. If this drags on, the device is lost before it ends."""
        self._note(str(first))
        self._interruptions.add(self._clock.steady())
        patience_s = max(self._fresh_for_s(), self._settings.timeout_s + 2 * self._driver.queue_s())
        overdue = asyncio.get_running_loop().call_later(patience_s, self._fail, str(first))
        try:
            await self._disconnect()
            return await self._attempt()
        finally:
            overdue.cancel()

    def _fresh_for_s(self) -> float:
        """How much longer the samples last, in the loop's time."""
        if self.expires == math.inf:
            return 0.0
        return max(self.expires - self._clock.steady(), 0.0) / self._clock.speed

    async def _disconnect(self) -> None:
        self._connected = self._answering = False
        await close_quietly(self._driver)

    def _accept(self, reading: Reading, started: float) -> None:
        values, quality = self._conditioner.apply(reading)
        now = self._clock.steady()
        self._answering = True
        self._latency_s = (now - started) / self._clock.speed
        self._skew_s = reading.skew_s
        if reading.warning and reading.warning != self._warning:
            _log.warning("Device %s: %s", self._driver.name, reading.warning)
        self._warning, self._reasons = reading.warning, reading.reasons
        alive = self._heartbeat.alive(values, quality, now) if self._heartbeat else True
        if alive is False and reading.trouble and quality.min() >= Quality.BAD:
            self._fail(reading.trouble)
        elif alive is False:
            self._fail(f"its heartbeat {self._settings.heartbeat_tag} has stopped; is the PLC in STOP?")
        elif alive:
            self._values[:] = values
            self._quality[:] = quality
            # Counted from the request, since a slow reply is already old when it arrives.
            self.expires = started + self._lifetime_s()
            self._judge(reading.trouble, now)

    def _judge(self, trouble: str, now: float) -> None:
        """Decide whether the samples just taken show a working device."""
        if trouble:
            self._note(trouble)
        if self._quality.min() < Quality.BAD:
            self._interruptions.forget()
        elif trouble:
            self._move("failure", f"gives no values: {trouble}")
            return
        elif self._interruptions.repeated(now):
            self._move("failure", f"keeps being interrupted: {self._last_error}")
            return
        self._last_good = self._clock.now()
        # One slow poll is forgiven: the first may have to learn about the device.
        was_slow, self._slow = self._slow, now > self.expires
        if not self._slow:
            self._move("good read", "is back")
        elif was_slow:
            self._fail(f"a poll takes {self._latency_s:.1f} s, so its samples are stale; raise period_s")

    def _lifetime_s(self) -> float:
        settings, speed = self._settings, self._clock.speed
        return settings.stale_after_s or max(
            _STALE_PERIODS * settings.period_s,
            settings.timeout_s * speed,
            2 * settings.period_s + self._driver.queue_s() * speed,
        )

    def _note(self, trouble: str) -> None:
        self._errors += 1
        self._last_error = trouble

    def _fail(self, reason: str) -> None:
        self.expire()
        self._note(reason)
        self._move("failure", f"is lost: {reason}")

    def _move(self, trigger: str, news: str) -> None:
        self._state, kind = TRANSITIONS.get((self._state, trigger), (self._state, None))
        if kind is None:
            return
        name = self._driver.name
        message = f"Device {name} {news}"
        _log.log(logging.INFO if self._state == "online" else logging.WARNING, "%s", message)
        try:
            self.on_event(Event(self._clock.now(), kind, name, message, {"device": name}))
        except Exception:
            _log.exception("A listener failed on %s", kind)
