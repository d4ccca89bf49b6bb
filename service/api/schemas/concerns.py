"""What the console states about the plant, and what makes it sound its horn."""

from typing import Literal

from pydantic import Field

from ....rules.alarms.states import AlarmState
from ...config.alarm_settings import Priority
from .base import Items, Model, Time

Tone = Literal["critical", "high", "lost", "medium", "low", "watch", "normal"]
"""From worst to best. `lost` is missing data, and `watch` is not confirmed."""


class ConcernAlarm(Model):
    key: str
    state: AlarmState
    acknowledged_by: str


class Link(Model):
    """To the console's page that tells more."""

    text: str
    page: str
    query: dict[str, str] = Field(default_factory=dict)


class Concern(Model):
    """One cause, however many verdicts and alarms tell of it. Its texts are shown as they are."""

    key: str
    tone: Tone
    kind: str
    title: str
    action: str = ""
    control: str = ""
    """Who controls on which sensor, when a sensor has failed."""
    detail: str = ""
    consequences: list[str] = Field(default_factory=list)
    since: Time | None = None
    minor: bool = False
    """It is shown small, unless it comes first."""
    alarm: ConcernAlarm | None = None
    """The one of its alarms that most needs the operator."""
    units: list[str] = Field(default_factory=list)
    loops: list[str] = Field(default_factory=list)
    """Those whose valve or sensor it is about."""
    failed_sensors: list[str] = Field(default_factory=list)
    """The tags that can be restored after the repair."""
    link: Link | None = None


class Concerns(Items[Concern]):
    """With nothing wrong, the one item says what is known instead."""

    troubles: int
    """How many troubles there are, listed or not. They come first."""


class PartMark(Model):
    component: str
    prefix: str
    """It holds only for a component whose tag begins with this."""
    tone: Tone
    label: str


class Call(Model):
    key: str
    priority: Priority
    message: str
    action: str
    time: Time
    """When it last called the operator."""


class Horn(Model):
    last_called: dict[Priority, Time]
    """For each priority with an unacknowledged alarm, the highest first: when the newest of them called."""
    calls: list[Call]
    """The newest 20 unacknowledged alarms."""
