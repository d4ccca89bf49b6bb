"""A recorded file as scans, whatever wrote it."""

import errno
import math
import os
import stat
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Self

import numpy as np

from ...core.problems import InputError, Problem
from ...core.scans import Floats, Qualities, Scans
from .archives import unpacked
from .options import MOST_BYTES, Progress, ReadOptions, Reconsider
from .parsing import Parser
from .resample import OWN_PACE_INTERVALS, Holder, Pace, usual_interval
from .samples import ABSENT, Samples
from .series import OUTAGE
from .sources import NO_SOURCE
from .stamps import Flags, Ints
from .timeline import find_zone, spread_repeats

__all__ = ["ReadOptions", "Recording", "open_recording"]

BLOCK_ROWS = 16_384
_BLOCK_CELLS = 2**20
_SAMPLED_INTERVALS = 5_000

_Rows = tuple[Floats, Floats, Qualities, Flags | None]


def open_recording(
    path: Path | str,
    options: ReadOptions | None = None,
    *,
    name: str = "",
    progress: Progress | None = None,
    most_bytes: int = MOST_BYTES,
) -> "Recording":
    """Parse the whole file, so that every InputError comes before the first scan.

    `name` is what messages call the file, if not its path. A packed file may unpack to `most_bytes`.
    """
    name, options = name or str(path), options or ReadOptions()
    _check_options(name, options)
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise InputError(
                Problem(name, "this is not a file", "Name a CSV, xlsx, Parquet or LabVIEW file.")
            )
        if status.st_size > MOST_BYTES:
            raise InputError(
                Problem(name, f"a recording may have {MOST_BYTES // 2**30} GB at most", "Split it.")
            )
        with open(path, "rb") as packed, unpacked(name, packed, options.sheet, most_bytes) as file:
            samples, notes = _parse(name, file, options, progress, most_bytes)
        return Recording(name, samples, options.hold, notes)
    except OSError as error:
        full = error.errno == errno.ENOSPC
        remedy = "Make room in the folder for temporary files." if full else "Check the path."
        raise InputError(Problem(name, f"the file cannot be read ({error.strerror})", remedy)) from None


