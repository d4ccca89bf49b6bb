"""What each column of a recording holds."""

import itertools
import re
from bisect import bisect
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from string import digits
from typing import Literal

from ...core.numerals import parse_switch
from ...core.problems import InputError, Problem
from ...core.tags import suggest
from .header import TAG_NAME, TIME_NAME, UNPARTED, find_header, is_number, is_units
from .names import name_key, split_unit
from .options import MOST_TAGS, ReadOptions
from .qualities import long_form_qualities, wide_form_qualities
from .spellings import spelling_of

TimeKind = Literal["date", "time of day", "number", "row"]

_VALUE = re.compile(
    r"(?:var|tag|real|float|int|process)?(?:value|val)y?|(?:mess)?wert|valeur|valore?|valoare|waarde|wartość"
    r"|значение|reading"
)
_UNITS = re.compile("units?|uom|engunits?|einheit")
_ZONE = re.compile(r"(?:utc|gmt)(?: ?([+-]\d\d?(?::?\d\d)?))?", re.IGNORECASE)
_TREND_VALUE = re.compile(r"(?<=.)[ _]value[ _]?y$", re.IGNORECASE)
_QUANTITY = re.compile(r"\W*\d[\d.,]*(?:[ %°\"].{0,8})?")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+(?:09|1\d)")
_PACKED_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:[0-2]\d[0-5]\d(?:[0-5]\d)?)?")
_MILLISECONDS = {"millitm", "ms", "msec", "millisecond", "milliseconds"}
_NOT_TAGS = {
    "",
    "id",
    "index",
    "row",
    "no",
    "nr",
    "record",
    "unnamed0",
    "comment",
    "comments",
    "note",
    "notes",
}


@dataclass(frozen=True, slots=True)
class Channel:
    """A column of values. In the long form it has no name, since each row names its tag."""

    place: int
    name: str = ""
    unit: str = ""
    quality: tuple[int, ...] = ()
    """The worst of these columns counts."""


@dataclass(frozen=True, slots=True)
class Group:
    """Columns that share a time."""

    time: tuple[int, ...]
    channels: tuple[Channel, ...]
    milliseconds: int | None = None


@dataclass(frozen=True, slots=True)
class Layout:
    header: list[str]
    first_row: int
    """The first row of samples, counted from 1."""
    time_kind: TimeKind
    groups: tuple[Group, ...]
    time_unit: str = ""
    """What the header says about the unit of a numeric time."""
    tag: int | None = None
    """In the long form, the column that names the tag."""
    unit: int | None = None
    label: int | None = None
    worded: frozenset[int] = field(default_factory=frozenset)
    """Value columns whose first rows are not all plain numbers."""
    spaced: bool = False
    """Spaces part the cells, so an empty cell leaves no trace."""

    @property
    def time_name(self) -> str:
        return " ".join(self.header[place] for place in self.groups[0].time).strip()

    @property
    def zone(self) -> str | None:
        """The time zone that the header states."""
        stated = _ZONE.search(self.time_unit) if self.time_kind == "date" else None
        return stated and (stated[1] or "UTC")


def find_layout(name: str, rows: list[list[str]], options: ReadOptions, notes: list[Problem]) -> Layout:
    """`rows` are the file's first, as trimmed cells."""
    return _Finder(name, rows, options, notes).layout()


