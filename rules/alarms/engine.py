"""From scans, verdicts and the plant's status to changes of alarms. No I/O, and time is passed in."""

import math
from collections.abc import Iterable, Sequence, Set

from ...core.records import AlarmChange
from ...core.scans import Scans
from ...core.verdicts import Verdict
from . import conditions
from .alarm import Alarm, Condition
from .evaluator import AlarmPlan, ConditionEvaluator, PlantStatus
from .monitor import Crossing, PacedMonitor
from .registry import AlarmRegistry
from .states import Change
from .suppression import Suppression

_LOOK_EVERY_S = 1.0
_LONGEST_OVERTAKING_S = 3600.0


class AlarmEngine:
    """`records` are the stored alarms, and `verdicts` those that stand. Not thread-safe."""

    def __init__(
        self,
        plan: AlarmPlan,
        records: Iterable[AlarmChange] = (),
        verdicts: Iterable[Verdict] = (),
        *,
        fast_tags: Set[str] = frozenset(),
    ) -> None:
        self.registry = AlarmRegistry(records)
        self._plan = plan
        self._evaluator = ConditionEvaluator(plan)
        self._suppression = Suppression(
            plan.rules, plan.redundancy, plan.limits, plan.tags, plan.recovery_s, self._evaluator.is_good
        )
        self._beyond = {
            key: conditions.limit(limit, plan.tags[limit.tag])
            for key, alarm in self.registry.open.items()
            if alarm.active and (limit := plan.limits.get(key))
        }
        self._monitor = PacedMonitor(plan.limits, plan.tags, self._beyond, fast_tags)
        self._status: PlantStatus | None = None
        self._looked_at = -math.inf
        self._time = max((alarm.changed_at for alarm in self.registry.open.values()), default=0.0)
        for verdict in verdicts:
            self._evaluator.hear(verdict)

    def process(self, scans: Scans, verdicts: Sequence[Verdict], status: PlantStatus) -> list[AlarmChange]:
        """`status` is that of the last row. Limits and verdicts take effect at their own rows."""
        quality = scans.quality[-1]
        scans, crossings = self._monitor.process(scans)
        last = len(scans) - 1
        news: dict[int, list[Crossing | Verdict]] = {}
        for crossing in crossings:
            news.setdefault(crossing.row, []).append(crossing)
        row = 0
        for verdict in verdicts:
            row = max(row, min(int(scans.time.searchsorted(verdict.since)), last))
            news.setdefault(row, []).append(verdict)
        if not news and status == self._status and scans.clock[last] - self._looked_at < _LOOK_EVERY_S:
            return []
        changes: list[AlarmChange] = []
        for row in sorted({*news, last}):
            for item in news.get(row, ()):
                self._take(item)
            time, clock = self._ordered(float(scans.time[row])), float(scans.clock[row])
            if row == last:
                self._evaluator.look(clock, quality, status, self.registry.open)
                self._status, self._looked_at = status, clock
            evaluator = self._evaluator
            present = evaluator.present | self._beyond
            changes += self.registry.follow(
                time, clock, present, evaluator.undecided, self._suppression.causes, evaluator.patience_s
            )
        return changes

    def act(
        self,
        change: Change,
        keys: Sequence[str],
        time: float,
        who: str,
        comment: str = "",
        duration_s: float | None = None,
    ) -> list[AlarmChange]:
        """An operator's step. Raises Refused."""
        for key in keys:
            if self.registry.get(key) is None and (condition := self._foreseen(key)):
                self.registry.put(Alarm(condition, condition.priority, changed_at=time))
        time = self._ordered(time)
        return self.registry.act(change, keys, time, who, comment, duration_s and time + duration_s)

    def _foreseen(self, key: str) -> Condition | None:
        """Limits and devices can be set aside ahead of planned work, before they have ever been raised."""
        if limit := self._plan.limits.get(key):
            return conditions.limit(limit, self._plan.tags[limit.tag])
        devices = self._status.devices if self._status else ()
        lost = (conditions.lost_device(name, "", self._plan.priorities["device"]) for name in devices)
        return next((condition for condition in lost if condition.key == key), None)

    def _take(self, item: Crossing | Verdict) -> None:
        if isinstance(item, Verdict):
            self._evaluator.hear(item)
        elif item.active:
            self._beyond[item.limit.key] = conditions.limit(item.limit, self._plan.tags[item.limit.tag])
        else:
            del self._beyond[item.limit.key]

    def _ordered(self, time: float) -> float:
        """A scan may be stamped before an operator's step and arrive after it. The log keeps its order."""
        # A far later time is from a wrong clock, and must not stamp every step after it.
        if not time < self._time < time + _LONGEST_OVERTAKING_S:
            self._time = time
        return self._time
