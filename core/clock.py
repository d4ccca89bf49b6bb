"""Plant time, and how it is written."""

import math
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import lru_cache

FAR_S = 86_400.0
"""A clock that is wrong by more than this is not waited out."""

_STEP_S = 1.0
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def as_datetime(seconds: float) -> datetime:
    """In UTC. On Windows `datetime.fromtimestamp` fails before 1970 and after the year 3000."""
    return _EPOCH + timedelta(seconds=seconds)


@lru_cache(maxsize=4096)
def iso(seconds: float) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are some."""
    moment = as_datetime(round(seconds, 3))
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")[:-6] + "Z"


def earliest_written_as(seconds: float) -> float:
    """The start of a range that includes everything `iso` writes as this time."""
    return max(_edge_of_millisecond(seconds, -0.5), 0.0)


def latest_written_as(seconds: float) -> float:
    """The end of a range that includes everything `iso` writes as this time."""
    return _edge_of_millisecond(seconds, 0.5)


def _edge_of_millisecond(seconds: float, side: float) -> float:
    written = round(seconds, 3)
    edge = (round(written * 1000) + side) / 1000
    return edge if round(edge, 3) == written else math.nextafter(edge, written)


class Clock:
    """Steady seconds for timers, and a time of day that keeps history in order.

    When the system clock is set back, `now` runs at half speed until the two meet, so history stays in
    order. When it is set ahead, `now` follows at once. At any speed but 1 (the demo) it is not followed.

    `now` goes back in one case: it had jumped far ahead, and the system clock returns to the time that was
    skipped. That jump was the mistake, and nothing is recorded where the clock now stands.
    """

    def __init__(
        self,
        speed: float = 1.0,
        *,
        wall: Callable[[], float] = time.time,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self.speed = speed
        self._wall = wall
        self._monotonic = monotonic
        self._lock = threading.Lock()
        self._steady = self.steady()
        self._now = wall()
        self._lead = 0.0
        self._step = 0.0
        self.skipped: list[tuple[float, float]] = []
        """The long spans that `now` has jumped over, in this run or in history, and not yet returned to."""

    def system(self) -> float:
        return self._wall()

    def lead_s(self) -> float:
        """How far `now` is ahead of the system clock, to keep history in order."""
        self.now()
        return self._lead if self.speed == 1 else 0.0

    def steady(self) -> float:
        """Plant seconds from an origin that all processes of one machine share."""
        return self._monotonic() * self.speed

    def now(self) -> float:
        with self._lock:
            steady = self.steady()
            passed, self._steady = steady - self._steady, steady
            if self.speed != 1:
                self._now += passed
                return self._now
            wall = self._wall()
            step = wall - (self._now - self._lead + passed)
            if abs(step) > _STEP_S:
                self._step += step
            if wall - self._now - passed > FAR_S:
                self.skipped.append((self._now, wall))
            returns = self._now - wall > FAR_S and any(a <= wall < b - FAR_S for a, b in self.skipped)
            self._now = wall if returns else max(wall, self._now + passed / 2)
            self.skipped = [(wall if a < wall == self._now < b else a, b) for a, b in self.skipped]
            self._lead = self._now - wall
            return self._now

    def not_before(self, moment: float) -> None:
        """Never read earlier than `moment`, such as the newest time in history."""
        self.now()
        with self._lock:
            self._lead += max(0.0, moment - self._now)
            self._now = max(self._now, moment)

    def follow(self, now: float, steady: float) -> None:
        """Agree with another process's clock, which read `now` at `steady`."""
        if self.speed != 1:
            with self._lock:
                self._now, self._steady = now, steady

    def take_step(self) -> float:
        """Seconds by which the system clock has been stepped since the last call."""
        with self._lock:
            step, self._step = self._step, 0.0
            return step
