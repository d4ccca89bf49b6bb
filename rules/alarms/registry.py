"""Every alarm's state, moved through the table by conditions and by operators."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...core.clock import FAR_S
from ...core.problems import Refused
from ...core.records import AlarmChange
from .alarm import Alarm, Comment, Condition, rank
from .states import AlarmState, Change, Situation, next_state

KEPT_COMMENTS = 5

FindCauses = Callable[[Mapping[str, Alarm], float], dict[str, str]]
"""Given the alarms and the time, maps the key of each alarm that is explained to that of its cause."""


class AlarmRegistry:
    """All alarms, by key.

    `follow` raises and returns them as their conditions come and go. `act` applies what an operator does,
    such as acknowledging or shelving. Time is passed in to both.
    """

    def __init__(self, records: Iterable[AlarmChange] = ()) -> None:
        self.open: dict[str, Alarm] = {}
        """The alarms that are not normal."""
        self._resting: dict[str, Alarm] = {}
        self._causes: dict[str, str] = {}
        self._unexplained_since: dict[str, float] = {}
        for record in records:
            self.put(Alarm.restore(record))

    def get(self, key: str) -> Alarm | None:
        return self.open.get(key) or self._resting.get(key)

    def put(self, alarm: Alarm) -> None:
        normal = alarm.state == AlarmState.NORMAL
        (self.open if normal else self._resting).pop(alarm.key, None)
        (self._resting if normal else self.open)[alarm.key] = alarm

    def follow(
        self,
        time: float,
        clock: float,
        present: Mapping[str, Condition],
        undecided: Callable[[Condition], bool],
        find_causes: FindCauses,
        patience_s: Callable[[Condition], float],
    ) -> list[AlarmChange]:
        """Bring every alarm in line with the conditions that are `present`.

        An active alarm whose condition is not among them returns, unless that is `undecided`. A gathered
        alarm that outlasts its cause has `patience_s` to clear by itself before it calls the operator.
        """
        drafts = dict(self.open)
        for key, alarm in self.open.items():
            if alarm.active and key not in present and not undecided(alarm.condition):
                drafts[key] = replace(alarm, active=False, returned_at=time)
        for key, condition in present.items():
            alarm = drafts.get(key) or Alarm(condition, condition.priority)
            if not alarm.active:
                drafts[key] = replace(
                    alarm, condition=condition, active=True, raised_at=time, returned_at=None
                )
            elif condition is not alarm.condition and condition != alarm.condition:
                drafts[key] = replace(alarm, condition=condition)

        self._causes = find_causes(drafts, time)
        inherited: dict[str, str] = {}
        for key, cause in self._causes.items():
            if drafts[key].state not in (AlarmState.SHELVED, AlarmState.OUT_OF_SERVICE):
                inherited[cause] = max(inherited.get(cause, "low"), drafts[key].condition.priority, key=rank)

        changes: list[AlarmChange] = []
        for key, draft in drafts.items():
            if draft is not self.open.get(key) or key in inherited:
                self._follow_condition(draft, inherited.get(key, "low"), time, changes)
        self._unexplained_since = {
            key: self._unexplained_since.get(key, clock)
            for key, alarm in self.open.items()
            if alarm.state == AlarmState.SUPPRESSED and key not in self._causes
        }
        for key, alarm in list(self.open.items()):
            cause = self._causes.get(key)
            # A shelf that was begun while the clock was far ahead would never end.
            if alarm.shelved_until is not None and not alarm.changed_at - FAR_S < time < alarm.shelved_until:
                changes.append(self._step(alarm, Change.UNSHELVED, time, comment="The shelf time ran out."))
            elif cause and alarm.standing:
                changes.append(self._step(alarm, Change.GATHERED, time))
            elif alarm.state != AlarmState.SUPPRESSED:
                continue
            elif cause and cause != alarm.gathered_by:
                changes.append(self._step(alarm, Change.UPDATED, time))
            elif not cause:
                waited = clock - self._unexplained_since[key] >= patience_s(alarm.condition)
                if waited or not alarm.active or alarm.raised_at == time:
                    changes.append(self._step(alarm, Change.RELEASED, time))
        return changes

    def _follow_condition(
        self, draft: Alarm, inherited: str, time: float, changes: list[AlarmChange]
    ) -> None:
        before = self.open.get(draft.key)
        priority = max(draft.condition.priority, inherited, key=rank)
        if before is None or (draft.active and not before.active):
            change = Change.RAISED
            draft = replace(draft, priority=priority)
        elif before.active and not draft.active:
            change = Change.RETURNED
        else:
            if draft.condition.priority == before.condition.priority:
                # What it has taken from a gathered alarm stays, or it would escalate again and again.
                priority = max(priority, before.priority, key=rank)
            if draft is before and priority == before.priority:
                return
            worse = rank(priority) > rank(before.priority) or _has_spread(before.condition, draft.condition)
            change = Change.ESCALATED if worse and draft.active and draft.standing else Change.UPDATED
            draft = replace(draft, priority=priority)
        changes.append(self._step(draft, change, time))

    def act(
        self,
        change: Change,
        keys: Sequence[str],
        time: float,
        who: str,
        comment: str = "",
        until: float | None = None,
    ) -> list[AlarmChange]:
        """An operator's step, for all of the keys or for none. `until` ends a shelf."""
        alarms = [self._needed(key, change) for key in dict.fromkeys(keys)]
        if change == Change.ACKNOWLEDGED:
            # Two operators may answer the same alarm, and it may move while the list is on the screen.
            alarms = [alarm for alarm in alarms if alarm.needs_acknowledging or comment]
        changes = []
        for alarm in alarms:
            step, fields = change, {}
            if change == Change.ACKNOWLEDGED and not alarm.needs_acknowledging:
                step = Change.COMMENTED
            elif change == Change.ACKNOWLEDGED:
                fields = {"acknowledged_at": time, "acknowledged_by": who}
            elif change in (Change.SHELVED, Change.OUT_OF_SERVICE):
                fields = {"reason": comment, "shelved_until": until}
            if comment:
                fields = {
                    **fields,
                    "comments": (*alarm.comments, Comment(time, who, comment))[-KEPT_COMMENTS:],
                }
            changes.append(self._step(replace(alarm, **fields), step, time, who, comment))
        return changes

    def _needed(self, key: str, change: Change) -> Alarm:
        alarm = self.get(key)
        if alarm is None:
            raise Refused(f"There is no alarm '{key}'.")
        if change != Change.ACKNOWLEDGED and next_state(alarm.state, change, self._situation(alarm)) is None:
            state, asked = alarm.state.replace("_", " "), _ASKED[change]
            raise Refused(f"The alarm '{key}' is {state}, so it cannot be {asked}.")
        return alarm

    def _situation(self, alarm: Alarm) -> Situation:
        if not alarm.active:
            return "clear"
        return "explained" if alarm.key in self._causes else "active"

    def _step(
        self, alarm: Alarm, change: Change, time: float, who: str = "", comment: str = ""
    ) -> AlarmChange:
        state = next_state(alarm.state, change, self._situation(alarm))
        assert state is not None, (alarm.state, change)
        fields: dict[str, Any] = {"state": state, "changed_at": time, "gathered_by": ""}
        if state == AlarmState.SUPPRESSED:
            fields["gathered_by"] = self._causes.get(alarm.key, alarm.gathered_by)
        if state == AlarmState.UNACKNOWLEDGED:
            fields |= {"acknowledged_at": None, "acknowledged_by": ""}
        if state not in (AlarmState.SHELVED, AlarmState.OUT_OF_SERVICE):
            fields |= {"reason": "", "shelved_until": None}
        alarm = replace(alarm, **fields)
        self.put(alarm)
        return alarm.record(change, who, comment)


_ASKED = {
    Change.SHELVED: "shelved",
    Change.UNSHELVED: "unshelved",
    Change.OUT_OF_SERVICE: "taken out of service",
    Change.IN_SERVICE: "put back in service",
}


def _has_spread(before: Condition, now: Condition) -> bool:
    """One alarm that stands for several tags must call again for a tag that the operator has not seen."""
    return now.kind == "bad_tags" and not set(now.tags) <= set(before.tags)
