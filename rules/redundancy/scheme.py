"""What the schemes share: each turns several readings of one quantity into one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

TIME_SLACK_S = 1e-6
"""Sums of scan periods fall a hair short of the limit that they should meet."""


class Finding(NamedTuple):
    """An event that has a row but no time yet."""

    row: int
    kind: str
    subject: str
    message: str
    data: dict[str, Any]


def failure(row: int, tag: str, rule: str, reason: str, **data: Any) -> Finding:
    return Finding(row, "sensor_failed", tag, reason, {"rule": rule, **data})


@dataclass(frozen=True, slots=True)
class SchemeSpec:
    output: str
    sensors: tuple[str, ...]
    """The readings of the quantity itself. Only these can be retired."""
    helpers: tuple[str, ...]
    """Other tags that it reads."""
    plc_select: str = field(default="", kw_only=True)
    """The tag that tells the PLC which sensor to use."""
    plc_sensor: str = field(default="", kw_only=True)
    """The tag in which the PLC says which one it uses."""
    labels: Mapping[str, str] = field(default_factory=dict, kw_only=True, compare=False)
    """The instruments behind its tags, for messages."""
    unit: str = field(default="", kw_only=True, compare=False)
    file: str = field(default="", kw_only=True)
    row: int | None = field(default=None, kw_only=True)


class Scheme(ABC):
    """Runs row by row on plain floats, so no result depends on where blocks are cut."""

    kind: str
    state: str

    def __init__(self, spec: SchemeSpec) -> None:
        self.output = spec.output
        self.sensors = spec.sensors
        self.reads = (*spec.sensors, *spec.helpers)
        self._labels = spec.labels
        self._unit = f" {spec.unit}".rstrip()
        self.out = [False] * len(spec.sensors)
        self.in_use: tuple[str, ...] = ()
        """The sensors behind the newest output; none if it was not good."""
        self.warning = False
        self.findings: list[Finding] = []
        self._announced: tuple[str, ...] = ()

    @abstractmethod
    def run(self, first_row: int, clocks: Sequence[float], rows: Sequence[list[float]]) -> list[float]:
        """The output for each row of `reads`. NaN stands for "not good", going in and coming out."""

    def retire(self, sensor: int) -> None:
        self.out[sensor] = True

    def restore(self, sensor: int) -> None:
        self.out[sensor] = False

    def _named(self, *tags: str) -> str:
        return ", ".join(self._labels.get(tag, tag) for tag in tags)

    def _fail(self, row: int, sensor: int, rule: str, reason: str, **data: Any) -> None:
        self.retire(sensor)
        self.findings.append(failure(row, self.sensors[sensor], rule, reason, **data))

    def _use(self, row: int, sensors: tuple[str, ...]) -> None:
        """The first choice is no switch, and neither is coming back to the same sensors after an outage."""
        self.in_use = sensors
        if sensors and sensors != self._announced:
            if self._announced:
                message = (
                    f"{self.output} now comes from {self._named(*sensors)}"
                    f" in place of {self._named(*self._announced)}."
                )
                data = {"from": list(self._announced), "to": list(sensors), "state": self.state}
                self.findings.append(Finding(row, "sensor_switched", self.output, message, data))
            self._announced = sensors

    def _warn(self, row: int, reason: str | None) -> None:
        """Raise the scheme's one warning, or clear it with None."""
        if self.warning == (reason is not None):
            return
        self.warning = reason is not None
        kind = "sensor_warning" if reason else "sensor_warning_cleared"
        message = reason or f"The sensors in use for {self.output} no longer disagree."
        self.findings.append(Finding(row, kind, self.output, message, {"cause": "disagreement"}))
