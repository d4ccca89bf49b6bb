"""One pass over a recording's lines, which leaves every sample parsed and in a spool."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...core.problems import InputError, Problem
from ...core.scans import Floats, Qualities, Quality
from ..tables.files import unguard
from ..tables.text import tidy
from .cells import LARGEST, CellReader
from .columns import Columns, Cutter
from .layout import Channel, Group, Layout
from .lines import Chunk
from .options import MOST_CELLS, MOST_ROWS, Progress, ReadOptions, Reconsider
from .quantities import in_unit, usual_unit
from .series import MARKER, SeriesIndex
from .sources import NO_SOURCE, SourceFinder, starts_another_series
from .spool import Spool
from .stamps import Flags, Ints, StampReader, as_texts
from .timeline import Timeline

ABSENT = 255
"""In place of a quality: the row has no new sample of this tag."""

_FOOTER_ROWS = 20
_MOST_BREAKS = 10
_MOST_LABELS = 1000


@dataclass(slots=True)
class Samples:
    """A row of the spool has every tag, or else one sample, of the tag that `series` gives."""

    tags: list[str]
    units: dict[str, str]
    timeline: Timeline
    spool: Spool
    series: Ints | None
    sparse: bool
    label_names: list[str]
    label_codes: Ints | None


class SampleReader:
    """Follows a layout through all rows of a file. `read` is called once."""

    def __init__(
        self, name: str, layout: Layout, separator: str, cells: CellReader, options: ReadOptions
    ) -> None:
        self._name = name
        self._layout = layout
        self._options = options
        self._cells = cells
        self._cutter = Cutter(name, layout, separator)
        self._stamps = StampReader(name, layout.time_name, options, dated=layout.time_kind == "date")
        self._wide = layout.tag is None and not layout.sources and len(layout.groups) == 1
        self._index = SeriesIndex(name, layout)
        self._sources = SourceFinder(layout.suspects)
        self._cell_units: dict[int, str] = {}
        self._other_unit: Problem | None = None
        self._width = len(layout.channels) if self._wide else 1
        self._spool = Spool(self._width)
        self._parts: dict[str, list] = {"seconds": [], "local": [], "rows": [], "series": [], "labels": []}
        self._labels: dict[str, int] = {}
        self._count = 0
        self._sparse = False
        self._left_out: list[tuple[int, str, bool]] = []
        self._left_out_count = 0
        self._last_row = 0
        self._headers: list[int] = []

    def read(self, chunks: Iterable[Chunk], notes: list[Problem], progress: Progress | None) -> Samples:
        for chunk in chunks:
            if (skip := self._layout.first_row - chunk.first_row) > 0:
                chunk = replace(chunk, lines=chunk.lines[skip:], first_row=self._layout.first_row)
            if chunk.lines:
                self._add(chunk)
            if self._count > MOST_ROWS or self._count * self._width > MOST_CELLS:
                message = f"a recording may have {MOST_ROWS:,} rows and {MOST_CELLS:,} cells at most"
                raise InputError(Problem(self._name, message, "Split it.", chunk.first_row))
            if self._left_out_count > 1000 + self._count:
                break
            if progress:
                progress(chunk.done)
        self._judge_left_out(notes)
        self._stamps.finish(notes)
        self._cells.finish(notes)
        notes += filter(None, [self._other_unit])
        tags = self._index.names()
        if not tags or not self._count:
            raise InputError(
                Problem(self._name, "there are no samples", "Export a span of time that has some.")
            )
        parts = {key: np.concatenate(self._parts.pop(key)) for key, part in list(self._parts.items()) if part}
        timeline = self._timeline(parts, notes)
        if sources := self._sources.places(timeline.seconds, parts.get("series")):
            raise Reconsider(source_column=tuple(self._layout.header[place] for place in sources))
        if self._wide and not self._options.source_column:
            self._refuse_joined_series(timeline)
        units = self._index.units | self._cell_units
        return Samples(
            tags=tags,
            units={tags[number]: unit for number, unit in units.items() if unit},
            timeline=timeline,
            spool=self._spool,
            series=parts.get("series"),
            sparse=self._sparse,
            label_names=list(self._labels),
            label_codes=parts.get("labels"),
        )

    def _timeline(self, parts: dict[str, np.ndarray], notes: list[Problem]) -> Timeline:
        times = {key: parts[key] for key in ("seconds", "local", "rows")}
        timeline = Timeline(self._name, self._layout.time_name, self._options, notes, **times, elapsed=False)
        if self._layout.time_kind == "number":
            timeline.from_numbers(self._layout.time_unit)
        elif self._layout.time_kind == "time of day":
            timeline.from_times_of_day()
        elif self._layout.time_kind == "row":
            timeline.from_elapsed()
        return timeline

    def _refuse_joined_series(self, timeline: Timeline) -> None:
        """Exports of several sensors, pasted below each other, show only by a title or a header between."""
        titles = [row for row, _, for_its_time in self._left_out if for_its_time]
        for row in sorted(self._headers + titles)[:_MOST_BREAKS]:
            if starts_another_series(timeline.seconds, self._spool, int(np.searchsorted(timeline.rows, row))):
                message = "another series starts here, which covers the same time with other values"
                remedy = f"Save each in a file of its own. If they are one, add --source-column {NO_SOURCE}."
                raise InputError(Problem(self._name, message, remedy, row))

    def _add(self, chunk: Chunk) -> None:
        groups = self._layout.groups
        columns = self._cutter.quickly(chunk, self._cells.decimal)
        times = [self._times(columns, group) for group in groups] if columns else []
        if columns is None or any(not np.isfinite(seconds).all() for seconds, _ in times):
            columns = self._cutter.carefully(chunk)
            times = [self._times(columns, group) for group in groups]
        self._headers += columns.headers[: _MOST_BREAKS - len(self._headers)]
        for row, why in columns.misshapen:
            self._leave_out(row, why, False)
        for group, (seconds, local) in zip(groups, times, strict=True):
            keep = np.isfinite(seconds)
            for place in np.flatnonzero(~keep).tolist():
                self._timeless(columns, group, place)
            if not keep.any():
                continue
            kept = columns if keep.all() else _only(columns, keep)
            self._last_row = max(self._last_row, int(kept.rows[-1]))
            store = self._store_rows if self._wide else self._store_samples
            store(kept, group, seconds[keep], local[keep])

    def _times(self, columns: Columns, group: Group) -> tuple[Floats, Flags]:
        kind, count = self._layout.time_kind, len(columns.rows)
        if kind == "row":
            seconds = (self._count + np.arange(count, dtype=np.float64)) * (self._options.period or 0.0)
            return seconds, np.ones(count, np.bool_)
        if kind == "number":
            return self._values(columns, group.time[0], tally=False), np.ones(count, np.bool_)
        texts, *others = (
            columns.stamps[p] if p in columns.stamps else as_texts(columns.texts[p]) for p in group.time
        )
        for other in others:
            date = np.strings.replace(np.strings.strip(texts), b"T00:00:00", b"") if count else texts
            texts = np.strings.add(np.strings.add(date, b" "), np.strings.strip(other))
            texts[np.strings.strip(other) == b""] = b""
        seconds, local = self._stamps.read(texts, columns.rows)
        if group.fraction is not None:
            fraction = self._values(columns, group.fraction.place, tally=False) / group.fraction.per_second
            seconds += np.where(np.isfinite(fraction) & (seconds % 1 == 0), fraction, 0.0)
        return seconds, local

    def _values(self, columns: Columns, place: int, *, tally: bool = True) -> Floats:
        if place in columns.numbers:
            return columns.numbers[place]
        return self._cells.numbers(
            columns.texts[place], columns.rows, self._layout.header[place], tally=tally
        )

    def _channel_values(self, columns: Columns, channel: Channel) -> tuple[Floats, list[str]]:
        """With the unit in each cell, if any has one."""
        values = self._values(columns, channel.place, tally=not channel.fallbacks)
        units = self._cells.units(columns.texts[channel.place]) if channel.place in columns.texts else []
        for place in channel.fallbacks:
            values = np.where(np.isfinite(values), values, self._values(columns, place, tally=False))
        return values, units

    def _to_one_unit(self, values: Floats, units: list[str], series: Ints, rows: Ints) -> None:
        """Converts in place, so that all samples of a tag have the same unit."""
        for number in np.unique(series[series >= 0]).tolist():
            own = np.flatnonzero((series == number) & np.isfinite(values))
            if not (written := [units[place] for place in own.tolist()]):
                continue
            unit = self._cell_units.setdefault(number, usual_unit(written, self._index.units.get(number, "")))
            values[own] = in_unit(values[own], written, unit)
            if not self._other_unit and (odd := own[np.isinf(values[own])]).size:
                message = (
                    f"a value in {units[odd[0]]} is among others in {unit or 'no unit'}, and counts as bad"
                )
                remedy = "Export the values without units."
                self._other_unit = Problem(self._name, message, remedy, int(rows[odd[0]]), None, "warning")

    def _qualities(self, columns: Columns, channels: tuple[Channel, ...], values: Floats) -> Qualities:
        """Also blanks the values that are bad."""
        quality = np.zeros(values.shape, np.uint8)
        if not (np.abs(values) < LARGEST).all():
            quality[np.abs(values) >= LARGEST] = Quality.BAD
            quality[np.isnan(values)] = ABSENT
        stated: dict[int, Qualities] = {}
        for number, channel in enumerate(channels):
            for place in channel.quality:
                if place not in stated:
                    stated[place] = self._cells.qualities(
                        columns.texts[place],
                        columns.rows,
                        self._layout.header[place],
                        self._layout.quality_codes.get(place, {}),
                    )
                own = quality[:, number]
                # A bad quality beside an empty cell is news too.
                empty = np.where(stated[place] == Quality.GOOD, ABSENT, Quality.BAD)
                own[:] = np.where(own == ABSENT, empty, np.maximum(own, stated[place]))
        values[quality >= Quality.BAD] = np.nan
        return quality

    def _store_rows(self, columns: Columns, group: Group, seconds: Floats, local: Flags) -> None:
        """A row of the spool for each row of the file."""
        each = []
        for number, channel in enumerate(group.channels):
            values, units = self._channel_values(columns, channel)
            if units:
                self._to_one_unit(values, units, np.full(len(values), number), columns.rows)
            each.append(values)
        values = np.stack(each, axis=1)
        quality = self._qualities(columns, group.channels, values)
        self._sparse = self._sparse or bool((quality == ABSENT).any())
        if self._layout.label is not None:
            self._parts["labels"].append(self._label_codes(columns, self._layout.label))
        self._sources.add(columns.texts, slice(None))
        self._append(seconds, local, columns.rows, values, quality)

    def _store_samples(self, columns: Columns, group: Group, seconds: Floats, local: Flags) -> None:
        """A row of the spool for each sample."""
        for channel in group.channels:
            values, units = self._channel_values(columns, channel)
            quality = self._qualities(columns, (channel,), values[:, None].copy())[:, 0]
            if self._layout.tag is not None:
                # A row that exists only to report a sample, and has none, reports a bad one.
                quality[quality == ABSENT] = Quality.BAD
            series, keep = self._index.of_rows(columns, channel, quality != ABSENT)
            values = np.where(quality >= Quality.BAD, np.nan, values)
            if units:
                self._to_one_unit(values, units, series, columns.rows)
                quality[np.isinf(values)], values[np.isinf(values)] = Quality.BAD, np.nan
            self._parts["series"].append(series[keep].astype(np.int32))
            self._sources.add(columns.texts, keep)
            self._append(
                seconds[keep], local[keep], columns.rows[keep], values[keep, None], quality[keep, None]
            )

    def _append(
        self, seconds: Floats, local: Flags, rows: np.ndarray, values: Floats, quality: Qualities
    ) -> None:
        for key, part in (("seconds", seconds), ("local", local), ("rows", rows.astype(np.int32))):
            self._parts[key].append(part)
        self._spool.add(values, quality)
        self._count += len(seconds)

    def _label_codes(self, columns: Columns, place: int) -> Ints:
        codes = [
            self._labels.setdefault(unguard(tidy(cell)), len(self._labels)) for cell in columns.texts[place]
        ]
        if len(self._labels) > _MOST_LABELS:
            message = f"there are more than {_MOST_LABELS:,} different labels"
            remedy = "Give --label-column the column that names the faults."
            raise InputError(Problem(self._name, message, remedy, None, self._layout.header[place]))
        return np.array(codes, dtype=np.int64)

    def _timeless(self, columns: Columns, group: Group, place: int) -> None:
        text = " ".join(columns.texts[column][place].strip() for column in group.time).strip()
        tag = "" if self._layout.tag is None else columns.texts[self._layout.tag][place].strip()
        has_values = any(columns.texts[channel.place][place].strip() for channel in group.channels)
        if not MARKER.fullmatch(tag) and (text or has_values):
            why = f"'{text[:60]}' is not a time that can be read" if text else "the row has no time"
            self._leave_out(int(columns.rows[place]), why, True)

    def _leave_out(self, row: int, why: str, for_its_time: bool) -> None:
        self._left_out_count += 1
        if len(self._left_out) < 1000:
            self._left_out.append((row, why, for_its_time))

    def _judge_left_out(self, notes: list[Problem]) -> None:
        """A footer or the odd damaged row is left out with a warning. More than that is a misreading."""
        if not self._left_out:
            if not self._count:
                message = (
                    "no row has a time and a tag" if self._layout.tag is not None else "there are no samples"
                )
                raise InputError(Problem(self._name, message, "Export a span of time that has some."))
            return
        row, why, for_its_time = min(self._left_out)
        column = self._layout.time_name if for_its_time else None
        footer = sum(
            other > self._last_row and not _looks_like_time(text) for other, text, _ in self._left_out
        )
        if self._count and (self._left_out_count - min(footer, _FOOTER_ROWS)) * 100 <= self._count:
            others = f" (and {self._left_out_count - 1:,} more)" if self._left_out_count > 1 else ""
            notes.append(Problem(self._name, f"{why}, so it is left out{others}", "", row, column, "warning"))
            return
        if not for_its_time and self._layout.spaced:
            remedy = "Export it with commas, semicolons or tabs between the cells."
        elif not for_its_time:
            remedy = (
                "Put quotation marks round cells that contain the separator, or name it with --separator."
            )
        elif re.match(r"'\d\d:\d\d[.,]\d+'", why):
            remedy = (
                "A spreadsheet has cut it to minutes and seconds: use the original file, or save as xlsx."
            )
        else:
            remedy = "Correct it, or describe the column with --date-order or --time-format."
        raise InputError(Problem(self._name, why, remedy, row, column))


def _looks_like_time(why: str) -> bool:
    return bool(re.match(r"'\d+[-/.]\w+[-/.]\d+.*:\d\d", why))


def _only(columns: Columns, keep: Flags) -> Columns:
    places = np.flatnonzero(keep).tolist()
    texts = {key: [cells[place] for place in places] for key, cells in columns.texts.items()}
    return Columns(columns.rows[keep], dict(texts), {}, {})
