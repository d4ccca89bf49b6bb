"""The headers of scopes, recorders and loggers, which describe a column in several rows."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from ...core.numerals import parse_number
from .header import Header, Rows, is_number, is_time_name, starts_as_sample
from .names import name_key, split_unit
from .preview import padded
from .spellings import spelling_of
from .timeline import FILETIME_RANGE

_INFLUX_OWN = ("result", "table", "_start", "_stop")
_STATISTICS = re.compile(r"min|max|ave?|avg|inst|value|")


def known_header(rows: Rows) -> Header | None:
    """None unless the rows are those of a format that is known here."""
    scopes = (_twincat, _rigol, _tektronix, _scope)
    readers = (*scopes, _campbell, _graphtec, _hioki, _recorder, _apogee, _pi_datalink, _influx_pivoted)
    return next((header for read in readers if (header := read(rows))), None)


def _twincat(rows: Rows) -> Header | None:
    """Each "Name" stands above a column of milliseconds since the start, with its channels to the right."""
    row = _last(rows[: _first_sample(rows) or 0], "name")
    if row is None or not any(_label(other) in ("starttimeofexport", "sampletimems") for other in rows):
        return None
    names = ["Time [ms]" if cell == "Name" else cell for cell in rows[row]]
    units = padded(_labelled(rows, "unit"), len(names))
    units = ["" if unit in ("Unit", "(None)") else unit for unit in units]
    first, settled = _first_sample(rows) or 0, {}
    ticks = _number(padded(_labelled(rows, "starttimeofexport"), 2)[1])
    if FILETIME_RANGE[0] < _number(rows[first][0]) < FILETIME_RANGE[1]:
        names = [name.replace("Time [ms]", "Time") for name in names]
    elif FILETIME_RANGE[0] < ticks < FILETIME_RANGE[1]:
        settled["start"] = datetime(1601, 1, 1, tzinfo=UTC) + timedelta(milliseconds=round(ticks / 10_000))
    return Header(row, first, names, units, settled, has_qualities=False)


def _campbell(rows: Rows) -> Header | None:
    """TOA5: the logger's details, then names, units and how each value was processed."""
    if rows[0][:1] != ["TOA5"] or len(rows) < 5:
        return None
    return Header(1, 4, rows[1], ["", *rows[2][1:]], has_qualities=False)


def _rigol(rows: Rows) -> Header | None:
    """The first column counts the samples, and their spacing stands under "Increment"."""
    names = rows[0]
    if len(rows) < 3 or names[:1] != ["X"] or "Increment" not in names or "Start" not in names:
        return None
    period = _number(padded(rows[1], len(names))[names.index("Increment")])
    if period <= 0:
        return None
    return Header(0, 2, ["", *names[1 : names.index("Start")]], rows[1], {"period": period})


def _tektronix(rows: Rows) -> Header | None:
    """Older models put their settings to the left of the samples, and name no columns."""
    if _label(rows[0]) != "recordlength" or len(rows[0]) < 5 or not all(map(is_number, rows[0][3:5])):
        return None
    channel, unit = (padded(_labelled(rows, label), 2)[1] for label in ("source", "verticalunits"))
    return Header(0, 0, ["", "", "", "Time [s]", channel or "CH1"], ["", "", "", "", unit])


def _scope(rows: Rows) -> Header | None:
    """Keysight and Siglent: the channels, above a row such as "second,Volt,Volt"."""
    row = _last(rows[:-1], "second")
    if row is None or not rows[row + 1] or not all(map(is_number, filter(None, rows[row + 1]))):
        return None
    source = _last(rows[:row], "xaxis", "source")
    if source is None or sum(map(bool, rows[source])) != sum(map(bool, rows[row])):
        return Header(row, row + 1, ["Time [s]", *rows[row][1:]])
    return Header(source, row + 1, ["Time [s]", *rows[source][1:]], ["", *rows[row][1:]])


def _graphtec(rows: Rows) -> Header | None:
    """A table of settings gives each channel's signal name. The samples are headed CH1, CH2 and so on."""
    table = _last(rows, "ch")
    if table is None or name_key(padded(rows[table], 2)[1]) != "signalname":
        return None
    row = next((p for p in range(table + 1, len(rows) - 1) if any(map(is_time_name, rows[p][:3]))), None)
    if row is None:
        return None
    signals = {cells[0]: cells[1] for cells in rows[table + 1 : row] if len(cells) > 1}

    def name(column: str) -> str:
        signal = signals.get(column, "")
        if column.startswith("Alarm"):
            return ""
        return column if name_key(signal) in ("", name_key(column)) else f"{column}/{signal}"

    units = [] if starts_as_sample(rows[row + 1]) else rows[row + 1]
    units = [unit if column in signals else "" for column, unit in zip(rows[row], units, strict=False)]
    return Header(row, row + 1 + bool(units), ["", *map(name, rows[row][1:])], units)