class Recording:
    """Scans in time order. A gap in the file is one added scan in which every tag is STALE."""

    def __init__(self, name: str, samples: Samples, hold: float | None, notes: list[Problem]) -> None:
        self.name = name
        self.tags = samples.tags
        self.units = samples.units
        """The unit of each tag for which the file gives one."""
        self.notes = notes
        """Warnings: what reading had to assume or leave out."""
        self.timezone = samples.timeline.options.timezone
        """As given, or as the header states it."""
        self._spool = samples.spool
        self._order = samples.timeline.put_in_order(samples.series)
        self._time = samples.timeline.seconds
        self._series = None if samples.series is None else self._sorted(samples.series)
        if self._series is None:
            self._refuse_still_time(samples.timeline.column)
        if self._spread_repeats(samples.sparse):
            message, remedy = (
                "rows that share a time were spread evenly up to the next",
                "Export finer times if you can.",
            )
            notes.append(Problem(name, message, remedy, None, samples.timeline.column, "warning"))
        period, intervals = self._usual_intervals(samples.sparse)
        self._pace = Pace.of(period, intervals, hold)
        self.period_s = period
        self.start, self.end = float(self._time[0]), float(self._time[-1])
        self.labels: list[tuple[float, str]] = []
        """Each change in the label column."""
        if samples.label_codes is not None:
            codes = self._sorted(samples.label_codes)
            changes = np.flatnonzero(np.diff(codes, prepend=-1))
            self.labels = [(float(self._time[row]), samples.label_names[codes[row]]) for row in changes]
        self._note_gaps()

    def blocks(self, progress: Progress | None = None, only: Sequence[str] | None = None) -> Iterator[Scans]:
        """A column for each of `tags`, or of `only`. Each call reads afresh, so blocks may be changed."""
        numbers = {tag: number for number, tag in enumerate(self.tags)}
        columns = np.array([numbers[tag] for tag in (self.tags if only is None else only)], dtype=np.int64)
        holder = Holder(self._pace, self._pace.holds[columns])
        for rows in (
            self._wide_rows(columns) if self._series is None else self._long_rows(self._series, columns)
        ):
            yield holder.scans(*rows)
            if progress:
                progress(float(np.searchsorted(self._time, rows[0][-1], "right")) / len(self._time))

    def read(self) -> Scans:
        return Scans.join(list(self.blocks()))

    def close(self) -> None:
        """Free the temporary file now, rather than when the recording is collected."""
        self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _sorted(self, per_row: Ints) -> Ints:
        return per_row if self._order is None else per_row[self._order]

    def _take(self, start: int, end: int) -> tuple[Floats, Qualities]:
        return self._spool.take(np.arange(start, end) if self._order is None else self._order[start:end])

    def _wide_rows(self, columns: Ints) -> Iterator[_Rows]:
        size = max(1, min(BLOCK_ROWS, _BLOCK_CELLS // len(self.tags)))
        for start in range(0, len(self._time), size):
            end = min(start + size, len(self._time))
            values, quality = self._take(start, end)
            yield self._time[start:end].copy(), values.take(columns, 1), quality.take(columns, 1), None

    def _long_rows(self, series: Ints, columns: Ints) -> Iterator[_Rows]:
        distinct, again = np.unique(columns, return_inverse=True)
        # Samples of other tags land in a spare last column.
        column_of = np.full(len(self.tags) + 1, len(distinct))
        column_of[distinct] = np.arange(len(distinct))
        ends = self._row_ends(series)
        size = max(1, min(BLOCK_ROWS, _BLOCK_CELLS // len(self.tags)))
        for first in range(0, len(ends), size):
            start, block = int(ends[first - 1]) if first else 0, ends[first : first + size]
            row = np.repeat(np.arange(len(block)), np.diff(block, prepend=start))
            tag = series[start : block[-1]]
            values = np.full((len(block), len(distinct) + 1), np.nan)
            quality = np.full(values.shape, ABSENT, np.uint8)
            new_values, new_quality = self._take(start, int(block[-1]))
            values[row, column_of[tag]], quality[row, column_of[tag]] = new_values[:, 0], new_quality[:, 0]
            stops = series[block - 1] == OUTAGE
            yield self._time[block - 1], values.take(again, 1), quality.take(again, 1), stops

    def _row_ends(self, series: Ints) -> Ints:
        """Samples of different tags stamped a moment apart make one scan, at the last one's time."""
        cut = np.diff(self._time) > 0
        if self.period_s:
            slots = np.floor((self._time - self.start) / (self.period_s / 4) + 0.5)
            slot = np.cumsum(np.diff(slots, prepend=slots[0]) > 0)
            keys = np.sort(slot * (len(self.tags) + 1) + series + 1)
            crowded = np.zeros(slot[-1] + 1, np.bool_)
            crowded[keys[1:][np.diff(keys) == 0] // (len(self.tags) + 1)] = True
            cut &= (np.diff(slot) > 0) | crowded[slot[1:]]
        cut |= (series[1:] == OUTAGE) | (series[:-1] == OUTAGE)
        return np.append(np.flatnonzero(cut) + 1, len(series))

    def _refuse_still_time(self, column: str) -> None:
        if len(self._time) > 1 and self._time[0] == self._time[-1]:
            remedy = (
                "Name the right column with --time-column, or give the seconds between rows with --period."
            )
            raise InputError(Problem(self.name, "every row has the same time", remedy, None, column))

    def _spread_repeats(self, sparse: bool) -> bool:
        """Only where one tag's samples share a time: rows of different tags may well do so."""
        if self._series is None:
            spread = spread_repeats(self._time)
            if spread is None or (sparse and spread_repeats(self._sampled_times()[0]) is None):
                return False
            self._time = spread
            return True
        moved = False
        for rows in self._rows_of_each_tag(self._series):
            if (spread := spread_repeats(self._time[rows])) is not None:
                self._time[rows], moved = spread, True
        if moved:
            by_time = np.argsort(self._time, kind="stable")
            self._order = by_time if self._order is None else self._order[by_time]
            self._time, self._series = self._time[by_time], self._series[by_time]
        return moved

    def _usual_intervals(self, sparse: bool) -> tuple[float, Floats]:
        """That of the tag with most samples, and each tag's."""
        if self._series is None and not sparse:
            period = usual_interval(self._time)
            return period, np.full(len(self.tags), period)
        if self._series is None:
            busiest, times = self._sampled_times()
            period = usual_interval(busiest, OWN_PACE_INTERVALS) or usual_interval(self._time)
        else:
            times = [self._time[rows] for rows in self._rows_of_each_tag(self._series)]
            period = usual_interval(max(times, key=len))
        return period, np.array([usual_interval(each, OWN_PACE_INTERVALS) for each in times])

    def _sampled_times(self) -> tuple[Floats, list[Floats]]:
        """In a wide file, the times of the first samples of the busiest tag, and of each tag."""
        times: list[list[Floats]] = [[np.zeros(0)] for _ in self.tags]
        counts = np.zeros(len(self.tags), np.int64)
        for time, _, quality, _ in self._wide_rows(np.arange(len(self.tags))):
            present = quality != ABSENT
            for column in np.flatnonzero((counts < _SAMPLED_INTERVALS) & present.any(axis=0)):
                times[column].append(time[present[:, column]])
            counts += present.sum(axis=0)
        joined = [np.concatenate(parts) for parts in times]
        return joined[counts.argmax()], joined

    def _rows_of_each_tag(self, series: Ints) -> list[Ints]:
        counts = np.bincount(series + 1, minlength=len(self.tags) + 1)
        return np.split(np.argsort(series, kind="stable"), np.cumsum(counts)[:-1])[1:]

    def _note_gaps(self) -> None:
        steps = np.diff(self._time)
        if self._pace.gap and (gaps := np.count_nonzero(steps > self._pace.gap)):
            count = "is one gap" if gaps == 1 else f"are {gaps:,} gaps"
            message = (
                f"there {count} of more than {self._pace.gap:g} s with no data (longest: {steps.max():g} s)"
            )
            remedy = "If the logger writes only changes, say how long a value stands with --hold."
            self.notes.append(Problem(self.name, message, remedy, severity="warning"))


def _check_options(name: str, options: ReadOptions) -> None:
    find_zone(name, options.timezone)
    for option, seconds in (("--period", options.period), ("--hold", options.hold)):
        if seconds is not None and not (0 < seconds < math.inf):
            raise InputError(Problem(name, f"{option} is {seconds:g}", "Give a number of seconds above 0."))
    if options.separator is not None and (len(options.separator) != 1 or options.separator in '"\r\n.\0'):
        raise InputError(
            Problem(name, f"{options.separator!r} cannot part cells", "Give --separator one character.")
        )
    if options.start is not None and not 1970 < options.start.year < 2200:
        raise InputError(Problem(name, "--start is out of range", "Give a date between 1971 and 2199."))


def _parse(
    name: str, file: IO[bytes], given: ReadOptions, progress: Progress | None, most_bytes: int
) -> tuple[Samples, list[Problem]]:
    options = given
    while True:
        parser = Parser(name, file, options, most_bytes)
        try:
            samples = parser.samples(progress)
            break
        except Reconsider as again:
            options = replace(options, **again.settled)
    if options.source_column != given.source_column:
        examples = " and ".join(
            f"'{tag}'" for tag in [tag for tag in samples.tags if "/" in tag][:2] or samples.tags[:2]
        )
        message = f"the rows come from several sources, so each has tags of its own, such as {examples}"
        remedy = f"If they are all one source, add --source-column {NO_SOURCE}."
        parser.notes.append(Problem(name, message, remedy, None, options.source_column[0], "warning"))
    return samples, parser.notes
