"""An alarm, the condition behind it, and the form in which it is stored."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, cast

from ...core.clock import iso
from ...core.records import PRIORITIES, AlarmChange
from .states import STANDING, AlarmState, Change

Source = Literal["diagnosis", "sensor", "limit", "device", "loop", "service"]


_LONGEST_KEY = 200


def key_of(*parts: str) -> str:
    """Short enough to be stored as it is, or the alarm would not be recognised after a restart."""
    key = ":".join(parts)
    if len(key) <= _LONGEST_KEY:
        return key
    return f"{key[: _LONGEST_KEY - 17]}#{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def rank(priority: str) -> int:
    return PRIORITIES.index(priority)


@dataclass(frozen=True, slots=True)
class Condition:
    """Something that is wrong."""

    key: str
    source: Source
    kind: str
    subject: str
    priority: str
    message: str
    action: str = ""
    tags: tuple[str, ...] = ()
    components: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()
    verdict_id: str = ""
    onset: float | None = None
    """When the trouble began, if that is known to be before the alarm."""


class Comment(NamedTuple):
    time: float
    who: str
    text: str


@dataclass(frozen=True, slots=True)
class Alarm:
    """One alarm: its condition, and its ISA-18.2 state. `record` and `restore` carry it over a restart."""

    condition: Condition
    priority: str
    """Its own, or the highest among the alarms that it has gathered."""
    state: AlarmState = AlarmState.NORMAL
    active: bool = False
    changed_at: float = 0.0
    raised_at: float | None = None
    returned_at: float | None = None
    acknowledged_at: float | None = None
    acknowledged_by: str = ""
    shelved_until: float | None = None
    reason: str = ""
    """Why it is shelved or out of service."""
    gathered_by: str = ""
    comments: tuple[Comment, ...] = ()
    """The last few. The log has them all."""

    @property
    def key(self) -> str:
        return self.condition.key

    @property
    def standing(self) -> bool:
        return self.state in STANDING

    @property
    def needs_acknowledging(self) -> bool:
        return self.state in (AlarmState.UNACKNOWLEDGED, AlarmState.RETURNED_UNACKNOWLEDGED)

    def to_json(self) -> dict[str, Any]:
        condition = self.condition
        return {
            "key": condition.key,
            "source": condition.source,
            "kind": condition.kind,
            "subject": condition.subject,
            "priority": self.priority,
            "state": self.state.value,
            "active": self.active,
            "message": condition.message,
            "action": condition.action,
            "tags": list(condition.tags),
            "components": list(condition.components),
            "faults": list(condition.faults),
            "verdict_id": condition.verdict_id or None,
            "changed_at": iso(self.changed_at),
            **{name: None if (time := getattr(self, name)) is None else iso(time) for name in _TIMES},
            "acknowledged_by": self.acknowledged_by or None,
            "reason": self.reason or None,
            "gathered_by": self.gathered_by or None,
            "comments": [{"time": iso(time), "who": who, "text": text} for time, who, text in self.comments],
        }

    def record(self, change: Change, who: str = "", comment: str = "") -> AlarmChange:
        """A line of the log, from which `restore` rebuilds the whole alarm."""
        condition = self.condition
        data = {
            "active": self.active,
            "own_priority": condition.priority,
            "comments": [list(one) for one in self.comments],
            **{name: getattr(condition, name) for name in _CONDITION_VALUES},
            **{name: getattr(self, name) for name in (*_TIMES, *_TEXTS)},
            **{name: list(getattr(condition, name)) for name in _CONDITION_LISTS},
        }
        return AlarmChange(
            time=self.changed_at,
            key=condition.key,
            change=change.value,
            state=self.state.value,
            source=condition.source,
            subject=condition.subject,
            priority=self.priority,
            message=condition.message,
            who=who,
            comment=comment,
            data={name: value for name, value in data.items() if value not in (None, "", [])},
        )

    @classmethod
    def restore(cls, record: AlarmChange) -> "Alarm":
        data = record.data
        facts: dict[str, Any] = {"kind": ""} | {
            name: data[name] for name in _CONDITION_VALUES if name in data
        }
        facts |= {name: tuple(data.get(name, ())) for name in _CONDITION_LISTS}
        condition = Condition(
            key=record.key,
            source=cast(Source, record.source),
            subject=record.subject,
            priority=data.get("own_priority", record.priority),
            message=record.message,
            **facts,
        )
        return cls(
            condition,
            record.priority,
            AlarmState(record.state),
            data.get("active", record.state in (AlarmState.UNACKNOWLEDGED, AlarmState.ACKNOWLEDGED)),
            record.time,
            comments=tuple(Comment(*one) for one in data.get("comments", ())),
            **{name: data[name] for name in (*_TIMES, *_TEXTS) if name in data},
        )


_TIMES = ("raised_at", "returned_at", "acknowledged_at", "shelved_until")
_TEXTS = ("acknowledged_by", "reason", "gathered_by")
_CONDITION_VALUES = ("kind", "action", "verdict_id", "onset")
_CONDITION_LISTS = ("faults", "components", "tags")


def urgency(alarm: Alarm) -> tuple[bool, bool, int, bool, float, str]:
    """The order of the operator's list: present trouble first, then by priority, unseen and newest."""
    return (
        not alarm.standing,
        not alarm.active,
        -rank(alarm.priority),
        not alarm.needs_acknowledging,
        -(alarm.raised_at or 0.0),
        alarm.key,
    )


@dataclass(frozen=True, slots=True)
class AlarmSummary:
    standing: int
    unacknowledged: int
    shelved: int
    suppressed: int
    out_of_service: int
    highest: str | None
    """The highest priority on the operator's list."""
    by_priority: dict[str, int]

    @classmethod
    def of(cls, alarms: Iterable[Alarm]) -> "AlarmSummary":
        states = dict.fromkeys(AlarmState, 0)
        by_priority: dict[str, int] = dict.fromkeys(PRIORITIES, 0)
        for alarm in alarms:
            states[alarm.state] += 1
            by_priority[alarm.priority] += alarm.standing
        return cls(
            standing=sum(by_priority.values()),
            unacknowledged=states[AlarmState.UNACKNOWLEDGED] + states[AlarmState.RETURNED_UNACKNOWLEDGED],
            shelved=states[AlarmState.SHELVED],
            suppressed=states[AlarmState.SUPPRESSED],
            out_of_service=states[AlarmState.OUT_OF_SERVICE],
            highest=next((name for name in reversed(PRIORITIES) if by_priority[name]), None),
            by_priority=by_priority,
        )
