"""What is concluded about one control loop."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from ...core.clock import iso


class Kind(StrEnum):
    """The troubles, worst first."""

    FROZEN = "frozen"
    NOT_RESPONDING = "not_responding"
    STICTION = "stiction"
    SATURATED = "saturated"
    OSCILLATING = "oscillating"
    OFFSET = "offset"
    NOISY = "noisy"
    MANUAL = "manual"

    @property
    def is_urgent(self) -> bool:
        """The loop has lost control, and nothing else tells the operator."""
        return self in (Kind.FROZEN, Kind.NOT_RESPONDING)

    @property
    def title(self) -> str:  # pyright: ignore[reportIncompatibleMethodOverride]
        return _TITLES[self]

    @property
    def rank(self) -> int:
        return list(Kind).index(self)


_TITLES = {
    Kind.FROZEN: "frozen sensor",
    Kind.NOT_RESPONDING: "not responding",
    Kind.STICTION: "sticking valve",
    Kind.SATURATED: "saturated",
    Kind.OSCILLATING: "oscillating",
    Kind.OFFSET: "lasting offset",
    Kind.NOISY: "noisy sensor",
    Kind.MANUAL: "left in manual",
}

Span = tuple[float, float]


@dataclass(frozen=True, slots=True)
class LoopFinding:
    kind: Kind
    spans: tuple[Span, ...]
    """When it was seen, in order."""
    explanation: str
    action: str
    sizes: dict[str, float] = field(default_factory=dict)
    """The numbers in the explanation, such as `period_s` or `band`."""

    @property
    def start(self) -> float:
        return self.spans[0][0]

    @property
    def end(self) -> float:
        return self.spans[-1][1]

    @property
    def duration_s(self) -> float:
        return sum(end - start for start, end in self.spans)

    def overlaps(self, other: "LoopFinding") -> bool:
        return any(a < d and c < b for a, b in self.spans for c, d in other.spans)

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": self.kind.value,
            "title": self.kind.title,
            "urgent": self.kind.is_urgent,
            "start": iso(self.start),
            "end": iso(self.end),
            "explanation": self.explanation,
            "action": self.action,
            "duration_s": round(self.duration_s, 3),
            **{name: rounded(size) for name, size in self.sizes.items()},
        }


@dataclass(frozen=True, slots=True)
class Abstention:
    """A question that the data cannot answer."""

    reason: str
    """A word for programs, such as too_slow or compressed."""
    explanation: str

    def to_json(self) -> dict[str, str]:
        return {"reason": self.reason, "explanation": self.explanation}


STATES = ("trouble", "no_data", "undetermined", "healthy")
"""Worst first."""


@dataclass(frozen=True, slots=True)
class Assessment:
    loop: str
    type: str
    findings: tuple[LoopFinding, ...]
    """Worst first."""
    abstentions: tuple[Abstention, ...]
    figures: dict[str, float | None]

    @property
    def state(self) -> str:
        reasons = {abstention.reason for abstention in self.abstentions}
        if self.findings:
            return "trouble"
        if "no_data" in reasons:
            return "no_data"
        # A calm level loop is healthy, whatever its valve might do if it were not.
        return "undetermined" if reasons - {"level_loop", "no_setpoint"} else "healthy"

    @property
    def order(self) -> tuple[Any, ...]:
        """Sorts worst first: by the worst finding, and then by how long it lasted."""
        worst = [(finding.kind.rank, -finding.duration_s) for finding in self.findings[:1]]
        return STATES.index(self.state), worst, -len(self.findings), self.loop

    def finding(self, kind: Kind) -> LoopFinding | None:
        return next((finding for finding in self.findings if finding.kind == kind), None)

    def to_json(self) -> dict[str, Any]:
        return {
            "loop": self.loop,
            "type": self.type,
            "state": self.state,
            "findings": [finding.to_json() for finding in self.findings],
            "abstentions": [abstention.to_json() for abstention in self.abstentions],
            "figures": {name: rounded(value) for name, value in self.figures.items()},
        }


def rounded(value: float | None) -> float | None:
    return float(f"{value:.5g}") if value is not None and math.isfinite(value) else None


def number_text(value: float, digits: int = 3) -> str:
    """Without an exponent for the sizes that plants have."""
    return f"{value:,.0f}" if 10**digits - 1 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def length_text(seconds: float) -> str:
    for unit, size, least in (("days", 86_400, 2), ("h", 3600, 2), ("min", 60, 3)):
        if seconds >= least * size:
            return f"{number_text(round(seconds / size, 1))} {unit}"
    return f"{number_text(seconds)} s"
