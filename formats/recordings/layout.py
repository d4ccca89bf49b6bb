"""What each column of a recording holds."""

import itertools
import re
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from string import digits

from ...core.numerals import parse_switch
from ...core.problems import Problem
from ...core.scans import Quality
from .header import TAG_NAME, VALUE_NAME
from .names import split_unit
from .options import MOST_TAGS, ReadOptions
from .preview import Places, Preview
from .qualities import historian_codes, long_form_qualities, wide_form_qualities
from .sources import NO_SOURCE, Suspect, names_a_source, suspects
from .time_columns import OTHER_EVENT, TREND_VALUE, ZONE, Fraction, Time, TimeColumns, TimeKind

_UNITS = re.compile("units?|uom|engunits?|einheit|unitofmeasure(?:ment)?")
_ID = re.compile("id")
_STATE = re.compile("state")
_NOT_TAGS = re.compile("|id|index|row|no|nr|record|unnamed0|indexlevel0|comments?|notes?|remarks?")
_ROW_COUNTERS = re.compile("number|sample|sequence|entryid")
_PLAIN = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?")
_ROWS_JUDGED = 20


@dataclass(frozen=True, slots=True)
class Channel:
    """A column of values. In the long form it has no name, since each row names its tag."""

    place: int
    name: str = ""
    unit: str = ""
    quality: tuple[int, ...] = ()
    """The worst of these columns counts."""
    fallbacks: tuple[int, ...] = ()
    """Where the value is if this column is empty: databases keep a column for each type."""


@dataclass(frozen=True, slots=True)
class Group:
    """Columns that share a time."""

    time: Time
    channels: tuple[Channel, ...]
    fraction: Fraction | None = None


@dataclass(frozen=True, slots=True)
class Layout:
    """Where a file has its times, tags, values and qualities. `SampleReader` follows it."""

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
    sources: tuple[int, ...] = ()
    """Columns that tell apart the rows of several sensors or machines."""
    suspects: tuple[Suspect, ...] = ()
    """Columns that may turn out to do so."""
    quality_codes: Mapping[int, Mapping[str, Quality]] = field(default_factory=dict)
    """For quality columns with codes of their own."""
    worded: frozenset[int] = frozenset()
    """Value columns whose first rows are not all plain numbers."""
    spaced: bool = False
    """Spaces part the cells, so an empty cell leaves no trace."""
    written_header: list[str] = field(default_factory=list)
    """As the file spells it, and may repeat it."""

    @property
    def time_name(self) -> str:
        return " ".join(self.header[place] for place in self.groups[0].time).strip()

    @property
    def zone(self) -> str | None:
        """The time zone that the header states."""
        stated = ZONE.search(self.time_unit) if self.time_kind == "date" else None
        return stated and (stated[1] or "UTC")

    @property
    def channels(self) -> list[Channel]:
        return [channel for group in self.groups for channel in group.channels]


def find_layout(preview: Preview, time: TimeColumns, options: ReadOptions, notes: list[Problem]) -> Layout:
    label = preview.place(options.label_column, "--label-column") if options.label_column else None
    given = [column for column in options.source_column if column != NO_SOURCE]
    sources = tuple(preview.place(column, "--source-column") for column in given)
    taken = {*time.places, *sources, label}
    bare = Layout(
        preview.names,
        preview.header.first_sample + 1,
        time.kind,
        groups=(),
        time_unit=" ".join(f"{preview.names[place]} {preview.units[place]}" for place in time.times[0]),
        label=label,
        sources=sources,
        quality_codes=historian_codes(preview.keys),
        written_header=preview.written,
    )
    layout = _long_form(preview, time, bare, taken) or replace(
        bare, groups=_wide_groups(preview, time, taken, notes)
    )
    if sources and (label is not None or time.kind == "row"):
        message = (
            f"the column '{given[0]}' tells several sources apart, so rows have no common label or period"
        )
        raise preview.error(message, f"Export one source at a time, or add --source-column {NO_SOURCE}.")
    if len(layout.groups) == 1 and time.rivals:
        rivals = " or ".join(f"'{preview.names[rival[-1]]}'" for rival in time.rivals[:4])
        message = f"the time was taken from '{layout.time_name}', and not from {rivals}"
        notes.append(preview.warning(message, "If that is wrong, use --time-column."))
    if not options.source_column and len(layout.groups) == 1:
        flags = {place for channel in layout.channels for place in channel.quality}
        values = {layout.channels[0].place} if len(layout.channels) == 1 else set()
        found = suspects(preview, {*taken, *flags, *values, layout.tag}, layout.unit)
        layout = replace(layout, suspects=tuple(s for s in found if s.certain or time.kind != "row"))
    first_rows = preview.rows[:_ROWS_JUDGED]
    worded = (
        c.place for c in layout.channels if not all(_PLAIN.fullmatch(row[c.place]) for row in first_rows)
    )
    return replace(layout, worded=frozenset(worded))


