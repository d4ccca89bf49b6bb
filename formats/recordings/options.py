"""What a recording cannot say about itself, and the limits on its size."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"]
Progress = Callable[[float], None]
"""Is told what share of the work is done, from 0 to 1."""

MOST_BYTES = 16 * 2**30
MOST_UPLOAD_BYTES = 2 * 2**30
"""What an uploaded recording may unpack to, on the computer that also runs the diagnosis."""
MOST_ROWS = 100_000_000
MOST_TAGS = 20_000
MOST_CELLS = 2_000_000_000
LONGEST_LINE = 2**20
MOST_WORKBOOK_BYTES = 512 * 2**20
MOST_WORKBOOK_CELLS = 20_000_000


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Each field has the command-line option of the same name. None means "as the file shows"."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    time_column: tuple[str, ...] = ()
    """Several are joined with a space."""
    source_column: tuple[str, ...] = ()
    """Columns that tell apart the rows of several sensors or machines, or "none"."""
    time_format: str | None = None
    """As for `strptime`."""
    time_unit: TimeUnit | None = None
    start: datetime | None = None
    """When a recording without dates began."""
    period: float | None = None
    """Seconds between rows, instead of a time column."""
    hold: float | None = None
    """Seconds for which a sample stands when no new one comes."""
    good_quality: tuple[str, ...] = ()
    label_column: str | None = None
    """A column that holds the true fault of each row, and is not a tag."""
    words: Mapping[str, float] | None = None
    """Lower-case words that read as numbers, such as a controller's modes. It has no option."""


class Reconsider(Exception):
    """A later row has settled what the first ones left open: read again with these options."""

    def __init__(self, **settled: Any) -> None:
        super().__init__(settled)
        self.settled = settled
