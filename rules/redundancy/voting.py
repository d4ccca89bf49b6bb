"""m-n-k hybrid voting: n sensors vote, m must agree, and k spares replace those that are outvoted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from ...core.gaps import LONGEST_COMPARED_STEP_S
from .scheme import TIME_SLACK_S, Scheme, SchemeSpec


@dataclass(frozen=True, slots=True)
class VotingSpec(SchemeSpec):
    """`sensors` holds the `active` ones first, then the spares in the order in which they step in."""

    active: int
    need: int
    method: str
    fraction: float
    tolerance: float
    confirm_s: float


class Voting(Scheme):
    """`run` takes the sensors' readings row by row, returns the vote for each, and retires the outvoted."""

    kind = "voting"

    def __init__(self, spec: VotingSpec) -> None:
        super().__init__(spec)
        self.state = "normal"
        self._spec = spec
        self._previous = self._last_clock = self._split_since = math.nan
        self._outvoted_since: dict[int, float] = {}

    def run(self, first_row: int, clocks: Sequence[float], rows: Sequence[list[float]]) -> list[float]:
        return [
            self._step(row, now, readings)
            for row, (now, readings) in enumerate(zip(clocks, rows, strict=True), first_row)
        ]

    def _step(self, row: int, now: float, readings: list[float]) -> float:
        spec = self._spec
        voters = self._voters(readings)
        if not voters or now - self._last_clock > LONGEST_COMPARED_STEP_S:
            self._previous = self._split_since = math.nan
            self._outvoted_since = {}
        self._last_clock = now
        good = self._majority(voters, readings)
        decided = self._is_decided(voters, good, readings)
        if decided and self._retire_outvoted(row, now, voters, good, readings):
            voters = self._voters(readings)
            good = self._majority(voters, readings)
            decided = self._is_decided(voters, good, readings)
        self._watch_split(row, now, voters, decided)
        self.state = (
            "failed" if len(good) < spec.need else "degraded" if len(good) < spec.active else "normal"
        )
        if self.state == "failed":
            self._use(row, ())
            return math.nan
        self._use(row, tuple(self.sensors[sensor] for sensor in voters))
        values = [readings[sensor] for sensor in good]
        # The group's mean is remembered, since an output drawn from one sensor would side with it later.
        self._previous = mean = sum(values) / len(values)
        if spec.method == "median":
            return median(values)
        values.sort(key=lambda value: abs(value - mean))
        return sum(values[: spec.need]) / spec.need

    def _voters(self, readings: list[float]) -> list[int]:
        """A spare also stands in for a sensor that merely has no good value just now."""
        live = [sensor for sensor, value in enumerate(readings) if value == value and not self.out[sensor]]
        return live[: self._spec.active]

    def _agree(self, one: float, other: float) -> bool:
        return abs(one - other) <= max(self._spec.tolerance, self._spec.fraction * min(abs(one), abs(other)))

    def _majority(self, voters: list[int], readings: list[float]) -> list[int]:
        """The good sensors, or none if that cannot be told."""
        values = [readings[sensor] for sensor in voters]
        if not values or self._agree(min(values), max(values)):
            return voters
        groups = [[sensor for sensor in voters if self._agree(value, readings[sensor])] for value in values]
        most = max(map(len, groups))
        if 2 * most > len(voters):
            # Agreement is not transitive. Whoever is in any majority is not outvoted.
            return sorted({sensor for group in groups if len(group) == most for sensor in group})
        if math.isnan(self._previous):
            return []
        means = {tuple(group): sum(readings[sensor] for sensor in group) / len(group) for group in groups}
        nearest = min(means, key=lambda group: abs(means[group] - self._previous))
        distance = abs(means[nearest] - self._previous)
        rivals = (mean for group, mean in means.items() if not set(group) & set(nearest))
        # Two sensors that drift apart are equally far from their own last mean: that decides nothing.
        clear = all(abs(mean - self._previous) > 2 * distance for mean in rivals)
        return list(nearest) if clear and self._agree(means[nearest], self._previous) else []

    def _is_decided(self, voters: list[int], good: list[int], readings: list[float]) -> bool:
        """A lone sensor that stayed put may be frozen, so it takes half of the seats to retire another."""
        if not good or len(good) == len(voters):
            return bool(good)
        spares = (n for n, out in enumerate(self.out) if not out and n not in voters)
        backers = len(good) + sum(self._agree(readings[spare], readings[good[0]]) for spare in spares)
        return 2 * backers >= min(self._spec.active, self.out.count(False))

    def _retire_outvoted(
        self, row: int, now: float, voters: list[int], good: list[int], readings: list[float]
    ) -> bool:
        since = {sensor: self._outvoted_since.get(sensor, now) for sensor in voters if sensor not in good}
        due = [sensor for sensor in since if now - since[sensor] >= self._spec.confirm_s - TIME_SLACK_S]
        self._outvoted_since = {sensor: start for sensor, start in since.items() if sensor not in due}
        for sensor in due:
            others = ", ".join(
                f"{self._named(self.sensors[other])} = {readings[other]:.6g}" for other in good
            )
            self._fail(
                row, sensor, "outvoted", f"it read {readings[sensor]:.6g}{self._unit} against {others}"
            )
        return bool(due)

    def _watch_split(self, row: int, now: float, voters: list[int], decided: bool) -> None:
        if decided:
            self._split_since = math.nan
            self._warn(row, None)
        elif voters:
            self._outvoted_since = {}
            if math.isnan(self._split_since):
                self._split_since = now
            if now - self._split_since >= self._spec.confirm_s - TIME_SLACK_S:
                names = self._named(*(self.sensors[sensor] for sensor in voters))
                self._warn(row, f"The sensors of {self.output} disagree with no majority: {names}.")
