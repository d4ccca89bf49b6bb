"""Range, rate and frozen-value checks, as array operations over all checked tags and rows at once."""

from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats, Quality, Scans
from ...core.tags import Tags
from .scheme import TIME_SLACK_S, Finding, failure

_Flags = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class CheckSpec:
    """A limit that is not set is infinite."""

    tag: str
    min: float
    max: float
    confirm_s: float
    rate_per_s: float
    sample_s: float
    frozen_s: float


def _since(running: _Flags, clock: Floats, carried: Floats) -> Floats:
    """For each cell, the clock of the last row up to it in which `running` was false."""
    starts = np.where(running, -np.inf, clock)
    starts[0] = np.maximum(starts[0], carried)
    return np.maximum.accumulate(starts, axis=0) if len(starts) > 1 else starts


class Checks:
    """The rows of checks.csv with their timers. Give `run` each block of scans, in order."""

    def __init__(self, specs: Sequence[CheckSpec], tags: Tags) -> None:
        def limits(name: str) -> Floats:
            return np.array([getattr(spec, name) for spec in specs], dtype=np.float64)

        self._specs = specs
        self._places = {spec.tag: place for place, spec in enumerate(specs)}
        self._columns = np.array([tags.column(spec.tag) for spec in specs], dtype=np.intp)
        self._min, self._max, self._confirm_s = limits("min"), limits("max"), limits("confirm_s")
        self._rate, self._sample_s = limits("rate_per_s"), limits("sample_s")
        self._frozen_s = limits("frozen_s")
        self._has_rate = bool(np.isfinite(self._rate).any())
        self._has_frozen = bool(np.isfinite(self._frozen_s).any())
        self._last = np.full(len(specs), np.nan)
        self._last_clock = -np.inf
        self._outside_since = np.full(len(specs), -np.inf)
        self._same_since = np.full(len(specs), -np.inf)

    def continue_from(self, previous: "Checks", unchanged: Set[str]) -> None:
        """The timers of a check that is the same go on."""
        self._last_clock = previous._last_clock
        for place, spec in enumerate(self._specs):
            was = previous._places.get(spec.tag)
            if was is not None and spec.tag in unchanged and previous._specs[was] == spec:
                self._last[place] = previous._last[was]
                self._outside_since[place] = previous._outside_since[was]
                self._same_since[place] = previous._same_since[was]

    def restore(self, tag: str) -> None:
        if tag in self._places:
            self._last[self._places[tag]] = np.nan

    def run(self, scans: Scans) -> list[Finding]:
        """Mark samples out of range UNCERTAIN at once, and report each tag's first failure."""
        good = scans.quality[:, self._columns] == Quality.GOOD.value
        values = np.where(good, scans.values[:, self._columns], np.nan)
        before = np.concatenate([self._last[None], values[:-1]])
        clock = scans.clock[:, None]
        dt = clock - np.concatenate([[self._last_clock], scans.clock[:-1]])[:, None]
        self._last, self._last_clock = values[-1], scans.clock[-1]

        failed: dict[str, _Flags] = {}
        outside = (values < self._min) | (values > self._max)
        if outside.any():
            since = _since(
                outside & ((before < self._min) | (before > self._max)), clock, self._outside_since
            )
            self._outside_since = since[-1]
            failed["range"] = outside & (clock - since >= self._confirm_s - TIME_SLACK_S)
            rows, places = np.nonzero(outside)
            scans.quality[rows, self._columns[places]] = Quality.UNCERTAIN
        if self._has_rate:
            elapsed = np.maximum(np.maximum(dt, self._sample_s), TIME_SLACK_S)
            failed["rate"] = np.abs(values - before) > self._rate * elapsed
        if self._has_frozen:
            # Equal values either side of a long gap prove nothing.
            since = _since((values == before) & (dt <= self._frozen_s / 2), clock, self._same_since)
            self._same_since = since[-1]
            failed["frozen"] = clock - since >= self._frozen_s - TIME_SLACK_S

        first: dict[int, tuple[int, str]] = {}
        for rule, flags in failed.items():
            for place in np.flatnonzero(flags.any(axis=0)).tolist():
                row = int(flags[:, place].argmax())
                if place not in first or row < first[place][0]:
                    first[place] = row, rule
        return [
            self._failure(row, self._specs[place], rule, values[row, place], before[row, place])
            for place, (row, rule) in sorted(first.items())
        ]

    @staticmethod
    def _failure(row: int, spec: CheckSpec, rule: str, value: float, before: float) -> Finding:
        if rule == "range":
            limit = f"below {spec.min:g}" if value < spec.min else f"above {spec.max:g}"
            reason = f"it read {value:.6g}, which is {limit}"
        elif rule == "rate":
            reason = f"it went from {before:.6g} to {value:.6g}, faster than {spec.rate_per_s:g} a second"
        else:
            reason = f"it has read exactly {value:.6g} for {spec.frozen_s:g} s"
        return failure(row, spec.tag, rule, reason)
