"""What the service asks of a job's process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ...formats.recordings.options import ReadOptions
from ..replay.binding import Scope

UPLOADS = "uploads"
"""In a job's folder. It is removed when the job ends."""
RESULT_FILE, REPORT_FILE = "result.json", "report.html"
FitMethod = Literal["learn", "calibrate"]


@dataclass(frozen=True, slots=True)
class Source:
    """An uploaded recording, or a span of stored history."""

    name: str
    upload: Path | None = None
    span: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Order:
    plant_folder: Path
    draft: Mapping[str, bytes]
    """Its rule tables and setup."""
    reading: ReadOptions
    database_url: str
    plant_name: str
    """The name under which the running service stores."""


@dataclass(frozen=True, slots=True, kw_only=True)
class BacktestOrder(Order):
    active: Mapping[str, bytes]
    source: Source
    scope: Scope
    labels: tuple[str, bytes] | None = None
    flagged_fault: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class FitOrder(Order):
    method: FitMethod
    normal: Sequence[Source]
    faults: Mapping[str, Sequence[Source]] = field(default_factory=dict)
    conditions: Sequence[str] = ()
    ignore: Sequence[str] = ()
    running: str | None = None
    with_closures: bool = False
