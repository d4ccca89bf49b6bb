"""The alarms of the running service: follows the runtime, stores each change, takes operators' steps."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...core.problems import Refused
from ...core.records import AlarmChange, AuditEntry
from ...core.verdicts import Verdict
from ...db.errors import DatabaseUnavailable
from ...rules.alarms.alarm import Alarm, AlarmSummary, urgency
from ...rules.alarms.registry import AlarmRegistry
from ...rules.alarms.states import AlarmState, Change, calls_operator
from ..outputs.notice_queue import NoticeQueue
from ..runtime.alarm_inputs import plant_status
from .health import HealthWatch

if TYPE_CHECKING:
    from ..runtime.diagnosis import InForce
    from ..runtime.live import Update
    from ..runtime.runtime import Runtime

log = logging.getLogger(__name__)

_STALE_AFTER_S = 10.0
_MIRROR_EVERY_S = 2.0
_MOST_LOGGED_AT_ONCE = 20


class Outcome(NamedTuple):
    alarms: list[Alarm]
    stored: bool
    """False while the disk refuses it: the step holds, but a crash would undo it."""


class AlarmService:
    """Runs the pipeline's alarm stage on each update of the runtime, and stores every change. Thread-safe.

    Only the leading node raises alarms; a standby shows what the leader has stored.
    """

    def __init__(self, runtime: Runtime) -> None:
        self.revision = 0
        self._runtime = runtime
        settings = runtime.plant.settings
        self.notices = NoticeQueue(runtime.plant.name, settings.notify.targets, runtime.store.commit)
        self._health = HealthWatch(settings.alarms.priorities.service)
        self._lock = threading.Lock()
        self._shown: list[Alarm] = []
        self._calls: list[tuple[Alarm, float]] = []
        self._summary = AlarmSummary.of(())
        self._followed_at = self._mirror_due = -math.inf
        standing = runtime.diagnosis(evidence=False) if runtime.live().scanning else []
        self._verdicts: dict[str, Verdict] = {verdict.unit: verdict for verdict in standing}
        self._resume(runtime.in_force)
        runtime.listen(self._follow)

    def alarms(self) -> list[Alarm]:
        """Every alarm that is not normal, the most urgent first."""
        return self._shown

    def summary(self) -> AlarmSummary:
        return self._summary

    def calls(self) -> list[tuple[Alarm, float]]:
        """The unacknowledged alarms, the most urgent first, each with when it last called the operator."""
        return self._calls

    def is_current(self) -> bool:
        """False if the list is not being kept up, so that an empty one proves nothing."""
        return time.monotonic() - self._followed_at < _STALE_AFTER_S

    def is_leading(self) -> bool:
        """Whether this node leads, and has taken up the alarms and notices that another may have left."""
        return self._runtime.leadership.leading and self._in_force is self._runtime.in_force

    def acknowledge(self, keys: Sequence[str], who: str, comment: str = "") -> Outcome:
        return self._act("acknowledge", Change.ACKNOWLEDGED, keys, who, comment)

    def comment(self, keys: Sequence[str], who: str, comment: str) -> Outcome:
        return self._act("comment", Change.COMMENTED, keys, who, comment)

    def shelve(self, keys: Sequence[str], who: str, reason: str, duration_s: float) -> Outcome:
        longest = self._runtime.plant.settings.alarms.max_shelve_s
        if not 0 < duration_s <= longest:
            raise Refused(
                f"An alarm can be shelved for at most {longest:.0f} s. "
                "For longer, an engineer takes it out of service."
            )
        return self._act("shelve", Change.SHELVED, keys, who, reason, duration_s)

    def unshelve(self, keys: Sequence[str], who: str, comment: str = "") -> Outcome:
        return self._act("unshelve", Change.UNSHELVED, keys, who, comment)

    def take_out_of_service(self, keys: Sequence[str], who: str, reason: str) -> Outcome:
        return self._act("out_of_service", Change.OUT_OF_SERVICE, keys, who, reason)

    def put_in_service(self, keys: Sequence[str], who: str, comment: str = "") -> Outcome:
        return self._act("in_service", Change.IN_SERVICE, keys, who, comment)

    def _act(
        self,
        action: str,
        change: Change,
        keys: Sequence[str],
        who: str,
        comment: str,
        duration_s: float | None = None,
    ) -> Outcome:
        with self._lock:
            self._runtime.leadership.require()
            self._catch_up()
            changes = self._engine.act(change, keys, self._runtime.clock.now(), who, comment, duration_s)
            details = {
                name: value for name, value in (("comment", comment), ("duration_s", duration_s)) if value
            }
            audit = [AuditEntry(one.time, who, f"alarm.{action}", one.key, details) for one in changes]
            stored = self._store(changes, audit)
            return Outcome(list(filter(None, map(self._engine.registry.get, dict.fromkeys(keys)))), stored)

    def _catch_up(self) -> None:
        if (in_force := self._runtime.in_force) is not self._in_force:
            self._resume(in_force)

    def _resume(self, in_force: InForce) -> None:
        """At the start, after a change of tables, and after a takeover from another node."""
        store, pipeline = self._runtime.store, in_force.pipeline
        self._plant = pipeline.plant
        self._engine = pipeline.resume_alarms(store.current_alarms(), self._verdicts.values())
        self.notices.load(store.recall)
        self._show(self._engine.registry.open.values())
        self._in_force = in_force

    def _follow(self, update: Update) -> None:
        store_health, lease_note = self._runtime.store.health(), self._runtime.leadership.note
        with self._lock:
            self._catch_up()
            self._verdicts.update((verdict.unit, verdict) for verdict in update.verdicts)
            if not update.live.leading:
                self._start_mirror()
                return
            now, live = time.monotonic(), update.live
            service = self._health.conditions(
                now, live.scanning, store_health, update.events, self.notices.status(), lease_note
            )
            service |= self._health.rules(now, self._runtime.rules_notes)
            status = plant_status(self._plant, live, service)
            self._store(self._in_force.pipeline.raise_alarms(update.scans, update.verdicts, status))
            self._followed_at = now

    def _store(self, changes: Sequence[AlarmChange], audit: Sequence[AuditEntry] = ()) -> bool:
        if not changes:
            return True
        with self.notices.adding(changes) as queued:
            stored = self._runtime.store.commit([*changes, *audit, *queued])
        calling = [one for one in changes if calls_operator(one.change, one.state)]
        self._show(self._engine.registry.open.values(), calling)
        for change in calling[:_MOST_LOGGED_AT_ONCE]:
            log.info("Alarm: %s", change.message, extra={"alarm": change.key, "priority": change.priority})
        return stored

    def _show(self, alarms: Iterable[Alarm], calling: Sequence[AlarmChange] = ()) -> None:
        self._shown = sorted(alarms, key=urgency)
        called = {alarm.key: at for alarm, at in self._calls} | {one.key: one.time for one in calling}
        waiting = (alarm for alarm in self._shown if alarm.state == AlarmState.UNACKNOWLEDGED)
        self._calls = [(alarm, called.get(alarm.key, alarm.changed_at)) for alarm in waiting]
        self._summary = AlarmSummary.of(self._shown)
        self.revision += 1

    def _start_mirror(self) -> None:
        if time.monotonic() >= self._mirror_due:
            self._mirror_due = math.inf
            threading.Thread(target=self._mirror, name="alarm-mirror", daemon=True).start()

    def _mirror(self) -> None:
        try:
            reader = self._runtime.store.reader
            alarms = sorted(AlarmRegistry(reader.alarms()).open.values(), key=urgency)
            is_led = any(
                node.leading and node.alive and node.plant == self._plant.name for node in reader.nodes()
            )
            with self._lock:
                if not self._runtime.live().leading:
                    self._followed_at = time.monotonic() if is_led else -math.inf
                    if alarms != self._shown:
                        self._show(alarms)
        except DatabaseUnavailable:
            log.debug("The leader's alarms cannot be read.")
        finally:
            self._mirror_due = time.monotonic() + _MIRROR_EVERY_S
