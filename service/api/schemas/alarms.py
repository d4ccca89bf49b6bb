"""Alarms as the API shows them."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal

from ....rules.alarms.alarm import Alarm, Source
from ....rules.alarms.states import AlarmState
from ...config.alarm_settings import Priority
from .base import CountedPage, Items, Model, Time

_MOST_GATHERED = 50


class CommentOut(Model):
    time: Time
    who: str
    text: str


class GatheredOut(Model):
    key: str
    priority: Priority
    message: str
    active: bool


class AlarmOut(Model):
    key: str
    source: Source
    kind: str
    subject: str
    """The unit, tag, device or loop that it is about."""
    priority: Priority
    state: AlarmState
    active: bool
    """Its condition is present, or is not yet known to have ended."""
    message: str
    action: str
    tags: list[str]
    components: list[str]
    faults: list[str]
    verdict_id: str | None
    changed_at: Time
    raised_at: Time | None
    returned_at: Time | None
    acknowledged_at: Time | None
    acknowledged_by: str | None
    shelved_until: Time | None
    reason: str | None
    """Why it is shelved or out of service."""
    gathered_by: str | None
    """The key of the alarm that explains it."""
    comments: list[CommentOut]
    """The last few. The log has them all."""
    gathered: list[GatheredOut]
    """The first 50 of the alarms that it explains."""
    gathered_count: int


class AlarmSummaryOut(Model):
    standing: int
    unacknowledged: int
    shelved: int
    suppressed: int
    out_of_service: int
    highest: Priority | None
    by_priority: dict[Priority, int]


class AlarmsOut(CountedPage[AlarmOut]):
    summary: AlarmSummaryOut
    revision: int
    current: bool
    """False if nothing is keeping this list up, so that an empty one proves nothing."""
    max_shelve_s: float


class AlarmStepOut(Items[AlarmOut]):
    stored: bool
    """False while the disk refuses it: the step holds, but a crash would undo it."""


class AlarmChangeOut(Model):
    time: Time
    key: str
    change: str
    state: str
    source: str
    subject: str
    priority: str
    message: str
    who: str
    comment: str


class RateOut(Model):
    start: Time
    count: int
    observed: bool


class FloodOut(Model):
    start: Time
    end: Time
    count: int
    peak: int


class ChatteringOut(Model):
    key: str
    message: str
    count: int
    most_per_minute: int


class LongStandingOut(Model):
    key: str
    message: str
    priority: str
    state: str
    raised_at: Time
    hours: float


class FrequentOut(Model):
    key: str
    message: str
    count: int
    share: float


class AlarmReportOut(Model):
    start: Time
    end: Time
    observed_s: float
    """For how much of the period the service ran."""
    count: int
    """How often an alarm called the operator."""
    gathered: int
    mean_per_10_min: float | None
    peak_per_10_min: int
    rate: list[RateOut]
    floods: list[FloodOut]
    chattering: list[ChatteringOut]
    standing: list[LongStandingOut]
    """Alarms that have now stood for over 24 hours, whatever the period."""
    top: list[FrequentOut]
    by_priority: dict[Priority, int]


class NotifyTargetOut(Model):
    target: str
    queued: int
    sent: int
    """Since the service started."""
    failing_since: Time | None
    last_error: str | None


# One flat list, since a union would refuse a wrong word without naming the first two.
StateFilter = Literal[
    "standing",
    "all",
    "unacknowledged",
    "acknowledged",
    "returned_unacknowledged",
    "shelved",
    "suppressed",
    "out_of_service",
]


def alarms_out(alarms: Sequence[Alarm], among: Iterable[Alarm]) -> list[AlarmOut]:
    gathered: dict[str, list[Alarm]] = {alarm.key: [] for alarm in alarms}
    for other in among:
        if other.gathered_by in gathered:
            gathered[other.gathered_by].append(other)
    return [
        _alarm_out(one, tuple(gathered[one.key][:_MOST_GATHERED]), len(gathered[one.key])) for one in alarms
    ]


@lru_cache(maxsize=256)
def _alarm_out(alarm: Alarm, gathered: tuple[Alarm, ...], count: int) -> AlarmOut:
    """Remembered, because each change of one alarm makes every console fetch the whole list."""
    fields = alarm.to_json()
    fields |= {name: getattr(alarm, name) for name in fields if name.endswith(("_at", "_until"))}
    fields["comments"] = [comment._asdict() for comment in alarm.comments]
    shown = [
        GatheredOut.model_validate(
            {"key": one.key, "priority": one.priority, "message": one.condition.message, "active": one.active}
        )
        for one in gathered
    ]
    return AlarmOut(**fields, gathered=shown, gathered_count=count)
