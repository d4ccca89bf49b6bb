"""The alarm list, arranged for the questions that stating the plant's concerns asks."""

from collections import defaultdict
from collections.abc import Sequence

from ...rules.alarms.alarm import Alarm


class AlarmIndex:
    """Make one for each version of the list, which in a flood holds thousands of limit alarms."""

    def __init__(self, alarms: Sequence[Alarm]) -> None:
        self.all = alarms
        self.active = {alarm.key: alarm for alarm in alarms if alarm.active}
        self.limits: list[Alarm] = []
        self.faults: list[Alarm] = []
        self.others: list[Alarm] = []
        """These three divide the active alarms of the operator's list, but for `no_data`."""
        self._about: dict[tuple[str, str], list[Alarm]] = defaultdict(list)
        self._gathered: dict[str, list[Alarm]] = defaultdict(list)
        for alarm in self.active.values():
            source, kind = alarm.condition.source, alarm.condition.kind
            if alarm.gathered_by:
                self._gathered[alarm.gathered_by].append(alarm)
            if source != "limit":
                self._about[source, alarm.condition.subject].append(alarm)
            if alarm.standing and (source, kind) != ("diagnosis", "no_data"):
                {"limit": self.limits, "diagnosis": self.faults}.get(source, self.others).append(alarm)

    def about(self, source: str, subject: str, kind: str | None = None) -> list[Alarm]:
        """The active ones, shelved or not."""
        return [one for one in self._about.get((source, subject), ()) if kind in (None, one.condition.kind)]

    def gathered_by(self, alarm: Alarm) -> Sequence[Alarm]:
        return self._gathered.get(alarm.key, ())

    def cause_of(self, alarm: Alarm) -> Alarm:
        return self.active.get(alarm.gathered_by, alarm)