class _Finder:
    def __init__(self, name: str, rows: list[list[str]], options: ReadOptions, notes: list[Problem]) -> None:
        self.name = name
        self.notes = notes
        self.options = options
        if not any(map(any, rows)):
            raise InputError(Problem(name, "the file is empty", "Export it again."))
        if max(map(len, rows)) > 3 * MOST_TAGS:
            raise InputError(Problem(name, f"there are more than {MOST_TAGS:,} tags", "Export fewer."))
        self.header_place, self.first = find_header(name, rows, options)
        self.header = list(rows[self.header_place])
        while self.header and not self.header[-1]:
            self.header.pop()
        width = len(self.header)
        padded = [(row + [""] * width)[:width] for row in rows]
        self.body = [row for row in padded[self.first :] if any(row) and row != self.header]
        between = [row for row in padded[self.header_place + 1 : self.first] if is_units(row)]
        self.units = [unit.strip("[]()") for unit in between[0]] if between else [""] * width
        self.above = [row for row in padded[: self.header_place] if any(row)]
        self.keys = [name_key(split_unit(column)[0]) for column in self.header]
        self.counts = Counter(self.keys)

    def layout(self) -> Layout:
        label = (
            self._place(self.options.label_column, "--label-column") if self.options.label_column else None
        )
        kind, times = self._find_times()
        times = [self._with_half_of_day(time) for time in times]
        taken = {place for time in times for place in time} | {label}
        tag, value = self._long_form(taken)
        unit = None
        if tag is not None and value is not None:
            if label is not None or kind == "row":
                message = "a file with a row for each sample needs a time column, and has no label column"
                raise self._error(message, "Leave out --period and --label-column.")
            if others := [p for p in self._all_named(_VALUE, taken) if p != value and self._cells(p)]:
                message = f"both '{self.header[value]}' and '{self.header[others[0]]}' hold values"
                raise self._error(message, "Export the values in one column.")
            channel = Channel(value, quality=long_form_qualities(self._columns(taken | {tag, value})))
            groups = (Group(times[0], (channel,), self._milliseconds(kind)),)
            unit = self._named(_UNITS, taken)
        else:
            tag, groups = None, self._wide_groups(kind, times, taken)
        if kind != "row":
            self._refuse_mixed_sources(groups, tag, taken)
        places = [channel.place for group in groups for channel in group.channels]
        worded = frozenset(p for p in places if not all(is_number(row[p]) for row in self.body[:20]))
        hint = " ".join(f"{self.header[place]} {self.units[place]}" for place in times[0])
        return Layout(self.header, self.first + 1, kind, groups, hint, tag, unit, label, worded)

    def _long_form(self, taken: set) -> tuple[int | None, int | None]:
        """The tag's column and the value's, by their names or else by their content."""
        tag, value = self._named(TAG_NAME, taken), self._named(_VALUE, taken)
        if tag is not None and value is not None:
            return tag, value
        spare = self._columns(taken | {tag, value, self._named(_UNITS, taken)})
        flags = long_form_qualities(spare)
        others = [p for p, (_, cells) in spare.items() if p not in flags and not self._is_bookkeeping(p)]
        names = [p for p in (others if tag is None else [tag]) if self._has_words_only(p)]
        names = [p for p in names if len(set(self._cells(p))) > 1]
        if len(others) != 1 or (tag is None and value is None):
            # Tags take turns, whereas a plant's mode or batch stays for many rows.
            names = [p for p in names if self._takes_turns(p)]
        values = [p for p in others if not self._has_words_only(p)] + [value] * (value is not None)
        return (names[0], values[0]) if names and len(values) == 1 else (None, None)

    def _has_words_only(self, place: int) -> bool:
        cells = set(self._cells(place))
        return bool(cells) and not any(is_number(cell) or _QUANTITY.fullmatch(cell) for cell in cells)

    def _takes_turns(self, place: int) -> bool:
        cells = self._cells(place)
        changes = sum(one != other for one, other in itertools.pairwise(cells))
        return changes * 2 > len(cells) == len(self.body) > len(set(cells)) and parse_switch(cells[0]) is None

    def _refuse_mixed_sources(self, groups: tuple[Group, ...], tag: int | None, taken: set) -> None:
        """Rows of several machines, told apart by one column, would pass for one machine's."""
        group = groups[0]
        key = [*group.time, *(place for place in (group.milliseconds, tag) if place is not None)]

        def distinct(places: list[int]) -> int:
            return len({tuple(row[place] for place in places) for row in self.body})

        if len(groups) > 1 or distinct(key) * 3 > len(self.body) * 2:
            return
        flags = {place for channel in group.channels for place in channel.quality}
        for place in self._columns(taken | flags | {tag}):
            repeats = self._has_words_only(place) and distinct([place]) * 2 <= len(self.body)
            if repeats and distinct([*key, place]) == len(self.body):
                sources = ", ".join(list(dict.fromkeys(self._cells(place)))[:4])
                message = f"each time has rows for several of these: {sources}"
                raise self._error(message, "Export one of them at a time.", place)

    def _with_half_of_day(self, time: tuple[int, ...]) -> tuple[int, ...]:
        """AM and PM may have a column of their own."""
        after = time[-1] + 1 if time else len(self.header)
        halves = {cell.upper() for cell in self._cells(after)} if after < len(self.header) else set()
        return (*time, after) if halves and halves <= {"AM", "PM"} else time

    def _find_times(self) -> tuple[TimeKind, list[tuple[int, ...]]]:
        """Every set of columns that gives a time, the best first."""
        if self.options.period is not None:
            stamps = [
                (place,)
                for place, key in enumerate(self.keys)
                if self._stamp(place) or TIME_NAME.fullmatch(key)
            ]
            return "row", [(), *stamps]
        if self.options.time_column:
            places = tuple(self._place(column, "--time-column") for column in self.options.time_column)
            return self._kind_of(places), [places]
        stamps = [self._stamp(place) for place in range(len(self.header))]
        dates = [place for place, stamp in enumerate(stamps) if stamp == "date"]
        clocks = [place for place, stamp in enumerate(stamps) if stamp == "clock"]
        pairs = [(date, min(clocks, key=lambda clock: abs(clock - date - 0.1))) for date in dates if clocks]
        whole = [(place,) for place, stamp in enumerate(stamps) if stamp == "both"]
        # A spreadsheet keeps a bare date as that day's midnight.
        if clocks and not dates and whole and all("T00:00:00" in cell for cell in self._cells(whole[0][0])):
            return "date", [(whole[0][0], clocks[0])]
        if whole or pairs:
            best_first = sorted(whole + pairs, key=lambda time: (self._rank(time[-1]), time))
            return "date", best_first + [(place,) for place in dates + clocks if not pairs]
        named = [
            (place,) for place, key in enumerate(self.keys) if TIME_NAME.fullmatch(key) and self._cells(place)
        ]
        # A tag may well be called T, so a longer name or the first column is needed to pass for the time.
        named = [
            (place,) for (place,) in named if place == 0 or self.keys[place] not in ("t", "ts", "hours")
        ] or named
        if clocks:
            if undated := [place for (place,) in named if place not in clocks and "dat" in self.keys[place]]:
                return "date", [(undated[0], clocks[0])]
            return "time of day", [(place,) for place in clocks]
        if dates:
            return "date", [(dates[0], *(place for (place,) in named[:2] if place not in dates))]
        if named:
            return self._kind_of(named[0]), [t for t in named if self.keys[t[0]] == self.keys[named[0][0]]]
        if paired := [(p,) for p, column in enumerate(self.header[1:]) if _TREND_VALUE.search(column)]:
            return self._kind_of(paired[0]), paired
        remedy = "Name it with --time-column, or give the seconds between rows with --period."
        remedy = remedy if len(self.header) > 1 else UNPARTED
        raise self._error(f"no column holds the time (the header has: {', '.join(self.header[:8])})", remedy)

    def _rank(self, place: int) -> tuple[bool, bool, bool]:
        """A time that moves beats a batch's start. One in a known zone beats local time, and UTC in the
        header does so unless --timezone shows that local time is meant."""
        cells = self._cells(place)
        spelling = spelling_of(cells[0])
        zoned = spelling is not None and spelling.zone_s is not None
        stated = bool(_ZONE.search(self.header[place]))
        return len(set(cells)) == 1, not zoned, stated == bool(self.options.timezone)

    def _kind_of(self, places: tuple[int, ...]) -> TimeKind:
        if time_format := self.options.time_format:
            return "date" if re.search("%[Yycx]", time_format) else "time of day"
        cells = self._cells(places[0])
        if len(places) == 1 and sum(map(is_number, cells)) * 2 > len(cells):
            if _ROUNDED.fullmatch(cells[0]) and cells.count(cells[0]) > 1:
                message = f"a spreadsheet has rounded the times to '{cells[0]}'"
                raise self._error(message, "Use the original file, or save as xlsx.", places[0])
            if _PACKED_DATE.fullmatch(cells[0]) and not self.options.time_unit:
                spelt = "%Y%m%d%H%M%S"[: len(cells[0]) - 2]
                message = f"'{cells[0]}' may be a date or a count"
                raise self._error(message, f"Add --time-format {spelt}, or --time-unit.", places[0])
            return "number"
        return "time of day" if len(places) == 1 and self._stamp(places[0]) == "clock" else "date"

    def _stamp(self, place: int) -> str:
        cells = list(itertools.islice(filter(None, (row[place] for row in self.body)), 12))
        spellings = [s for cell in cells if (s := spelling_of(cell))]
        if not spellings or len(spellings) * 2 < len(cells):
            return ""
        if not any(spelling.has_date for spelling in spellings):
            return "clock"
        return "both" if any(spelling.has_clock for spelling in spellings) else "date"

    def _wide_groups(self, kind: TimeKind, times: list[tuple[int, ...]], taken: set) -> tuple[Group, ...]:
        milliseconds = self._milliseconds(kind)
        columns = self._columns(taken | {milliseconds})
        flags = wide_form_qualities(columns)
        values = [p for p in columns if p not in flags and not self._is_bookkeeping(p)]
        names = {place: self._tag_name(place) for place in values}
        quality: dict[int, list[int]] = defaultdict(list)
        for flag, places in flags.items():
            for place in places:
                quality[place].append(flag)
        if stray := [self.header[flag] for flag, places in flags.items() if not places]:
            message = f"'{stray[0]}' holds qualities but names no column, so they are not applied"
            remedy = "Name it after its tag, as in theta1_quality."
            self.notes.append(Problem(self.name, message, remedy, self.header_place + 1, None, "warning"))
        channels = []
        seen: set[str] = set()
        bare = Counter(split_unit(name)[0] for name in names.values())
        for place in values:
            tag, unit = split_unit(names[place])
            tag = tag if bare[tag] == 1 else names[place]
            if tag in seen:
                raise self._error("two columns have this name", "Rename or delete one.", place)
            seen.add(tag)
            channels.append(Channel(place, tag, self.units[place] or unit, tuple(quality[place])))
        if not channels:
            raise self._error("no column holds values", "If the cells are parted otherwise, use --separator.")
        if len(channels) > MOST_TAGS:
            raise self._error(f"there are more than {MOST_TAGS:,} tags", "Export fewer.")
        apart = None if kind == "row" else self._timed_apart(sorted(times), channels)
        return apart or (Group(times[0], tuple(channels), milliseconds),)

    def _timed_apart(self, times: list[tuple[int, ...]], channels: list[Channel]) -> tuple[Group, ...] | None:
        """Several time columns, each with its values to its right, if they look alike."""
        starts = [time[0] for time in times]
        parts: list[list[Channel]] = [[] for _ in times]
        for channel in channels:
            parts[bisect(starts, channel.place) - 1].append(channel)
        if len(times) < 2 or not all(parts) or channels[0].place < starts[0]:
            return None
        if len(set(map(len, parts))) > 1 and len({self.keys[start].rstrip(digits) for start in starts}) > 1:
            return None
        return tuple(Group(time, tuple(part)) for time, part in zip(times, parts, strict=True))

    def _is_bookkeeping(self, place: int) -> bool:
        return self.keys[place] in _NOT_TAGS and self.header[place] != "NO"  # nitric oxide

    def _tag_name(self, place: int) -> str:
        """Trend exports call a column "theta1 ValueY", or "Value" under a row of tag names."""
        column = self.header[place]
        if _VALUE.fullmatch(self.keys[place]) and self.counts[self.keys[place]] > 1 and self.above:
            return next((cell for cell in self.above[-1][place::-1] if cell), column)
        return _TREND_VALUE.sub("", column)

    def _milliseconds(self, kind: TimeKind) -> int | None:
        places = [place for place, key in enumerate(self.keys) if key in _MILLISECONDS]
        if kind in ("date", "time of day") and places:
            return places[0] if all(re.fullmatch(r"\d{1,3}", c) for c in self._cells(places[0])) else None
        return None

    def _cells(self, place: int) -> list[str]:
        return [row[place] for row in self.body if row[place]]

    def _columns(self, taken: set) -> dict[int, tuple[str, list[str]]]:
        return {p: (name, self._cells(p)) for p, name in enumerate(self.header) if p not in taken}

    def _all_named(self, pattern: re.Pattern[str], taken: set) -> list[int]:
        return [place for place, key in enumerate(self.keys) if pattern.fullmatch(key) and place not in taken]

    def _named(self, pattern: re.Pattern[str], taken: set) -> int | None:
        """The column with such a name; of several, one that is filled, and with words rather than an id."""
        places = self._all_named(pattern, taken)
        return min(places, key=lambda p: (not self._cells(p), self.keys[p].endswith("id")), default=None)

    def _place(self, column: str, option: str) -> int:
        key = name_key(split_unit(column)[0])
        if column in self.header or key in self.keys:
            return self.header.index(column) if column in self.header else self.keys.index(key)
        remedy = suggest(column, self.header, f"The header has: {', '.join(self.header[:20])}.")
        raise self._error(f"there is no column '{column}', which {option} names", remedy)

    def _error(self, message: str, remedy: str, place: int | None = None) -> InputError:
        column = None if place is None else self.header[place]
        return InputError(Problem(self.name, message, remedy, self.header_place + 1, column))