def _long_form(preview: Preview, time: TimeColumns, bare: Layout, taken: Places) -> Layout | None:
    """A row for each sample, which names its tag."""
    tags, values = preview.named(TAG_NAME, taken), preview.named(VALUE_NAME, taken)
    if tags and preview.keys[tags[0]] == "entityid":  # Home Assistant
        values = values or preview.named(_STATE, taken)
    if values and not tags:
        tags = [place for place in preview.named(_ID, taken) if _takes_turns(preview, place)]
        tags = [place for place in tags if preview.has_words_only(place)]
    unit = next(iter(preview.named(_UNITS, time.places)), None)
    if not (tags and values):
        tags, values = _long_form_by_content(preview, tags[:1], values[:1], {*taken, unit})
    if not (tags and values):
        return None
    if bare.label is not None or time.kind == "row":
        message = "a file with a row for each sample needs a time column, and has no label column"
        raise preview.error(message, "Leave out --period and --label-column.")
    for row in preview.rows:
        if len(filled := [preview.names[place] for place in values if row[place] not in ("", "NULL")]) > 1:
            raise preview.error(
                f"both '{filled[0]}' and '{filled[1]}' hold values", "Export the values in one column."
            )
    quality = long_form_qualities(preview.columns({*taken, tags[0], *values}))
    stated_unit = preview.units[values[0]] or split_unit(preview.names[values[0]])[1]
    channel = Channel(values[0], unit=stated_unit, quality=quality, fallbacks=tuple(values[1:]))
    return replace(bare, groups=(Group(time.times[0], (channel,), time.fraction),), tag=tags[0], unit=unit)


def _long_form_by_content(
    preview: Preview, tags: list[int], values: list[int], taken: Places
) -> tuple[list[int], list[int]]:
    """Completes the columns that their names gave away, if one column has words and one has numbers."""
    spare = preview.columns({*taken, *tags, *values})
    flags = long_form_qualities(spare)
    others = [place for place in spare if place not in flags and not _is_bookkeeping(preview, place)]
    worded = [p for p in tags or others if preview.has_words_only(p) and len(set(preview.cells(p))) > 1]
    if len(others) != 1 or not (tags or values):
        worded = [place for place in worded if _takes_turns(preview, place)]
    numeric = [place for place in others if not preview.has_words_only(place)] + values
    return (worded, numeric) if len(numeric) == 1 else ([], [])


def _takes_turns(preview: Preview, place: int) -> bool:
    """Tags take turns, whereas a plant's mode or batch stays for many rows."""
    cells = preview.cells(place)
    changes = sum(one != other for one, other in itertools.pairwise(cells))
    repeats_in_every_row = len(set(cells)) < len(cells) == len(preview.rows)
    return repeats_in_every_row and changes * 2 > len(cells) and parse_switch(cells[0]) is None


