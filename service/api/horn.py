"""Which alarms are calling the operator."""

from collections.abc import Sequence
from heapq import nlargest

from ...core.records import PRIORITIES
from ...rules.alarms.alarm import Alarm
from .schemas.concerns import Horn

_MOST_CALLS = 20


def horn(calls: Sequence[tuple[Alarm, float]]) -> Horn:
    """`calls` are the unacknowledged alarms, each with when it last called."""
    last: dict[str, float] = {}
    for alarm, time in calls:
        last[alarm.priority] = max(time, last.get(alarm.priority, time))
    newest = nlargest(_MOST_CALLS, calls, key=lambda call: call[1])
    return Horn.model_validate(
        {
            "last_called": {
                priority: last[priority] for priority in reversed(PRIORITIES) if priority in last
            },
            "calls": [_call(alarm, time) for alarm, time in newest],
        }
    )


def _call(alarm: Alarm, time: float) -> dict[str, object]:
    said = {"message": alarm.condition.message, "action": alarm.condition.action}
    return {"key": alarm.key, "priority": alarm.priority, "time": time, **said}
