"""The tags of a recording, numbered as its rows bring them."""

import re
from collections.abc import Sequence

import numpy as np

from ...core.problems import InputError, Problem
from ..tables.files import unguard
from ..tables.text import tidy
from .columns import Columns
from .header import VALUE_NAME
from .layout import Channel, Layout
from .names import plain_key, split_unit
from .options import MOST_TAGS
from .sources import PART_MARK, Series, series_names
from .stamps import Flags, Ints

OUTAGE = -1
"""In place of a tag's number: the logger stopped."""
MARKER = re.compile(r"\$\w+\$")
"""WinCC writes its own events in the tag's column."""

_OUTAGES = {"$RT_OFF$", "$RT_DIS$", "$RT_ERR$"}
_NO_TAG = -2


class SeriesIndex:
    """Gives a number to each tag of each source. Names are final only after the last row."""

    def __init__(self, name: str, layout: Layout) -> None:
        self._name = name
        self._layout = layout
        self._series: dict[Series, int] = {}
        self._by_cells: dict[tuple[str, ...], int] = {}
        self.units: dict[int, str] = {}
        if layout.tag is None and not layout.sources:
            for channel in layout.channels:
                self._number((channel.name, ()), channel.unit)

    def names(self) -> list[str]:
        several = len(self._series) > 1 and len({tag for tag, _ in self._series}) == 1
        # "Value" adds nothing to the name of a sensor.
        return series_names(
            [
                ("" if several and any(source) and VALUE_NAME.fullmatch(plain_key(tag)) else tag, source)
                for tag, source in self._series
            ]
        )

    def of_rows(self, columns: Columns, channel: Channel, kept: Flags) -> tuple[Ints, Flags]:
        """The number of each row's series, and which of the kept rows have one."""
        layout, count = self._layout, len(columns.rows)
        if layout.tag is None and not layout.sources:
            return np.full(count, self._series[channel.name, ()]), kept
        tags = [channel.name] * count if layout.tag is None else columns.texts[layout.tag]
        keys = list(zip(tags, *(columns.texts[place] for place in layout.sources), strict=True))
        for place in np.flatnonzero(kept).tolist():
            if keys[place] not in self._by_cells:
                unit = "" if layout.unit is None else tidy(columns.texts[layout.unit][place])
                self._by_cells[keys[place]] = self._add(keys[place], unit or channel.unit)
                if len(self._series) > MOST_TAGS:
                    message = f"there are more than {MOST_TAGS:,} tags"
                    raise InputError(Problem(self._name, message, "Export fewer.", int(columns.rows[place])))
        numbers = np.array([self._by_cells.get(key, _NO_TAG) for key in keys], dtype=np.int64)
        return numbers, kept & (numbers != _NO_TAG)

    def _add(self, cells: Sequence[str], stated_unit: str) -> int:
        written = unguard(tidy(cells[0]))
        source = tuple(part for cell in cells[1:] for part in tidy(cell).split(PART_MARK))
        if self._layout.tag is None:
            return self._number((written, source), stated_unit)
        tag, bracketed = split_unit(written)
        if not tag or MARKER.fullmatch(tag):
            return OUTAGE if tag in _OUTAGES else _NO_TAG
        unit = bracketed or stated_unit
        if (tag, source) in self._series and self.units.get(self._series[tag, source], "") != unit:
            tag = written  # "Flow (in)" and "Flow (out)" are two tags
        return self._number((tag, source), unit)

    def _number(self, series: Series, unit: str) -> int:
        number = self._series.setdefault(series, len(self._series))
        if unit:
            self.units[number] = unit
        return number
