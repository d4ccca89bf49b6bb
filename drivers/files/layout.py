"""Which row of a recording is the header, and what each column holds."""

import itertools
import re
from bisect import bisect
from collections import Counter
from dataclasses import dataclass, field
from string import digits
from typing import Literal

from ...core.numerals import parse_number
from ...core.problems import InputError, Problem
from ...core.tags import suggest
from .cells import is_quality_word
from .names import name_key, split_unit
from .options import MOST_TAGS, ReadOptions
from .spellings import spelling_of

TimeKind = Literal["date", "time of day", "number", "row"]

_TIME = re.compile(
    r"(?:utc|local|unix|epoch|elapsed|rel|relative|sample|source|sim|log)?"
    r"(?:t|ts|tstamp|times?|timestamp|datetime|dateandtime|date|timestring|epoch|unix|elapsed|seconds|minutes|hours"
    r"|zeit|zeitstempel|datum|uhrzeit|temps|heure|horodatage|tiempo|fecha|hora|tempo|timp|ora|tijd|czas|время|时间)"
    r"(?:utc|local|ns|us|ms|s|secs?|seconds|min|minutes|h|hours)?"
)
_TAG = re.compile(
    r"(?:tag|var|variable|point|item|signal|channel|sensor)(?:name|path|id)?|name|nodeid|metric"
)
_VALUE = re.compile(r"(?:var|tag|real|float|int|process)?(?:value|val)y?|wert|valeur|valor|valoare|reading")
_QUALITY = re.compile(r"(?:data|opc)?(?:quality|qualitat|qualität|validity|valid|status)(?:code)?")
_UNITS = re.compile("units?|uom|engunits?|einheit")
_QUALITY_OF = re.compile(r"(.+?)((?:quality|validity|status)(?:code)?|qual|valid|q)")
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
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[°%/³²].*|-|units?|hh:mm.*|[mk]?(?:s|m|g|v|a|w|pa|bar|hz|nm)|k|c|rpm|deg ?[cf]"
)


@dataclass(frozen=True, slots=True)
class Channel:
    """A column of values. In the long form it has no name, since each row names its tag."""

    place: int
    name: str = ""
    unit: str = ""
    quality: int | None = None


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

    @property
    def time_name(self) -> str:
        return " ".join(self.header[place] for place in self.groups[0].time).strip()


def find_layout(name: str, rows: list[list[str]], options: ReadOptions) -> Layout:
    """`rows` are the file's first, as trimmed cells."""
    return _Finder(name, rows, options).layout()


def is_number(cell: str) -> bool:
    return parse_number(cell, ".", trust=True) is not None


