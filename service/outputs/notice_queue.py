"""Notices that wait to be sent. They are stored in the same step as the alarm change they tell of."""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from ...core.clock import iso
from ...core.records import AlarmChange, Event, Record, SavedState
from ...rules.alarms.alarm import Alarm, rank
from ...rules.alarms.states import SET_ASIDE, Change, calls_operator
from ..config.alarm_settings import Target

MOST_QUEUED = 10_000
FAILURES_BEFORE_ALARM = 3

Notice = dict[str, Any]

_TOPICS = {
    Change.ACKNOWLEDGED: "acknowledged",
    Change.SHELVED: "shelved",
    Change.UNSHELVED: "shelved",
    Change.GATHERED: "gathered",
    Change.RELEASED: "gathered",
    Change.OUT_OF_SERVICE: "out_of_service",
    Change.IN_SERVICE: "out_of_service",
    Change.COMMENTED: "commented",
}


def alarm_key(target: str) -> str:
    return f"service:notify.{target}"


def wants(target: Target, change: AlarmChange) -> bool:
    topics = {_TOPICS.get(Change(change.change))}
    if calls_operator(change.change, change.state):
        topics.add("raised")
    elif change.change == Change.RETURNED and change.state not in SET_ASIDE:
        topics.add("returned")
    elif change.change == Change.RAISED and change.state == "suppressed":
        topics.add("gathered")
    return rank(change.priority) >= rank(target.min_priority) and not topics.isdisjoint(target.on)


@dataclass(frozen=True, slots=True)
class TargetStatus:
    target: str
    queued: int
    sent: int
    failures: int
    """In a row."""
    failing_since: float | None
    last_error: str | None

    @property
    def failing(self) -> bool | None:
        """None until the first attempts have told."""
        if self.failures >= FAILURES_BEFORE_ALARM:
            return True
        return False if self.sent and not self.failures else None


@dataclass
class _Queue:
    first: int = 0
    notices: deque[Notice] = field(default_factory=deque)
    sent: int = 0
    failures: int = 0
    failing_since: float | None = None
    last_error: str | None = None


class NoticeQueue:
    """Each target has a ring of memories, `notify/<target>/<slot>`, and one that holds its two ends."""

    def __init__(
        self, plant: str, targets: Mapping[str, Target], commit: Callable[[Sequence[Record]], bool]
    ) -> None:
        self._plant = plant
        self._targets = targets
        self._commit = commit
        self._lock = threading.Lock()
        self._queues = {name: _Queue() for name in targets}

    def load(self, recall: Callable[[str], Any]) -> None:
        """Take up the stored queues, which another node may have left."""
        with self._lock:
            for name, queue in self._queues.items():
                queue.first, end = recall(f"notify/{name}") or (0, 0)
                stored = (recall(_slot(name, number)) for number in range(queue.first, end))
                queue.notices = deque(notice or {} for notice in stored)

    @contextmanager
    def adding(self, changes: Sequence[AlarmChange]) -> Iterator[list[Record]]:
        """Queue the changes' notices. Commit the records that this gives before leaving the block."""
        with self._lock:
            records: list[Record] = []
            for name, queue in self._queues.items():
                target = self._targets[name]
                fresh = [
                    self._notice(one) for one in changes if wants(target, one) and one.key != alarm_key(name)
                ]
                if not fresh:
                    continue
                numbered = list(enumerate(fresh, queue.first + len(queue.notices)))[-MOST_QUEUED:]
                records += (SavedState(_slot(name, number), notice) for number, notice in numbered)
                queue.notices.extend(fresh)
                if excess := max(0, len(queue.notices) - MOST_QUEUED):
                    _pop(queue, excess)
                    message = f"The queue for {name} is full, so its {excess} oldest notices were dropped."
                    records.append(
                        Event(changes[-1].time, "notice_dropped", name, message, {"count": excess})
                    )
                records.append(_ends(name, queue))
            yield records

    def _notice(self, change: AlarmChange) -> Notice:
        alarm = Alarm.restore(change).to_json()
        del alarm["comments"]
        return {
            "id": uuid.uuid4().hex,
            "plant": self._plant,
            "time": iso(change.time),
            "change": change.change,
            "who": change.who or None,
            "comment": change.comment or None,
            "alarm": alarm,
        }

    def peek(self, name: str, most: int) -> tuple[int, list[Notice]]:
        """The oldest notices, and the number to give `done` when they are off."""
        with self._lock:
            queue = self._queues[name]
            while queue.notices and not queue.notices[0]:
                _pop(queue, 1)
            notices = list(islice(queue.notices, most))
            return queue.first + len(notices), [notice for notice in notices if notice]

    def done(self, name: str, end: int, time: float, rejection: str | None = None) -> None:
        with self._lock:
            queue = self._queues[name]
            count = min(end - queue.first, len(queue.notices))
            if count <= 0:
                return
            records: list[Record] = [SavedState(_slot(name, queue.first + n), None) for n in range(count)]
            if rejection is None:
                queue.sent += count
                queue.failures, queue.failing_since, queue.last_error = 0, None, None
            else:
                _note_failure(queue, time, rejection)
                queue.failures = max(queue.failures, FAILURES_BEFORE_ALARM)
                message = f"{name} rejected a notice, which is not sent again: {rejection}"
                records.append(Event(time, "notice_dropped", name, message, {"count": count}))
            _pop(queue, count)
            if not queue.notices:
                queue.first = 0
            self._commit([*records, _ends(name, queue)])

    def failed(self, name: str, time: float, error: str) -> int:
        """Returns how many attempts in a row have failed."""
        with self._lock:
            _note_failure(self._queues[name], time, error)
            return self._queues[name].failures

    def status(self) -> list[TargetStatus]:
        with self._lock:
            return [
                TargetStatus(
                    name, len(one.notices), one.sent, one.failures, one.failing_since, one.last_error
                )
                for name, one in self._queues.items()
            ]


def _slot(name: str, number: int) -> str:
    return f"notify/{name}/{number % MOST_QUEUED}"


def _ends(name: str, queue: _Queue) -> SavedState:
    return SavedState(f"notify/{name}", [queue.first, queue.first + len(queue.notices)])


def _pop(queue: _Queue, count: int) -> None:
    for _ in range(count):
        queue.notices.popleft()
    queue.first += count


def _note_failure(queue: _Queue, time: float, error: str) -> None:
    queue.failures += 1
    queue.failing_since = queue.failing_since or time
    queue.last_error = error