def _wide_groups(
    preview: Preview, time: TimeColumns, taken: Places, notes: list[Problem]
) -> tuple[Group, ...]:
    columns = preview.columns(taken)
    flags = wide_form_qualities(columns, preview.units) if preview.header.has_qualities else {}
    if stray := [preview.names[flag] for flag, places in flags.items() if not places]:
        message = f"'{stray[0]}' holds qualities but names no column, so they are not applied"
        notes.append(preview.warning(message, "Name it after its tag, as in theta1_quality."))
    values = [place for place in columns if place not in flags and not _is_bookkeeping(preview, place)]
    units = [place for place in preview.named(_UNITS, taken) if preview.has_words_only(place)]
    values = [
        place for place in values if place not in units and not names_a_source(preview, place)
    ] or values
    if not values:
        raise preview.error("no column holds values", "If the cells are parted otherwise, use --separator.")
    if len(values) > MOST_TAGS:
        raise preview.error(f"there are more than {MOST_TAGS:,} tags", "Export fewer.")
    channels = _channels(preview, values, flags)
    apart = None if time.kind == "row" else _timed_apart(preview, time, channels)
    return apart or (Group(time.times[0], tuple(channels), time.fraction),)


def _channels(preview: Preview, values: list[int], flags: dict[int, list[int]]) -> list[Channel]:
    quality: dict[int, list[int]] = defaultdict(list)
    for flag, places in flags.items():
        for place in places:
            quality[place].append(flag)
    names = _tag_names(preview, values)
    without_unit = Counter(split_unit(name)[0] for name in names)
    channels: dict[str, Channel] = {}
    for place, name in zip(values, names, strict=True):
        tag, unit = split_unit(name)
        tag = tag if without_unit[tag] == 1 else name
        if tag in channels:
            raise preview.error("two columns have this name", "Rename or delete one.", place)
        channels[tag] = Channel(place, tag, preview.units[place] or unit, tuple(quality[place]))
    return list(channels.values())


def _tag_names(preview: Preview, values: list[int]) -> list[str]:
    """Trend exports call a column "theta1 ValueY", or "Value" under a row of tag names."""
    counts = Counter(preview.keys)

    def name(place: int) -> str:
        key, column = preview.keys[place], preview.names[place]
        if VALUE_NAME.fullmatch(key) and counts[key] > 1 and preview.above:
            return next((cell for cell in preview.above[-1][place::-1] if cell), column)
        return TREND_VALUE.sub("", column)

    return [name(place) for place in values]


def _timed_apart(preview: Preview, time: TimeColumns, channels: list[Channel]) -> tuple[Group, ...] | None:
    """Several time columns, each with its values to its right, if they look alike."""
    times = sorted(time.times)
    starts = [columns[0] for columns in times]
    parts: list[list[Channel]] = [[] for _ in times]
    for channel in channels:
        parts[bisect(starts, channel.place) - 1].append(channel)
    if len(times) < 2 or not all(parts) or channels[0].place < starts[0]:
        return None
    keys = {preview.keys[start].rstrip(digits) for start in starts}
    if len(keys) > 1 and (len(set(map(len, parts))) > 1 or _is_other_event(keys, channels)):
        return None
    return tuple(Group(columns, tuple(part)) for columns, part in zip(times, parts, strict=True))


def _is_other_event(time_keys: set[str], channels: list[Channel]) -> bool:
    """As in "time, a, received, b", but not in "server_load Time, server_load ValueY"."""
    in_tags = any(OTHER_EVENT.search(channel.name.lower()) for channel in channels)
    return any(map(OTHER_EVENT.search, time_keys)) and not in_tags


def _is_bookkeeping(preview: Preview, place: int) -> bool:
    if _ROW_COUNTERS.fullmatch(preview.keys[place]):
        counts = [int(cell) if cell.isdecimal() and len(cell) < 19 else -1 for cell in preview.cells(place)]
        return len(counts) > 1 and all(later - count == 1 for count, later in itertools.pairwise(counts))
    return bool(_NOT_TAGS.fullmatch(preview.keys[place])) and preview.names[place] != "NO"  # nitric oxide