class _Finder:
    def __init__(self, name: str, rows: list[list[str]], options: ReadOptions) -> None:
        self.name = name
        self.options = options
        if not any(map(any, rows)):
            raise InputError(Problem(name, "the file is empty", "Export it again."))
        if max(map(len, rows)) > 3 * MOST_TAGS:
            raise InputError(Problem(name, f"there are more than {MOST_TAGS:,} tags", "Export fewer."))
        self.header_place, self.first = self._find_header(rows)
        self.header = list(rows[self.header_place])
        while self.header and not self.header[-1]:
            self.header.pop()
        width = len(self.header)
        padded = [(row + [""] * width)[:width] for row in rows]
        self.body = [row for row in padded[self.first :] if any(row) and row != self.header]
        between = [row for row in padded[self.header_place + 1 : self.first] if _is_units(row)]
        self.units = [unit.strip("[]()") for unit in between[0]] if between else [""] * width
        self.above = [row for row in padded[: self.header_place] if any(row)]
        self.keys = [name_key(split_unit(column)[0]) for column in self.header]
        self.counts = Counter(self.keys)

    def layout(self) -> Layout:
        label = (
            self._place(self.options.label_column, "--label-column") if self.options.label_column else None
        )
        kind, times = self._find_times()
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
            channel = Channel(value, quality=self._named(_QUALITY, taken))
            groups = (Group(times[0], (channel,), self._milliseconds(kind)),)
            unit = self._named(_UNITS, taken)
        else:
            tag, groups = None, self._wide_groups(kind, times, taken)
        places = [channel.place for group in groups for channel in group.channels]
        worded = frozenset(p for p in places if not all(is_number(row[p]) for row in self.body[:20]))
        hint = " ".join(f"{self.header[place]} {self.units[place]}" for place in times[0])
        return Layout(self.header, self.first + 1, kind, groups, hint, tag, unit, label, worded)

    def _long_form(self, taken: set) -> tuple[int | None, int | None]:
        """The tag's column and the value's. If one is known by its name, content may give the other."""
        tag, value = self._named(_TAG, taken), self._named(_VALUE, taken)
        if (tag is None) == (value is None):
            return tag, value
        known = taken | {tag, value, self._named(_QUALITY, taken), self._named(_UNITS, taken)}
        others = [p for p in range(len(self.header)) if p not in known and not self._is_bookkeeping(p)]
        if len(others) != 1:
            return None, None
        tag, value = (others[0], value) if tag is None else (tag, others[0])
        names = self._cells(tag)
        return (tag, value) if len(set(names)) > 1 and not any(map(is_number, names)) else (None, None)

    def _find_header(self, rows: list[list[str]]) -> tuple[int, int]:
        """The places of the header and of the first row of samples."""
        filled = [(place, row[:200]) for place, row in enumerate(rows) if any(row)]
        numeric = [row for _, row in filled if any(map(is_number, row))]
        stamps = Counter(p for row in numeric[-50:] for p, cell in enumerate(row) if spelling_of(cell))
        stamped = [place for place, count in stamps.items() if count * 2 > len(numeric[-50:])]

        def has_stamp(row: list[str]) -> bool:
            return any(place < len(row) and spelling_of(row[place]) for place in stamped)

        def is_data(row: list[str]) -> bool:
            if stamped:
                return has_stamp(row) and any(map(is_number, row))
            return any(map(is_number, row)) and not any(map(self._names_time, row))

        # Details above the table may hold numbers and dates too, so a row that names the time wins.
        named = [
            place
            for place, row in filled[:-1] or filled
            if any(map(self._names_time, row)) and sum(map(bool, row)) > 1 and not any(map(spelling_of, row))
        ]
        data = [
            place for place, row in filled if is_data(row) or (not numeric and any(map(spelling_of, row)))
        ]
        typical = sorted(sum(map(bool, rows[place])) for place in data)[len(data) // 2] if data else 0
        named = [place for place in named if sum(map(bool, rows[place])) >= typical - 1]
        named = [place for place in named if not all(is_number(c) for c in rows[place][1:2]) or typical > 2]
        if named:
            first = next((place for place in data if place > named[0]), len(rows))
            header = max(reversed([p for p in named if p < first]), key=lambda p: not _is_units(rows[p]))
        else:
            first = next((p for p in data if stamped or sum(map(bool, rows[p])) >= typical), len(rows))
            above = [place for place, row in filled if place < first and not has_stamp(row)]
            if not above:
                message = "no row above the samples names the columns"
                raise InputError(
                    Problem(self.name, message, "Add a header row with the tags' names.", first + 1)
                )
            header = max(reversed(above), key=lambda p: (not _is_units(rows[p]), len(set(rows[p]) - {""})))
        early = (place for place, row in filled if header < place < first and _starts_as_data(row))
        first = next(early, first)
        if first == len(rows):
            message = "there are no samples below the header"
            raise InputError(Problem(self.name, message, "Export a span of time that has some.", header + 1))
        return header, first

    def _names_time(self, cell: str) -> bool:
        key = name_key(split_unit(cell)[0])
        if self.options.time_column:
            return bool(key) and key == name_key(split_unit(self.options.time_column[0])[0])
        return bool(_TIME.fullmatch(key))

    def _find_times(self) -> tuple[TimeKind, list[tuple[int, ...]]]:
        """Every set of columns that gives a time, the best first."""
        if self.options.period is not None:
            stamps = [
                (place,) for place, key in enumerate(self.keys) if self._stamp(place) or _TIME.fullmatch(key)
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
            (place,) for place, key in enumerate(self.keys) if _TIME.fullmatch(key) and self._cells(place)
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
        remedy = "Name it with --time-column, or give the seconds between rows with --period."
        raise self._error(f"no column holds the time (the header has: {', '.join(self.header[:8])})", remedy)

    def _rank(self, place: int) -> tuple[bool, bool]:
        """A time that moves beats a batch's start, and one in a known zone beats local time."""
        cells = self._cells(place)
        spelling = spelling_of(cells[0])
        zoned = "utc" in self.header[place].lower() or (spelling is not None and spelling.zone_s is not None)
        return len(set(cells)) == 1, not zoned

    def _kind_of(self, places: tuple[int, ...]) -> TimeKind:
        if time_format := self.options.time_format:
            return "date" if re.search("%[Yycx]", time_format) else "time of day"
        cells = self._cells(places[0])
        if len(places) == 1 and sum(map(is_number, cells)) * 2 > len(cells):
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
        places = [p for p in range(len(self.header)) if p not in taken and p != milliseconds]
        flags = {place for place in places if self._is_quality(place)}
        values = [p for p in places if p not in flags and not self._is_bookkeeping(p)]
        names = {place: self._tag_name(place) for place in values}
        quality = self._qualities(sorted(flags), names)
        channels = []
        seen: set[str] = set()
        bare = Counter(split_unit(name)[0] for name in names.values())
        for place in values:
            tag, unit = split_unit(names[place])
            tag = tag if bare[tag] == 1 else names[place]
            if tag in seen:
                raise self._error("two columns have this name", "Rename or delete one.", place)
            seen.add(tag)
            channels.append(Channel(place, tag, self.units[place] or unit, quality.get(place)))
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
        return re.sub(r" ValueY$", "", column)

    def _is_quality(self, place: int) -> bool:
        key = self.keys[place]
        of = _QUALITY_OF.fullmatch(key)
        of_a_tag = of is not None and (of[1] in self.counts or of[1] + "value" in self.counts)
        if not _QUALITY.fullmatch(key) and not of_a_tag:
            return False
        cells = set(self._cells(place))
        if any(is_quality_word(cell) or (of_a_tag and cell.lower() == "ok") for cell in cells):
            return True
        # A pump's status and the Q of a meter are signals, and so is a steam quality of 0.95.
        return not key.endswith(("status", "q")) and all(
            re.fullmatch(r"\d+(?:\.0)?|0x\w+|\D+", c) for c in cells
        )

    def _qualities(self, flags: list[int], names: dict[int, str]) -> dict[int, int]:
        """The quality column of each value column."""
        bare = [place for place in flags if _QUALITY.fullmatch(self.keys[place])]
        found = dict.fromkeys(names, bare[0]) if len(bare) == 1 else {place - 1: place for place in bare}
        by_key = {self.keys[place].removesuffix("value"): place for place in names}
        for place in flags:
            if (of := _QUALITY_OF.fullmatch(self.keys[place])) and of[1] in by_key:
                found[by_key[of[1]]] = place
        return found

    def _milliseconds(self, kind: TimeKind) -> int | None:
        places = [place for place, key in enumerate(self.keys) if key in _MILLISECONDS]
        if kind in ("date", "time of day") and places:
            return places[0] if all(re.fullmatch(r"\d{1,3}", c) for c in self._cells(places[0])) else None
        return None

    def _cells(self, place: int) -> list[str]:
        return [row[place] for row in self.body if row[place]]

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


def _is_units(row: list[str]) -> bool:
    cells = [cell.lower() for cell in row if cell]
    units = sum(len(cell) <= 12 and bool(_UNIT.fullmatch(cell)) and not split_unit(cell)[1] for cell in cells)
    return units > 0 and units * 2 >= len(cells)


def _starts_as_data(row: list[str]) -> bool:
    return any(map(spelling_of, row[:3])) or is_number(row[0])
