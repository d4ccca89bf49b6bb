"""Time-to-limit warnings: the distance to a limit, divided by the rate of approach."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .scheme import Finding

_CLEARS_AT = 2.0
"""A warning clears once the time left has stayed above this many times `warn_s` for a while."""


@dataclass(frozen=True, slots=True)
class DriftSpec:
    tag: str
    reference: str
    """If given, the limits are on `tag` minus this tag."""
    low: float
    high: float
    window_s: float
    warn_s: float


class Drift:
    """Level and rate come from two exponential means in series, which follow a ramp without a lag."""

    def __init__(self, spec: DriftSpec) -> None:
        self.spec = spec
        self.warning = False
        self.time_left_s: float | None = None
        """None while nothing is known, and while the reading is not heading for a limit."""
        self._close_at = -math.inf
        self._once = self._twice = self._started = self._last_clock = math.nan

    def run(self, clocks: Sequence[float], values: Sequence[float]) -> list[Finding]:
        spec = self.spec
        lag_s = spec.window_s / 4
        findings: list[Finding] = []
        for row, (now, value) in enumerate(zip(clocks, values, strict=True)):
            if value != value:
                self.time_left_s = None
                continue
            dt, self._last_clock = now - self._last_clock, now
            if not dt <= lag_s * 2:
                self._once = self._twice = value
                self._started, self.time_left_s = now, None
                continue
            share = dt / (lag_s + dt)
            self._once += share * (value - self._once)
            self._twice += share * (self._once - self._twice)
            if now - self._started < spec.window_s:
                continue
            level, rate = 2 * self._once - self._twice, (self._once - self._twice) / lag_s
            if spec.low < level < spec.high:
                limit = spec.high if rate > 0 else spec.low
                left_s = (limit - level) / rate if rate else math.inf
            else:
                limit, left_s = spec.high if level >= spec.high else spec.low, 0.0
            self.time_left_s = left_s if math.isfinite(left_s) else None
            if left_s <= _CLEARS_AT * spec.warn_s:
                self._close_at = now
            if now - self._close_at >= lag_s if self.warning else left_s < spec.warn_s:
                self.warning = not self.warning
                findings.append(self._finding(row, limit, rate, left_s))
        return findings

    def _finding(self, row: int, limit: float, rate: float, left_s: float) -> Finding:
        tag = self.spec.tag
        watched = f"{tag} − {self.spec.reference}" if self.spec.reference else tag
        if not self.warning:
            message = f"{watched} is no longer close to reaching a limit."
            return Finding(row, "sensor_warning_cleared", tag, message, {"cause": "drift"})
        when = f"will reach {limit:g} in about {left_s:.0f} s" if left_s else f"has passed {limit:g}"
        data = {"cause": "drift", "limit": limit, "rate_per_s": rate, "time_left_s": round(left_s, 1)}
        return Finding(row, "sensor_warning", tag, f"{watched} {when}.", data)
