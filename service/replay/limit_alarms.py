"""The limit alarms that a recording raises."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ...core.clock import iso
from ...core.records import AlarmChange
from ...rules.alarms.states import Change


@dataclass(frozen=True, slots=True)
class LimitAlarm:
    key: str
    priority: str
    message: str
    start: float
    end: float | None = None
    """None if it still stands when the recording ends."""

    def to_json(self) -> dict[str, Any]:
        span = {"start": iso(self.start), "end": None if self.end is None else iso(self.end)}
        return {**span, "key": self.key, "priority": self.priority, "message": self.message}


def limit_alarms_of(changes: Iterable[AlarmChange]) -> list[LimitAlarm]:
    alarms: list[LimitAlarm] = []
    standing: dict[str, int] = {}
    for one in changes:
        if one.change == Change.RAISED and one.key not in standing:
            standing[one.key] = len(alarms)
            alarms.append(LimitAlarm(one.key, one.priority, one.message, one.time))
        elif one.change == Change.RETURNED and (place := standing.pop(one.key, None)) is not None:
            alarms[place] = replace(alarms[place], end=one.time)
    return alarms
