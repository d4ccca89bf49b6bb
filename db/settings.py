"""The [history] and [standby] sections of plant.toml."""

from typing import Self

from pydantic import Field, model_validator

from ..core.settings import Settings

_CENTURY_DAYS = 36_500


class HistorySettings(Settings):
    """Days are days of recording: time in which the plant was not observed ages nothing."""

    raw_days: float = Field(default=7, gt=0, le=_CENTURY_DAYS)
    minute_days: float = Field(default=35, gt=0, le=_CENTURY_DAYS)
    """Minute rollups, which are kept at least as long as raw samples."""
    hour_days: float = Field(default=1830, gt=0, le=_CENTURY_DAYS)
    """Hour rollups, which are kept at least as long as minute rollups."""
    event_days: float = Field(default=400, gt=0, le=_CENTURY_DAYS)
    result_days: float = Field(default=3660, gt=0, le=_CENTURY_DAYS)
    """Verdicts, closures, the alarm log and the audit log."""
    spool_mb: float = Field(default=2000, ge=0.1, le=10_000_000)
    """The most that may wait on the local disk for the database."""
    min_free_mb: float = Field(default=500, ge=0, le=10_000_000)
    """Samples are shed when less than this is free. On a small disk, a tenth of the disk is enough."""
    trust_clock: bool = False
    """At a start, follow the system clock even if history holds later times."""


class StandbySettings(Settings):
    enabled: bool = False
    """This node is one of a pair, of which the holder of a lease in PostgreSQL leads."""
    node: str | None = Field(default=None, min_length=1, max_length=100)
    """This node's name. By default, the machine's."""
    lease_s: float = Field(default=15, ge=1, le=3600)
    handback_s: float = Field(default=8, gt=0, le=3600)
    """Writing stops this long before the lease ends: room for a last write and the PLC's watchdog."""

    @model_validator(mode="after")
    def _room_to_renew(self) -> Self:
        if self.lease_s - self.handback_s < 0.5:
            raise ValueError("lease_s must be at least 0.5 s longer than handback_s")
        return self
