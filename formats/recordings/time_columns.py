"""Which columns of a recording give the time."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Literal

from ...core.numerals import parse_number
from .header import UNPARTED, is_number, is_time_name
from .options import DateOrder, ReadOptions
from .preview import Preview
from .spellings import as_ascii, spelling_of
from .stamps import DAY_S
from .timeline import EXCEL_DAYS_TO_1970

TimeKind = Literal["date", "time of day", "number", "row"]
Time = tuple[int, ...]
"""Columns that give a time when they are joined."""

ZONE = re.compile(r"(?:utc|gmt)(?: ?([+-]\d\d?(?::?\d\d)?))?", re.IGNORECASE)
TREND_VALUE = re.compile(r"(?<=.)[ _]value[ _]?y$", re.IGNORECASE)
OTHER_EVENT = re.compile(
    r"receiv|insert|ingest|import|upload|export|modif|server|^(?:batch)?(?:start|stop|end)"
)
"""In the name of a time at which something else happened than the measurement."""

_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+(?:09|1\d)")
_PACKED_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:[0-2]\d[0-5]\d(?:[0-5]\d)?)?")
_ALSO_TAGS = ("t", "ts", "hours", "minutes")
_CALENDAR = {
    "%Y": "year",
    "%m": "month",
    "%d": "day",
    "%H": "hours?",
    "%M": "minutes?|min",
    "%S": "seconds?|sec",
}
_FRACTIONS = (
    (r"millitm|ms|msec|milliseconds?", r"\d{1,3}", 1000),
    (r"us|usec|microseconds?", r"\d{1,6}", 1_000_000),
    (r"sec", r"0(?:[.,]\d+)?", 1),
)


@dataclass(frozen=True, slots=True)
class Fraction:
    """A column with the part of a second that the stamp leaves out."""

    place: int
    per_second: int


@dataclass(frozen=True, slots=True)
class TimeColumns:
    kind: TimeKind
    times: list[Time]
    """The best first. None of them is a tag."""
    rivals: list[Time] = field(default_factory=list)
    """What else might be the time, which the user must be told."""
    settled: dict[str, Any] = field(default_factory=dict)
    """Reading options that the columns themselves give."""
    fraction: Fraction | None = None

    @property
    def places(self) -> set[int]:
        return {place for time in self.times for place in time} | (
            {self.fraction.place} if self.fraction else set()
        )


def find_time_columns(preview: Preview, options: ReadOptions) -> TimeColumns:
    search = _Search(preview, options)
    found = (
        search.as_given()
        or search.with_date_and_clock()
        or search.with_date_or_clock()
        or search.in_calendar_columns()
        or search.by_name()
    )
    if found is None:
        names = preview.names
        remedy = "Name it with --time-column, or give the seconds between rows with --period."
        message = f"no column holds the time (the header has: {', '.join(names[:8])})"
        raise preview.error(message, remedy if len(names) > 1 else UNPARTED)
    found = replace(found, times=[_with_half_of_day(preview, time) for time in found.times])
    if found.kind == "date" and (order := _date_order(preview, found.times[0][0])):
        found.settled["date_order"] = order
    return replace(found, fraction=_fraction(preview)) if found.kind in ("date", "time of day") else found


class _Search:
    """Each public method is one way to give a time, and returns None if the file does not use it."""

    def __init__(self, preview: Preview, options: ReadOptions) -> None:
        self._preview = preview
        self._options = options
        self._stamps = [_stamp_kind(preview.cells(place)[:12]) for place in range(len(preview.names))]
        self._dates, self._clocks, self._whole = (
            [place for place, stamp in enumerate(self._stamps) if stamp == kind]
            for kind in ("date", "clock", "both")
        )
        named = [
            place for place, name in enumerate(preview.names) if is_time_name(name) and preview.cells(place)
        ]
        # A tag may well be called T, so a longer name or the first column is needed to pass for the time.
        self._surely_named = [place for place in named if place == 0 or preview.keys[place] not in _ALSO_TAGS]
        self._named = self._surely_named or named

    def as_given(self) -> TimeColumns | None:
        if self._options.period is not None:
            names = enumerate(self._preview.names)
            return TimeColumns(
                "row", [(), *((p,) for p, name in names if self._stamps[p] or is_time_name(name))]
            )
        if self._options.time_column:
            time = tuple(self._preview.place(column, "--time-column") for column in self._options.time_column)
            return TimeColumns(self._kind_of(time), [time])
        return None

    def with_date_and_clock(self) -> TimeColumns | None:
        dates, clocks, whole = self._dates, self._clocks, self._whole
        # A spreadsheet keeps a bare date as that day's midnight.
        if (
            clocks
            and whole
            and not dates
            and all("T00:00:00" in cell for cell in self._preview.cells(whole[0]))
        ):
            return TimeColumns("date", [(whole[0], clocks[0])])
        pairs = [(date, min(clocks, key=lambda clock: abs(clock - date - 0.1))) for date in dates if clocks]
        times: list[Time] = [*((place,) for place in whole), *pairs]
        if not times:
            return None
        most = max(self._distinct(time[-1]) for time in times)
        best, *others = sorted(times, key=lambda time: (self._rank(time[-1], most), time))
        counts = [] if best[-1] in self._named else [(p,) for p in self._surely_named if not self._stamps[p]]
        if most == 1 and counts and self._distinct(counts[0][0]) > 1:
            return TimeColumns(self._kind_of(counts[0]), [counts[0], *times], times)
        halves = [] if pairs else [(place,) for place in dates + clocks]
        return TimeColumns("date", [best, *others, *halves], self._unlike(best, others) + counts)

    def with_date_or_clock(self) -> TimeColumns | None:
        dates, clocks = self._dates, self._clocks
        if clocks:
            # A date in an unusual spelling, for --time-format.
            if odd := [p for p in self._named if p not in clocks and "dat" in self._preview.keys[p]]:
                return TimeColumns("date", [(odd[0], clocks[0])])
            times: list[Time] = [(place,) for place in clocks]
            return TimeColumns("time of day", times, self._unlike(times[0], times[1:]))
        if dates:
            time = (dates[0], *(place for place in self._named[:2] if place not in dates))
            return TimeColumns("date", [time], [(place,) for place in dates[1:]])
        return None

    def in_calendar_columns(self) -> TimeColumns | None:
        """Year, month, day and so on, each in a column of its own."""
        parts: dict[str, int] = {}
        for code, names in _CALENDAR.items():
            if not (places := self._preview.named(re.compile(names), ())):
                break
            parts[code] = places[0]
        if len(parts) < 3 or any(place not in parts.values() for place in self._surely_named):
            return None
        return TimeColumns("date", [tuple(parts.values())], settled={"time_format": " ".join(parts)})

    def by_name(self) -> TimeColumns | None:
        keys = self._preview.keys
        if self._named:
            best = self._named[0]
            times: list[Time] = [(place,) for place in self._named if keys[place] == keys[best]]
            rivals = self._unlike((best,), [(place,) for place in self._named[1:]])
            # Where the only name is a doubtful one, the rival is the first column.
            return TimeColumns(self._kind_of((best,)), times, rivals if self._surely_named else [(0,)])
        paired: list[Time] = [
            (p,) for p, name in enumerate(self._preview.names[1:]) if TREND_VALUE.search(name)
        ]
        return TimeColumns(self._kind_of(paired[0]), paired) if paired else None

    def _distinct(self, place: int) -> int:
        return len(set(self._preview.cells(place)))

    def _unlike(self, best: Time, others: list[Time]) -> list[Time]:
        return [time for time in others if self._preview.cells(time[-1]) != self._preview.cells(best[-1])]

    def _rank(self, place: int, most_distinct: int) -> tuple[bool, ...]:
        """Lowest is best. A time that moves beats a batch's start, and the measurement's beats the server's.

        One in a known zone beats local time. So does UTC in the header, unless --timezone is given.
        """
        distinct = self._distinct(place)
        spelling = spelling_of(self._preview.cells(place)[0])
        return (
            distinct == 1 or distinct * 2 < most_distinct,
            bool(OTHER_EVENT.search(self._preview.keys[place])),
            spelling is None or spelling.zone_s is None,
            bool(ZONE.search(self._preview.names[place])) == bool(self._options.timezone),
        )

    def _kind_of(self, time: Time) -> TimeKind:
        if time_format := self._options.time_format:
            return "date" if re.search("%[Yycx]", time_format) else "time of day"
        place, *joined = time
        if joined:
            return "date"
        cells = self._preview.cells(place)
        if sum(map(is_number, cells)) * 2 <= len(cells):
            return "time of day" if self._stamps[place] == "clock" else "date"
        if _ROUNDED.fullmatch(cells[0]) and cells.count(cells[0]) > 1:
            message = f"a spreadsheet has rounded the times to '{cells[0]}'"
            raise self._preview.error(message, "Use the original file, or save as xlsx.", place)
        if _PACKED_DATE.fullmatch(cells[0]) and not self._options.time_unit:
            remedy = f"Add --time-format {'%Y%m%d%H%M%S'[: len(cells[0]) - 2]}, or --time-unit."
            raise self._preview.error(f"'{cells[0]}' may be a date or a count", remedy, place)
        return "number"


def _stamp_kind(cells: list[str]) -> str:
    spellings = [spelling for cell in cells if (spelling := spelling_of(cell))]
    if not spellings or len(spellings) * 2 < len(cells):
        return ""
    if not any(spelling.has_date for spelling in spellings):
        return "clock"
    return "both" if any(spelling.has_clock for spelling in spellings) else "date"


def _with_half_of_day(preview: Preview, time: Time) -> Time:
    """AM and PM may have a column of their own."""
    if not time or time[-1] + 1 == len(preview.names):
        return time
    halves = {cell.upper() for cell in preview.cells(time[-1] + 1)}
    return (*time, time[-1] + 1) if halves and halves <= {"AM", "PM"} else time


def _fraction(preview: Preview) -> Fraction | None:
    for names, cell, per_second in _FRACTIONS:
        for place in preview.named(re.compile(names), ()):
            if preview.cells(place) and all(re.fullmatch(cell, text) for text in preview.cells(place)):
                return Fraction(place, per_second)
    return None


def _date_order(preview: Preview, place: int) -> DateOrder | None:
    """What 01/11/2026 means, if a column beside it counts the same time, as WinCC's Time_ms does."""
    counters = [p for p, name in enumerate(preview.names) if p != place and is_time_name(name)]
    for row in preview.rows:
        readings = _readings(row[place])
        counts = [seconds for counter in counters for seconds in _as_epochs(row[counter])]
        # The count may be in another zone than the text.
        agreeing: list[DateOrder] = [
            order
            for order, noon in readings.items()
            if any(abs(noon - count) < 1.2 * DAY_S for count in counts)
        ]
        if len(agreeing) == 1:
            return agreeing[0]
    return None


def _readings(cell: str) -> dict[DateOrder, float]:
    """Noon of the date in each order of day and month that is possible."""
    spelling = spelling_of(cell)
    if spelling is None or "first" not in spelling.spans:
        return {}
    first, second, year = (
        int(as_ascii(cell)[slice(*spelling.spans[key])]) for key in ("first", "second", "year")
    )
    orders: dict[DateOrder, tuple[int, int]] = {"dmy": (second, first), "mdy": (first, second)}
    readings: dict[DateOrder, float] = {}
    for order, (month, day) in orders.items():
        with suppress(ValueError):
            readings[order] = datetime(year + 2000 * (year < 100), month, day, 12, tzinfo=UTC).timestamp()
    return readings


def _as_epochs(cell: str) -> list[float]:
    """Seconds since 1970, if the cell counts s, ms, a spreadsheet's days or their millionths."""
    count = parse_number(cell, "," if "," in cell else ".", trust=True)
    if count is None:
        return []
    return [count, count / 1000, *((days - EXCEL_DAYS_TO_1970) * DAY_S for days in (count, count / 1e6))]
