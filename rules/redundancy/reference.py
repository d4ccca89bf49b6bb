"""A base sensor that a reference corrects now and then, and replaces in safe mode."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...core.gaps import MOST_STEP_GROWTH
from .scheme import Scheme, SchemeSpec

BASE, REFERENCE = 0, 1
TRANSITIONS: dict[tuple[str, str], str] = {
    ("corrected", "base fails"): "safe_mode",
    ("corrected", "reference fails"): "uncorrected",
    ("safe_mode", "base is restored"): "corrected",
    ("safe_mode", "reference fails"): "failed",
    ("uncorrected", "reference is restored"): "corrected",
    ("uncorrected", "base fails"): "failed",
    ("failed", "base is restored"): "uncorrected",
    ("failed", "reference is restored"): "safe_mode",
}
_ROLES = ("base", "reference")
_SHARED = 0.25


@dataclass(frozen=True, slots=True)
class ReferenceSpec(SchemeSpec):
    """`sensors` is (base, reference)."""

    every: int
    ratio_min: float
    ratio_max: float
    step: float
    confirm_scans: int
    floor: float


class Reference(Scheme):
    """`run` takes the base's and the reference's readings row by row, and returns the output for each."""

    kind = "reference"

    def __init__(self, spec: ReferenceSpec) -> None:
        super().__init__(spec)
        self.state = "corrected"
        self._spec = spec
        self._ratio = 1.0
        self._scans_to_comparison = 0
        self._bad_ratios = 0
        self._last_good = [math.nan, math.nan]
        self._other_then = [math.nan, math.nan]
        """What the other sensor read when each was last good."""
        self._held_scans = [0, 0]
        self._last_clock = self._last_period = math.nan

    def retire(self, sensor: int) -> None:
        super().retire(sensor)
        self._on(sensor, "fails")

    def restore(self, sensor: int) -> None:
        super().restore(sensor)
        self._on(sensor, "is restored")
        self._ratio = 1.0

    def run(self, first_row: int, clocks: Sequence[float], rows: Sequence[list[float]]) -> list[float]:
        return [
            self._step(row, now, readings)
            for row, (now, readings) in enumerate(zip(clocks, rows, strict=True), first_row)
        ]

    def _on(self, sensor: int, change: str) -> None:
        self.state = TRANSITIONS.get((self.state, f"{_ROLES[sensor]} {change}"), self.state)
        self._last_good[sensor] = math.nan
        self._held_scans[sensor] = self._bad_ratios = self._scans_to_comparison = 0

    def _step(self, row: int, now: float, readings: list[float]) -> float:
        period = now - self._last_clock
        if period > MOST_STEP_GROWTH * self._last_period:
            self._last_good = [math.nan, math.nan]
        self._last_clock, self._last_period = now, period
        self._hold_steps(row, [math.nan if out else v for out, v in zip(self.out, readings, strict=True)])
        if not any(self._held_scans):
            self._compare(row, *self._last_good)
        base, reference = self._last_good
        if base == base:
            self._use(row, self.sensors[:1])
            return base * self._ratio
        self._use(row, self.sensors[1:] if reference == reference else ())
        return reference

    def _hold_steps(self, row: int, readings: list[float]) -> None:
        spec = self._spec
        steps = [reading - last for reading, last in zip(readings, self._last_good, strict=True)]
        for sensor, step in enumerate(steps):
            other = readings[1 - sensor]
            # A step that both make is the process's own, even if a slower sensor shows only part of it.
            followed = (other - self._other_then[sensor]) * math.copysign(1, step)
            if followed > max(spec.step / 2, _SHARED * abs(step)) or not abs(step) > spec.step:
                self._last_good[sensor], self._other_then[sensor] = readings[sensor], other
                self._held_scans[sensor] = 0
                continue
            self._held_scans[sensor] += 1
            if self._held_scans[sensor] >= spec.confirm_scans:
                reason = (
                    f"it stepped by {step:+.6g}{self._unit} and stayed there for {spec.confirm_scans} scans"
                )
                self._fail(row, sensor, "jump", reason, size=round(step, 6))

    def _compare(self, row: int, base: float, reference: float) -> None:
        spec = self._spec
        self._scans_to_comparison -= 1
        if self._scans_to_comparison > 0:
            return
        if math.isnan(base - reference) or abs(reference) <= spec.floor:
            self._bad_ratios = 0
            return
        ratio = reference / base if base else math.inf
        if spec.ratio_min <= ratio <= spec.ratio_max:
            self._ratio, self._bad_ratios, self._scans_to_comparison = ratio, 0, spec.every
            return
        # Look again at every scan, so that one noisy sample condemns nothing.
        self._bad_ratios += 1
        if self._bad_ratios >= spec.confirm_scans:
            reason = (
                f"it read {base:.6g}{self._unit} against {self._named(self.sensors[REFERENCE])}"
                f" = {reference:.6g},"
                f" a ratio outside {spec.ratio_min:g} to {spec.ratio_max:g}"
            )
            self._fail(row, BASE, "ratio", reason)
