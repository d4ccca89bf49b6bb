"""The service's own troubles, as alarm conditions."""

from collections.abc import Mapping, Sequence

from ...core.records import Event
from ...db.errors import DatabaseUnavailable
from ...db.store import StoreHealth
from ...rules.alarms.alarm import Condition
from ..outputs.notice_queue import TargetStatus, alarm_key

_FIRST_SCAN_S = 30.0
_HICCUP_S = 3.0
_RULES_WAIT_S = {"partner": 60.0}
"""Time to make the same change on the other node."""


class HealthWatch:
    def __init__(self, priority: str) -> None:
        self._priority = priority
        self._since: dict[str, float] = {}
        self._rules_since: dict[str, float] = {}
        self._has_scanned = False
        self._dropped = 0

    def conditions(
        self,
        now: float,
        scanning: bool,
        store: StoreHealth,
        events: Sequence[Event],
        targets: Sequence[TargetStatus],
        lease_note: str = "",
    ) -> dict[str, Condition | None]:
        """`now` is in steady wall seconds. None marks a trouble that is too young to judge."""
        found: dict[str, Condition | None] = {}
        since: dict[str, float] = {}

        def note(kind: str, message: str, action: str, after_s: float = 0.0) -> None:
            key = f"service:{kind}"
            since[key] = self._since.get(key, now)
            condition = Condition(key, "service", kind, "service", self._priority, message, action)
            found[key] = condition if now - since[key] >= after_s else None

        self._has_scanned |= scanning
        if not scanning:
            message = "The scan process is silent: nothing is read, diagnosed or controlled"
            action = "It is restarted by itself. If this stands, see the service's log."
            note("scan", message, action, 0.0 if self._has_scanned else _FIRST_SCAN_S)
        if not store.database_ok:
            failure = store.database_failure or DatabaseUnavailable
            note("database", failure.summary, failure.remedy, _HICCUP_S)
        if store.disk_failure:
            note("disk", store.disk_failure, "See the service's log. A moved folder needs a restart.")
        elif not store.disk_ok:
            note("disk", "The disk is full or nearly full", "Free some space, or history will have gaps.")
        elif store.shedding:
            note("history", "Samples are not being stored", "Check the database and spool_mb.", _HICCUP_S)
        if store.clock_lead_s:
            action = "Correct the clock. If it is right, set trust_clock = true in [history] and restart."
            note("time_stamps", "Time stamps are ahead of the computer's clock", action)
        if lease_note:
            note("lease", lease_note.rstrip("."), "The PLCs keep their loops meanwhile.", _HICCUP_S)
        # These two are over at once, and stay on the list until they are acknowledged.
        dropped, self._dropped = self._dropped, store.lost + store.rejected
        if self._dropped > dropped:
            note("results", "Some results could not be stored", "See the service's log.")
        for event in events:
            if event.kind == "clock_step":
                note("clock", event.message.rstrip("."), "Check the computer's time source.")
        self._since = since
        return found | dict(_failing(target) for target in targets if target.failing is not False)

    def rules(self, now: float, notes: Mapping[str, str]) -> dict[str, Condition | None]:
        """The workbench's troubles, by kind."""
        self._rules_since = {kind: self._rules_since.get(kind, now) for kind in notes}
        found: dict[str, Condition | None] = {}
        for kind, note in notes.items():
            key, action = f"service:rules.{kind}", "An engineer must look at the Workbench page."
            condition = Condition(key, "service", "rules", "service", "medium", note.rstrip("."), action)
            found[key] = condition if now - self._rules_since[kind] >= _RULES_WAIT_S.get(kind, 0) else None
        return found


def _failing(target: TargetStatus) -> tuple[str, Condition | None]:
    key = alarm_key(target.target)
    if not target.failing:
        return key, None
    message = f"Notices are not reaching {target.target}: {target.last_error}"
    action = "Tell those who rely on them. Check the receiver and its settings."
    return key, Condition(key, "service", "notify", target.target, "medium", message, action)
