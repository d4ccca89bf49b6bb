"""From the times that a file gives to UTC, in order."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from ...core.clock import as_datetime, iso
from ...core.problems import InputError, Problem
from ...core.scans import Floats
from .options import ReadOptions
from .stamps import DAY_S, LAST_YEAR, Flags, Ints

_UNIT_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": float(DAY_S)}
_UNIT_WORDS = {
    "ns": r"ns|nanos(?:econds?)?",
    "us": r"us|µs|μs|micros(?:econds?)?",
    "ms": r"ms|msec|millis(?:econds?)?",
    "s": r"s|secs?|seconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"d|days?",
}
EXCEL_DAYS_TO_1970 = 25_569
FILETIME_RANGE = (1.2e17, 1.6e17)
"""Windows counts tenths of a microsecond since 1601."""
_FILETIME_S_TO_1970 = 11_644_473_600
_EPOCH_RANGE = (3e8, 5e9)
_LAST_S = datetime(LAST_YEAR, 1, 1, tzinfo=UTC).timestamp()
_QUARTER_S = 900


def find_zone(name: str, zone: str | None) -> tzinfo:
    if zone is None or zone.upper() in ("UTC", "Z"):
        return UTC
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4]):?([0-5]\d)?", zone.upper()):
        east = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(east if offset[1] == "+" else -east)
    for spelling in (zone, zone.title()):
        try:
            return ZoneInfo(spelling)
        except (KeyError, ValueError, OSError):
            continue
    remedy = "Give --timezone a name such as Europe/Bucharest, or an offset such as +02:00."
    raise InputError(Problem(name, f"the time zone '{zone}' is not known", remedy))


@dataclass(slots=True)
class Timeline:
    """The time of every row, in file order until `put_in_order`."""

    name: str
    column: str
    options: ReadOptions
    notes: list[Problem]
    seconds: Floats
    local: Flags
    rows: Ints
    elapsed: bool = False

    def from_numbers(self, unit_hint: str) -> None:
        """Tell a count since 1970 from a spreadsheet's days and from time since the start."""
        unit, middle = self.options.time_unit, float(np.median(self.seconds))
        if unit is None and FILETIME_RANGE[0] < middle < FILETIME_RANGE[1]:
            self.seconds, self.local[:] = np.round(self.seconds / 1e7 - _FILETIME_S_TO_1970, 5), False
            return
        if unit is None:
            epochs = (u for u in ("s", "ms", "us", "ns") if _is_epoch(middle * _UNIT_S[u]))
            named = _unit_named(unit_hint)
            unit = named if named and _is_epoch(middle * _UNIT_S[named]) else named or next(epochs, None)
        if unit is None:
            steps = np.abs(np.diff(self.seconds))
            small = len(steps) and np.median(steps[steps > 0] if steps.any() else steps) < 0.05
            unit = "excel" if 30_000 < middle < 70_000 and (small or "date" in unit_hint.lower()) else "s"
            meaning = "a spreadsheet's days" if unit == "excel" else "seconds"
            self._note(f"the times were read as {meaning}", "If that is wrong, use --time-unit.")
        with np.errstate(over="ignore"):
            if unit == "excel":
                self.seconds = np.round((self.seconds - EXCEL_DAYS_TO_1970) * DAY_S, 3)
                return
            scale = _UNIT_S[unit]
            self.seconds = self.seconds * scale if scale >= 1 else self.seconds / round(1 / scale)
        if _is_epoch(middle * scale) and self.options.start is None:
            self.local[:] = False
        else:
            self.from_elapsed()

    def from_elapsed(self) -> None:
        self.elapsed = True
        self.local[:] = False
        if (start := self.options.start) is None:
            self._note("the file has no dates, so it starts on 1970-01-01", "Give its start with --start.")
            self.seconds = self.seconds - min(0.0, self.seconds.min())
        else:
            zone = start.tzinfo or find_zone(self.name, self.options.timezone)
            self.seconds = self.seconds - self.seconds.min() + start.replace(tzinfo=zone).timestamp()

    def from_times_of_day(self) -> None:
        if self.seconds.max() <= DAY_S:
            days = np.concatenate([[0], np.cumsum(-np.round(np.diff(self.seconds) / DAY_S))])
            self.seconds = self.seconds + (days - days.min()) * DAY_S
        if (start := self.options.start) is None:
            self._note("the file has no dates, so it starts on 1970-01-01", "Give its date with --start.")
            self.local[:] = False
        else:
            self.seconds = self.seconds + datetime(start.year, start.month, start.day, tzinfo=UTC).timestamp()

    def put_in_order(self, series: Ints | None = None) -> Ints | None:
        """Convert to UTC and sort. Returns the file position of each row, or None if no row moved.

        `series` tells which tag each row belongs to, where rows of different tags may come in any order.
        """
        self._check_range()
        steps = np.diff(self.seconds)
        order = None
        if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
            order = np.arange(len(self.seconds) - 1, -1, -1)
            self.seconds, self.local, self.rows = self.seconds[::-1], self.local[::-1], self.rows[::-1]
            series = None if series is None else series[::-1]
        self._to_utc()
        self._check_range()
        if (np.diff(self.seconds) < 0).any():
            self._check_steps_back(series)
            by_time = np.argsort(self.seconds, kind="stable")
            self.seconds = self.seconds[by_time]
            order = by_time if order is None else order[by_time]
        return order

    def _check_range(self) -> None:
        if (wrong := np.flatnonzero(~((self.seconds >= 0) & (self.seconds < _LAST_S)))).size:
            remedy = "Correct it, or say what the column holds with --time-unit or --time-format."
            raise self._error(f"this time is not between 1970 and {LAST_YEAR}", remedy, wrong[0])

    def _to_utc(self) -> None:
        zone = find_zone(self.name, self.options.timezone)
        if self.options.timezone is None and self.local.any() and not self.local.all():
            message = "this time has no zone, though others have one"
            raise self._error(message, "Name its zone with --timezone.", np.flatnonzero(self.local)[0])
        if zone is UTC or not self.local.any():
            return
        # Clocks change on a quarter of an hour, so one look-up serves each.
        quarters, quarter = np.unique(self.seconds // _QUARTER_S, return_inverse=True)
        moments = [as_datetime(q * _QUARTER_S).replace(tzinfo=zone) for q in quarters]
        before, after = (
            np.array([(m.replace(fold=fold).utcoffset() or timedelta()).total_seconds() for m in moments])[
                quarter
            ]
            for fold in (0, 1)
        )
        if (skipped := np.flatnonzero(self.local & (before < after))).size:
            message = f"this time does not exist in {self.options.timezone}, where the clocks went forward"
            remedy = "If the logger ignores summer time, give its offset, as in --timezone +02:00."
            raise self._error(message, remedy, skipped[0])
        twice = np.flatnonzero(self.local & (before > after))
        for run in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1):
            steps = np.diff(self.seconds[run])
            if len(steps) and (steps.min() < 0 or not steps.any()):
                second_pass = run[steps.argmin() + 1 :] if steps.any() else run[len(run) // 2 :]
                before[second_pass] = after[second_pass]
        self.seconds = np.where(self.local, self.seconds - before, self.seconds)

    def _check_steps_back(self, series: Ints | None) -> None:
        places = np.arange(len(self.seconds)) if series is None else np.argsort(series, kind="stable")
        steps = np.diff(self.seconds[places])
        if series is not None:
            steps[np.diff(series[places]) != 0] = 0
        back = np.flatnonzero(steps < 0)
        if not back.size:
            return
        if self.options.timezone is None and self.local.any():
            for place in places[back[(steps[back] >= -3600) & (steps[back] <= -600)][:100] + 1].tolist():
                moment = as_datetime(float(self.seconds[place]))
                if moment.month in (2, 3, 4, 9, 10, 11) and moment.hour in (23, 0, 1, 2, 3):
                    message = f"the time goes back to {moment:%H:%M}, as when summer time ends"
                    remedy = (
                        "Name the zone, as in --timezone Europe/Bucharest; --timezone UTC sorts the rows."
                    )
                    raise self._error(message, remedy, place)
        place = int(places[back[0] + 1])
        if self.elapsed and self.seconds[place] <= self.seconds[places[0]] and back[0] > 0:
            raise self._error("the time starts again", "Save each run in a file of its own.", place)
        message = f"the time goes back to {iso(float(self.seconds[place]))}, so the rows were sorted by time"
        self._note(message, "If the logger's clock was reset, split the file there.", int(self.rows[place]))

    def _note(self, message: str, remedy: str, row: int | None = None) -> None:
        self.notes.append(Problem(self.name, message, remedy, row, self.column, "warning"))

    def _error(self, message: str, remedy: str, place: int | np.integer) -> InputError:
        return InputError(Problem(self.name, message, remedy, int(self.rows[place]), self.column))


def spread_repeats(seconds: Floats) -> Floats | None:
    """Even times for rows logged faster than their stamps count. None if stamps seldom repeat."""
    steps = np.diff(seconds)
    if np.count_nonzero(steps == 0) * 5 < len(seconds) or not steps.any():
        return None
    starts = np.flatnonzero(np.concatenate([[True], steps > 0]))
    counts = np.diff(starts, append=len(seconds))
    tick = np.quantile(steps[steps > 0], 0.5, method="lower")
    room = np.minimum(np.diff(seconds[starts], append=np.inf), tick)
    return seconds + (np.arange(len(seconds)) - np.repeat(starts, counts)) * np.repeat(room / counts, counts)


def _is_epoch(seconds: float) -> bool:
    return _EPOCH_RANGE[0] < seconds < _EPOCH_RANGE[1]


def _unit_named(header: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
    return next((u for word in words[::-1] for u, rx in _UNIT_WORDS.items() if re.fullmatch(rx, word)), None)
