"""The public interface for drivers. A plug-in imports from this module alone.

A driver moves raw numbers. The collector does the rest: the period, retries, staleness, sentinels,
scaling, events and the guard on writes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import Field

from ..core.clock import Clock
from ..core.scans import Floats, Qualities, Quality
from ..core.secrets import Secret
from ..core.settings import Settings
from ..core.tags import Tag

__all__ = [
    "Context",
    "DeviceSettings",
    "Driver",
    "LinkBusy",
    "LinkError",
    "LinkInterrupted",
    "LinkRejected",
    "Quality",
    "Reading",
    "Secret",
    "Tag",
    "TagError",
    "WriteError",
]


class DeviceSettings(Settings):
    """A `[devices.X]` section of plant.toml. Each driver adds its own keys."""

    protocol: str
    period_s: float = Field(default=1.0, ge=0.01, le=86_400)
    timeout_s: float = Field(default=2.0, ge=0.01, le=300)
    retry_s: float = Field(default=2.0, ge=0.01, le=3600)
    """The longest pause between attempts to reach a lost device."""
    stale_after_s: float | None = Field(default=None, gt=0)
    """By default three periods or one timeout, whichever is longer."""
    heartbeat_tag: str | None = None
    heartbeat_timeout_s: float = Field(default=10.0, gt=0)


class LinkError(Exception):
    """The device cannot be read. Its tags go stale, and the collector closes and tries again."""


class LinkInterrupted(LinkError):
    """A closed connection, or one lost or damaged reply: tried again once, at once and quietly."""


class LinkBusy(LinkError):
    """The device answers that it cannot serve now. It is asked again, and lost once its samples are stale."""


class LinkRejected(LinkError):
    """Someone must act first, as with a wrong password. Tried again rarely, so no account is locked."""


class WriteError(Exception):
    """A write was refused or not confirmed. After a timeout it may still have reached the device."""


class TagError(Exception):
    """What is wrong with a cell of tags.csv."""

    def __init__(self, column: str, message: str, remedy: str) -> None:
        super().__init__(message)
        self.column = column
        self.message = message
        self.remedy = remedy


@dataclass(frozen=True, slots=True)
class Reading:
    """One raw sample for each of the device's tags, in their order. NaN is a bad sample."""

    raw: Floats | Sequence[float]
    quality: Qualities | Sequence[Quality] | None = None
    """None means that all are good."""
    reasons: Mapping[int, str] = field(default_factory=dict)
    """Why a tag is not good, or a remark on a good one, by its place. Shown by `probe` and the API."""
    skew_s: float | None = None
    """How far the device's clock is ahead of this machine's."""
    trouble: str = ""
    """What went wrong during this read. It becomes the device's last error, and if no sample is usable,
    the device is offline."""
    factors: Floats | None = None
    """For scales that the device itself holds: each raw value is multiplied by its own, after the checks."""
    warning: str = ""
    """A trouble that does not stop the reading. It is logged whenever its text changes."""


@dataclass(frozen=True, slots=True)
class Context:
    folder: Path
    """The plant folder, from which secrets and certificates are counted."""
    clock: Clock
    shared: dict[Any, Any] = field(default_factory=dict)
    """Common to all drivers of one collector, for devices that share a line."""


_Settings = TypeVar("_Settings", bound=DeviceSettings)


class Driver(ABC, Generic[_Settings]):
    """One device. Its methods run on the control scan's event loop, so they must never block.

    `connect`, `read` and `close` never overlap. `write` may come during a `read`.
    """

    settings_model: ClassVar[type[DeviceSettings]] = DeviceSettings
    times_itself: ClassVar[bool] = False
    """True if the driver applies `timeout_s` to each of its requests. Otherwise it limits each call."""
    decodes_bytes: ClassVar[bool] = False
    """True if the driver decodes by the tag's type, so that types such as bcd16 mean something."""
    keep_alive_s: ClassVar[float] = math.inf
    """The longest time that the connection may lie idle. Between rarer polls, `keep_alive` is called."""

    def __init__(self, name: str, settings: _Settings, tags: Sequence[Tag], context: Context) -> None:
        """The place for slow imports and set-up, but not for the network. It may run on any thread."""
        self.name = name
        self.settings = settings
        self.tags = tags
        self.context = context

    @classmethod
    @abstractmethod
    def check_tag(cls, settings: _Settings, tag: Tag) -> None:
        """Raise TagError for an address or type that this driver cannot use."""

    @classmethod
    def footprint(cls, tag: Tag) -> Iterable[Hashable]:
        """The parts of the device's memory that a write changes. Two writable tags may share none."""
        return ()

    @classmethod
    def footprint_on(cls, settings: _Settings, tag: Tag) -> Iterable[Hashable]:
        """Override this in place of `footprint` if the answer depends on the device's settings."""
        return cls.footprint(tag)

    @abstractmethod
    async def connect(self) -> None:
        """Reach the device, or raise LinkError or OSError."""

    @abstractmethod
    async def read(self) -> Reading:
        """Read every tag, or raise LinkError or OSError."""

    @abstractmethod
    async def close(self) -> None:
        """Release sockets and tasks. Follows every failure, that of `connect` too, and may be repeated."""

    async def write(self, place: int, raw: float) -> None:
        """Write `tags[place]` once and wait for the device to confirm. Never retry or reconnect."""
        raise WriteError(f"the {self.settings.protocol} driver only reads")

    async def keep_alive(self) -> None:
        """Send something harmless, or raise LinkError or OSError."""
        await self.read()

    def may_overlap(self) -> bool:
        """Whether a second driver of this device may connect beside this one, when its tags are changed."""
        return True

    def discard(self) -> None:
        """The driver is closed and will not be used again. Take it out of `context.shared`."""

    def queue_s(self) -> float:
        """How long another device on a shared line can hold up a read."""
        return 0.0

    def wire_address(self, place: int) -> str:
        """What is really asked of the device for `tags[place]`, for `probe`."""
        return self.tags[place].address

    async def hints(self) -> Mapping[int, str]:
        """Advice on tags that look wrongly set up, by their place. `probe` asks after a `read`."""
        return {}
