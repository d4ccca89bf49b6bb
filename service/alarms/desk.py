"""The alarms of the running service."""

from __future__ import annotations

from typing import Any

from ...rules.alarms.alarm import Alarm, AlarmSummary, urgency


class AlarmDesk:
    def __init__(self, runtime: Any) -> None:
        self.revision = 0
        self._alarms = [Alarm.restore(record) for record in runtime.store.current_alarms()]

    def alarms(self) -> list[Alarm]:
        """Every alarm that is not normal, the most urgent first."""
        return sorted((alarm for alarm in self._alarms if alarm.state != "normal"), key=urgency)

    def summary(self) -> AlarmSummary:
        return AlarmSummary.of(self._alarms)