def _hioki(rows: Rows) -> Header | None:
    """Seconds since the trigger. Each channel's comment is its name."""
    row = _last(rows[:-1], "time")
    trigger = padded(_labelled(rows, "triggertime"), 2)[1]
    if (
        row is None
        or _label(rows[0]) != "filename"
        or not trigger
        or not any(map(is_number, rows[row + 1][:1]))
    ):
        return None
    comments = padded(_labelled(rows[:row], "comment"), len(rows[row]))
    parts = zip(map(split_unit, rows[row]), comments, strict=True)
    channels = [(f"{name}/{comment}" if comment else name, unit) for (name, unit), comment in parts][1:]
    settled = {}
    with suppress(ValueError):
        settled["start"] = datetime.strptime(trigger.lstrip("'")[:17], "%y-%m-%d %H:%M:%S")  # noqa: DTZ007
    names = [rows[row][0], *(name for name, _ in channels)]
    return Header(row, row + 1, names, ["s", *(unit for _, unit in channels)], settled)


def _recorder(rows: Rows) -> Header | None:
    """Paperless recorders: rows labelled Ch, Tag and Unit, and perhaps "Date,Time,sec,Min,Max" below them."""
    first = next((p for p, row in enumerate(rows) if len(row) > 1 and spelling_of(row[0])), 0)
    above = rows[:first]
    row = _last(above, "ch", "chno", "channel", "channelno")
    if row is None or _last(above, "unit", "units") is None:
        return None
    sample, last = rows[first], next(cells for cells in reversed(above) if any(cells))
    captions = padded(last if any(map(is_time_name, last[:2])) else [], len(sample))
    lead = next((p for p, cell in enumerate(sample) if not spelling_of(cell) and captions[p] != "sec"), 0)
    if not lead or not all(_STATISTICS.fullmatch(name_key(caption)) for caption in captions[lead:]):
        return None
    # The label may take up fewer cells than the time below it does.
    label_end = next(place for place, cell in enumerate(rows[row]) if cell) + 1
    start = next((place for place, cell in enumerate(rows[row]) if cell and place >= label_end), lead)

    def under_samples(cells: list[str]) -> list[str]:
        return padded(cells[min(start, lead) :], len(sample) - lead)

    tags = [under_samples(_labelled(above, label)) for label in ("tag", "tagname", "tagcomment", "tagno")]
    names = [next(filter(None, cells), "") for cells in zip(*tags, under_samples(rows[row]), strict=True)]
    units = under_samples(_labelled(above, "unit", "units"))
    if len({name_key(caption) for caption in captions[lead:]} - {""}) > 1:
        units = _carried_right(units, names)
        names = [
            f"{n} {c}" if c else ""
            for n, c in zip(_carried_right(names, names), captions[lead:], strict=True)
        ]
    times = [caption or "Time" for caption in captions[:lead]]
    return Header(row, first, [*times, *names], [""] * lead + units)


def _apogee(rows: Rows) -> Header | None:
    """Siemens building reports head the samples Point_1, Point_2 and so on, and list the names above."""
    points = {row[0][:-1]: row[1] for row in rows if len(row) > 1 and re.fullmatch(r"Point_\d+:", row[0])}
    row = next((place for place, cells in enumerate(rows) if points and "Point_1" in cells), None)
    if row is None:
        return None
    return Header(row, row + 1, [f"{name}/{points[name]}" if name in points else name for name in rows[row]])


def _pi_datalink(rows: Rows) -> Header | None:
    """Each tag's name stands above its times, and nothing stands above its values."""
    row = next((place for place, cells in enumerate(rows[:-1]) if any(cells)), 0)
    tags, sample = rows[row][::2], padded(rows[min(row + 1, len(rows) - 1)], len(rows[row]) + 1)
    if (
        not tags
        or not all(tags)
        or any(rows[row][1::2])
        or any(map(is_time_name, tags))
        or starts_as_sample(tags)
    ):
        return None
    if not all(map(spelling_of, sample[: 2 * len(tags) : 2])) or not sample[1] or spelling_of(sample[1]):
        return None
    return Header(row, row + 1, [name for tag in tags for name in ("Time", tag)])


def _influx_pivoted(rows: Rows) -> Header | None:
    """InfluxDB with a column for each field. The query's own columns are no tags."""
    row = next((p for p, cells in enumerate(rows[:5]) if "_time" in cells and "table" in cells), None)
    if row is None:
        return None
    names = ["" if name in _INFLUX_OWN else name for name in rows[row]]
    return Header(row, row + 1, names, settled={"time_column": ("_time",)})


def _label(row: list[str]) -> str:
    return name_key(next(filter(None, row[:3]), ""))


def _last(rows: Rows, *labels: str) -> int | None:
    return next((place for place in reversed(range(len(rows))) if _label(rows[place]) in labels), None)


def _labelled(rows: Rows, *labels: str) -> list[str]:
    return next((row for row in rows if _label(row) in labels), [])


def _first_sample(rows: Rows) -> int | None:
    return next((place for place, row in enumerate(rows) if row and is_number(row[0])), None)


def _carried_right(cells: Iterable[str], names: list[str]) -> list[str]:
    """A channel's Min and Max share the cell above the first of them."""
    carried: list[str] = []
    for cell, name in zip(cells, names, strict=True):
        carried.append(cell if name or not carried else carried[-1])
    return carried


def _number(cell: str) -> float:
    return parse_number(cell, "," if "," in cell else ".", trust=True) or 0.0
