"""Results that are stored once and never lost. Their `data` is plain JSON."""

from dataclasses import dataclass, field
from typing import Any, Literal

from .clock import iso
from .verdicts import Verdict

PRIORITIES = ("low", "medium", "high", "critical")


@dataclass(frozen=True, slots=True)
class Event:
    time: float
    kind: str
    subject: str
    """The tag, device, loop or unit that it is about."""
    message: str
    data: dict[str, Any] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        own = {"time": iso(self.time), "kind": self.kind, "subject": self.subject, "message": self.message}
        return {**own, **self.data, **own}


@dataclass(frozen=True, slots=True)
class AlarmChange:
    """One step in an alarm's life. The newest for each key is that alarm's present state."""

    time: float
    key: str
    change: str
    state: str
    source: str
    subject: str
    priority: str
    message: str
    who: str = ""
    comment: str = ""
    data: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class AuditEntry:
    time: float
    who: str
    action: str
    subject: str
    data: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Closure:
    """An operator's last word on a diagnosis. The newest for each verdict counts."""

    time: float
    verdict_id: str
    outcome: Literal["confirmed", "wrong"]
    who: str
    cause: str = ""
    repair: str = ""
    repaired_at: float | None = None


@dataclass(frozen=True, slots=True)
class SavedState:
    """A named value that outlives a restart, such as the sensors that are out. None forgets it."""

    key: str
    value: Any


Record = Event | Verdict | AlarmChange | AuditEntry | Closure | SavedState
