"""What the diagnosis concludes about a unit, and why."""

from dataclasses import dataclass
from enum import StrEnum


class State(StrEnum):
    NORMAL = "normal"
    TRANSIENT = "transient"
    FAULT = "fault"
    UNKNOWN = "unknown"
    NO_DATA = "no_data"


@dataclass(frozen=True, slots=True)
class SymptomReading:
    symptom: str
    kind: str
    value: float | None
    level: str | None
    """None while the symptom has no data or its window is still filling."""
    low: float | None
    high: float | None
    """`low` to `high` is the band that counts as ok."""
    min: float | None = None
    max: float | None = None
    steady: bool = True
    tags: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Difference:
    symptom: str
    expected: str
    found: str


@dataclass(frozen=True, slots=True)
class NearRow:
    fault: str
    differences: tuple[Difference, ...]


@dataclass(frozen=True, slots=True)
class Evidence:
    symptoms: tuple[SymptomReading, ...] = ()
    nearest: tuple[NearRow, ...] = ()
    """The closest rows of the fault table, other than those that the verdict names."""


@dataclass(frozen=True, slots=True)
class Verdict:
    unit: str
    state: State
    since: float
    """When this state, with these faults, was announced."""
    faults: tuple[str, ...] = ()
    components: tuple[str, ...] = ()
    candidates: tuple[str, ...] = ()
    """Rows that fit but are not confirmed."""
    lost: tuple[str, ...] = ()
    """Needed tags that are not good."""
    onset: float | None = None
    """When the symptoms first left normal."""
    priority: str = ""
    explanation: str = ""
    action: str = ""
    evidence: Evidence = Evidence()
    version: str = ""
    """The version of the rule tables that gave it."""
    id: str = ""
    """Given by the service when it stores the verdict."""
