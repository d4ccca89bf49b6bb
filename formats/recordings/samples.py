"""One pass over a recording's lines, which leaves every sample parsed and in a spool."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...core.problems import InputError, Problem
from ...core.scans import Floats, Qualities, Quality
from ..tables.text import tidy
from .cells import LARGEST, CellReader
from .columns import Columns, Cutter
from .layout import Channel, Group, Layout
from .lines import Chunk
from .names import split_unit
from .options import MOST_CELLS, MOST_ROWS, MOST_TAGS, Progress, ReadOptions
from .spool import Spool
from .stamps import Flags, Ints, StampReader, as_texts
from .timeline import Timeline

ABSENT = 255
"""In place of a quality: the row has no new sample of this tag."""
OUTAGE = -1
"""In place of a tag's number: the logger stopped."""

_OUTAGES = {"$RT_OFF$", "$RT_DIS$", "$RT_ERR$"}
_MARKER = re.compile(r"\$\w+\$")
_FOOTER_ROWS = 20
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
    def __init__(
        self, name: str, layout: Layout, separator: str, cells: CellReader, options: ReadOptions
    ) -> None:
        self._name = name
        self._layout = layout
        self._options = options
        self._cells = cells
        self._cutter = Cutter(name, layout, separator)
        self._stamps = StampReader(name, layout.time_name, options, dated=layout.time_kind == "date")
        self._wide = layout.tag is None and len(layout.groups) == 1
        channels = [channel for group in layout.groups for channel in group.channels if channel.name]
        self._tags = {channel.name: number for number, channel in enumerate(channels)}
        self._units = {channel.name: channel.unit for channel in channels if channel.unit}
        self._numbers: dict[str, int | None] = {}
        self._width = len(channels) if self._wide else 1
        self._spool = Spool(self._width)
        self._parts: dict[str, list] = {"seconds": [], "local": [], "rows": [], "series": [], "labels": []}
        self._labels: dict[str, int] = {}
        self._count = 0
        self._sparse = False
        self._left_out: list[tuple[int, str, bool]] = []
        self._left_out_count = 0
        self._last_row = 0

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
        parts = {key: np.concatenate(self._parts.pop(key)) for key, part in list(self._parts.items()) if part}
        timeline = Timeline(
            self._name,
            self._layout.time_name,
            self._options,
            notes,
            parts["seconds"],
            parts["local"],
            parts["rows"],
        )
        return Samples(
            list(self._tags),
            self._units,
            timeline,
            self._spool,
            parts.get("series"),
            self._sparse,
            list(self._labels),
            parts.get("labels"),
        )

    def _add(self, chunk: Chunk) -> None:
        groups = self._layout.groups
        columns = self._cutter.quickly(chunk, self._cells.decimal)
        times = [self._times(columns, group) for group in groups] if columns else []
        if columns is None or any(not np.isfinite(seconds).all() for seconds, _ in times):
            columns = self._cutter.carefully(chunk)
            times = [self._times(columns, group) for group in groups]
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
            self._store(kept, group, seconds[keep], local[keep])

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
        if group.milliseconds is not None:
            fraction = self._values(columns, group.milliseconds, tally=False) / 1000
            seconds += np.where(np.isfinite(fraction) & (seconds % 1 == 0), fraction, 0.0)
        return seconds, local

    def _values(self, columns: Columns, place: int, *, tally: bool = True) -> Floats:
        if place in columns.numbers:
            return columns.numbers[place]
        return self._cells.numbers(
            columns.texts[place], columns.rows, self._layout.header[place], tally=tally
        )

    def _samples(self, columns: Columns, channels: tuple[Channel, ...]) -> tuple[Floats, Qualities]:
        values = np.stack([self._values(columns, channel.place) for channel in channels], axis=1)
        quality = np.zeros(values.shape, np.uint8)
        if not (np.abs(values) < LARGEST).all():
            quality[np.abs(values) >= LARGEST] = Quality.BAD
            quality[np.isnan(values)] = ABSENT
        stated: dict[int, Qualities] = {}
        for number, channel in enumerate(channels):
            for place in channel.quality:
                if place not in stated:
                    stated[place] = self._cells.qualities(
                        columns.texts[place], columns.rows, self._layout.header[place]
                    )
                own = quality[:, number]
                # A bad quality beside an empty cell is news too.
                empty = np.where(stated[place] == Quality.GOOD, ABSENT, Quality.BAD)
                own[:] = np.where(own == ABSENT, empty, np.maximum(own, stated[place]))
        values[quality >= Quality.BAD] = np.nan
        return values, quality

    def _store(self, columns: Columns, group: Group, seconds: Floats, local: Flags) -> None:
        values, quality = self._samples(columns, group.channels)
        rows = columns.rows.astype(np.int32)
        if self._wide:
            self._sparse = self._sparse or bool((quality == ABSENT).any())
            if self._layout.label is not None:
                self._parts["labels"].append(self._label_codes(columns, self._layout.label))
            self._append(seconds, local, rows, values, quality)
            return
        for number, channel in enumerate(group.channels):
            if self._layout.tag is None:
                series, keep = np.full(len(rows), self._tags[channel.name]), quality[:, number] != ABSENT
            else:
                series, keep = self._series(columns, self._layout.tag)
                # A row that exists only to report a sample, and has none, reports a bad one.
                quality[quality == ABSENT] = Quality.BAD
            self._parts["series"].append(series[keep].astype(np.int32))
            one = slice(number, number + 1)
            self._append(seconds[keep], local[keep], rows[keep], values[keep, one], quality[keep, one])

    def _append(
        self, seconds: Floats, local: Flags, rows: np.ndarray, values: Floats, quality: Qualities
    ) -> None:
        for key, part in (("seconds", seconds), ("local", local), ("rows", rows)):
            self._parts[key].append(part)
        self._spool.add(values, quality)
        self._count += len(seconds)

    def _series(self, columns: Columns, place: int) -> tuple[Ints, Flags]:
        """The number of each row's tag, and which rows have one."""
        cells = columns.texts[place]
        for cell in dict.fromkeys(cells):
            if cell in self._numbers:
                continue
            tag, unit = split_unit(tidy(cell))
            if not tag or _MARKER.fullmatch(tag):
                self._numbers[cell] = OUTAGE if tag in _OUTAGES else None
                continue
            if tag in self._tags and self._units.get(tag, "") != unit and self._layout.unit is None:
                tag = tidy(cell)  # "Flow (in)" and "Flow (out)" are two tags
            self._numbers[cell] = self._tags.setdefault(tag, len(self._tags))
            if self._layout.unit is not None:
                unit = tidy(columns.texts[self._layout.unit][cells.index(cell)])
            if unit:
                self._units[tag] = unit
            if len(self._numbers) > MOST_TAGS:
                row = int(columns.rows[cells.index(cell)])
                raise InputError(
                    Problem(self._name, f"there are more than {MOST_TAGS:,} tags", "Export fewer.", row)
                )
        numbers = np.array([self._numbers[cell] for cell in cells], dtype=np.float64)
        return np.nan_to_num(numbers).astype(np.int64), ~np.isnan(numbers)

    def _label_codes(self, columns: Columns, place: int) -> Ints:
        codes = [self._labels.setdefault(tidy(cell), len(self._labels)) for cell in columns.texts[place]]
        if len(self._labels) > _MOST_LABELS:
            message = f"there are more than {_MOST_LABELS:,} different labels"
            remedy = "Give --label-column the column that names the faults."
            raise InputError(Problem(self._name, message, remedy, None, self._layout.header[place]))
        return np.array(codes, dtype=np.int64)

    def _timeless(self, columns: Columns, group: Group, place: int) -> None:
        text = " ".join(columns.texts[column][place].strip() for column in group.time).strip()
        tag = "" if self._layout.tag is None else columns.texts[self._layout.tag][place].strip()
        has_values = any(columns.texts[channel.place][place].strip() for channel in group.channels)
        if not _MARKER.fullmatch(tag) and (text or has_values):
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
