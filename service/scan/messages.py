"""What the service and its scan process say to each other."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

from ...core.records import Event
from ...core.scans import Scans
from ...drivers.collector import DeviceStatus
from ...rules.redundancy.engine import SchemeStatus, SensorStatus
from .outputs import LoopStatus
from .plan import ScanPlan
from .timing import ScanTiming

SENSORS, LOOPS = "sensors", "loops"
"""Keys of what the scan process must remember across restarts."""


@dataclass(frozen=True)
class Setup:
    folder: Path
    lock_file: Path
    plan: ScanPlan
    speed: float
    now: float
    steady: float
    memory: Mapping[str, Any]
    log_level: str
    log_json: bool
    skipped: tuple[tuple[float, float], ...] = ()
    """See `Clock.skipped`."""


@dataclass(frozen=True)
class Permit:
    """Writing to PLCs is allowed until `time.monotonic()` reaches `until`."""

    until: float


@dataclass(frozen=True)
class CommandLoop:
    """What is None stays as it is."""

    loop: str
    may_begin_writing: bool
    mode: str | None = None
    setpoint: float | None = None
    output: float | None = None


@dataclass(frozen=True)
class RestoreSensor:
    tag: str


@dataclass(frozen=True)
class UsePlan:
    plan: ScanPlan


@dataclass(frozen=True)
class TakeOver:
    """Go on from where the other node of a pair left off."""

    memory: Mapping[str, Any]


Command = CommandLoop | RestoreSensor | UsePlan | TakeOver


@dataclass(frozen=True)
class Request:
    """A command to the scanner. It is dropped after `expires`, when its sender has given up."""

    number: int
    command: Command
    expires: float


@dataclass(frozen=True)
class Status:
    devices: tuple[DeviceStatus, ...] = ()
    loops: tuple[LoopStatus, ...] = ()
    sensors: tuple[SensorStatus, ...] = ()
    schemes: tuple[SchemeStatus, ...] = ()
    timing: ScanTiming = field(default_factory=ScanTiming)


@dataclass
class Frame:
    scans: Scans | None = None
    events: list[Event] = field(default_factory=list)
    memory: dict[str, Any] = field(default_factory=dict)
    """What has changed of it."""
    status: Status | None = None
    replies: dict[int, str | None] = field(default_factory=dict)
    """For each request, None or why it was refused."""
    plan: int = 0
    """The number of the plan that it was made under."""


class StatusChanges:
    """One at each end of the pipe. A thousand schemes are slow to pickle, so only changed ones cross."""

    _LONG_LISTS = ("sensors", "schemes")

    def __init__(self) -> None:
        self._last = Status()

    def shorten(self, status: Status) -> Status:
        """A list that has kept its length becomes the changed items by their places."""
        last, self._last, changes = self._last, status, {}
        for name in self._LONG_LISTS:
            old, new = getattr(last, name), getattr(status, name)
            if len(old) == len(new):
                changes[name] = {at: item for at, item in enumerate(new) if item is not old[at]}
        return replace(status, **changes)

    def restore(self, status: Status) -> Status:
        whole = {}
        for name in self._LONG_LISTS:
            old, sent = getattr(self._last, name), getattr(status, name)
            if isinstance(sent, dict):
                whole[name] = tuple(sent.get(at, item) for at, item in enumerate(old)) if sent else old
        self._last = replace(status, **whole)
        return self._last


def send(pipe: IO[bytes], message: object) -> None:
    # Pickle is safe here: both ends are this program, joined by private pipes.
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    """The next message, or None when the other end has gone."""
    try:
        return pickle.load(pipe)
    except (EOFError, OSError, pickle.UnpicklingError):
        return None
