"""What the diagnosis concludes about a unit, and why."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from .scans import Floats


class State(StrEnum):
    NORMAL = "normal"
    TRANSIENT = "transient"
    FAULT = "fault"
    UNKNOWN = "unknown"
    NO_DATA = "no_data"


@dataclass(slots=True, unsafe_hash=True)
class SymptomReading:
    """Never changed. It is not frozen only because that makes it four times as slow to create."""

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
    nominal: float | None = None
    """The value expected now."""
    description: str = ""
    unit: str = ""
    instrument: str = ""
    """The component of its tag, if it measures just one."""


@dataclass(frozen=True, eq=False)
class ReadingColumns(Sequence[SymptomReading]):
    """A unit's readings, which become objects only when they are read. A thousand units may fail together."""

    texts: Sequence[Sequence[Any]]
    """A row each for symptom, kind, tags, description, unit and instrument."""
    numbers: Floats
    """A row each for value, low, high, min, max and nominal. NaN stands for None."""
    levels: Sequence[str | None]
    steady: Sequence[bool]

    def of(self, columns: list[int]) -> "ReadingColumns":
        def cut(row: Sequence[Any]) -> list[Any]:
            return [row[at] for at in columns]

        texts = list(map(cut, self.texts))
        return ReadingColumns(texts, self.numbers[:, columns], cut(self.levels), cut(self.steady))

    @cached_property
    def _readings(self) -> tuple[SymptomReading, ...]:
        name, kind, tags, *words = self.texts
        numbers = self.numbers.astype(object)
        numbers[~np.isfinite(self.numbers)] = None
        value, low, high, least, most, nominal = numbers.tolist()
        cells = (name, kind, value, self.levels, low, high, least, most, self.steady, tags, nominal)
        return tuple(map(SymptomReading, *cells, *words))

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, index: Any) -> Any:
        return self._readings[index]

    def __iter__(self) -> Iterator[SymptomReading]:
        return iter(self._readings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._readings == tuple(other)

    def __hash__(self) -> int:
        return hash(self._readings)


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
    symptoms: Sequence[SymptomReading] = ()
    nearest: tuple[NearRow, ...] = ()
    """The closest rows of the fault table, other than those that the verdict names."""


@dataclass(frozen=True, slots=True)
class Finding:
    """One failure. A unit has several when independent faults stand together."""

    name: str
    """Stays the same while the failure becomes better known. Empty if nothing can be named."""
    faults: tuple[str, ...] = ()
    """The part's own name, until the fault table gives its exact fault. Several cannot be told apart."""
    components: tuple[str, ...] = ()
    priority: str = ""
    description: str = ""
    why: str = ""
    """The evidence, in sentences."""
    action: str = ""
    onset: float | None = None
    symptoms: tuple[str, ...] = ()
    """Those on which it rests."""
    consequences: tuple[str, ...] = ()
    """The upsets that it causes elsewhere, in sentences."""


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
    findings: tuple[Finding, ...] = ()
    """The earliest first."""
    set_aside: tuple[str, ...] = ()
    """Sentences on the optional rules that are not in force, and on what is lost by that."""

    @property
    def episode(self) -> tuple[object, ...]:
        """The same for all verdicts about the same failures, however well each knows them."""
        names = tuple(finding.name for finding in self.findings if finding.name)
        onset = None if self.onset is None else round(self.onset, 3)
        return self.unit, self.state, "+".join(names) or "|".join(self.faults), onset
