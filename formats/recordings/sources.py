"""Rows of several sensors or machines in one file, which must never pass for one tag's."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.numerals import parse_switch
from ...core.scans import Floats
from .header import TAG_NAME
from .preview import Places, Preview
from .spool import Spool
from .stamps import Ints

NO_SOURCE = "none"
"""As --source-column: all rows are of one source."""
PART_MARK = "\x1f"
"""Parts several names of a source within one cell."""

Series = tuple[str, tuple[str, ...]]
"""A tag's name in the file, and the names of its source."""

_SOURCE = re.compile(
    r"(?:device|host|machine|asset|station|site|meter|equipment|serial|node|logger|plant|building|room|turbine"
    r"|inverter|instance|topic|gerät|anlage|maschine)(?:name|id|no|nr|number)?|measurement|tags|sources"
)
_IDENTIFIER = re.compile(r".*(?:id|no|nr|number)")
_MAY_BE_SOURCE = re.compile(r".*id|unit|line|zone|pump|address|slave|port|ch|kanal")
_CONDITION = re.compile(
    r"stat(?:e|us)|mode|step|phase|day|shift|dir|alarm|event|flag|marker|label|class|fault"
)
_FREE_TEXT = re.compile(r"|comments?|notes?|remarks?")
_MOST_SOURCES = 20_000
_ROWS_COMPARED = 100
_HOUR_S = 3600


@dataclass(frozen=True, slots=True)
class Suspect:
    """A column that may tell sources apart."""

    place: int
    certain: bool
    """Its name says so, and two different cells are proof enough."""
    steady: bool
    """If it were a signal it would seldom change, so cells that take turns are proof."""


def names_a_source(preview: Preview, place: int) -> bool:
    """Whether the column has a name like "device", and holds names rather than a signal."""
    if not _has_source_name(preview.keys[place]) or not preview.has_words_only(place):
        return False
    # A sensor that starts with "Bad Input" is a signal, and so is a machine that is "Running".
    return not any(map(_is_condition, set(preview.cells(place))))


def suspects(preview: Preview, taken: Places, unit: int | None) -> tuple[Suspect, ...]:
    found = []
    for place, key in enumerate(preview.keys):
        if place in taken or _FREE_TEXT.fullmatch(key):
            continue
        cells = set(preview.cells(place))
        if place == unit or names_a_source(preview, place):
            found.append(Suspect(place, certain=True, steady=True))
        elif preview.has_words_only(place):
            steady = not _CONDITION.search(key) and not any(map(_is_condition, cells))
            found.append(Suspect(place, certain=False, steady=steady))
        elif (_has_source_name(key) or _MAY_BE_SOURCE.fullmatch(key)) and all(map(_is_code, cells)):
            certain = _has_source_name(key) and bool(_IDENTIFIER.fullmatch(key))
            found.append(Suspect(place, certain, steady=_goes_round(preview.cells(place))))
    return tuple(found)


class SourceFinder:
    """Follows the suspect columns through a whole file, since a second source may start on any row."""

    def __init__(self, columns: Sequence[Suspect]) -> None:
        self._suspects = sorted(columns, key=lambda suspect: not suspect.certain)
        self._codes: dict[int, dict[str, int]] = {suspect.place: {"": 0} for suspect in columns}
        self._rows: dict[int, list[np.ndarray]] = {suspect.place: [] for suspect in columns}

    def add(self, texts: Mapping[int, Sequence[str]], kept: np.ndarray | slice) -> None:
        for place, codes in list(self._codes.items()):
            rows = np.array([codes.setdefault(cell.strip(), len(codes)) for cell in texts[place]], np.int32)
            self._rows[place].append(rows[kept])
            if len(codes) > _MOST_SOURCES:
                del self._codes[place], self._rows[place]

    def places(self, seconds: Floats, series: Ints | None) -> list[int]:
        """The columns that do tell sources apart, given each row's time and tag in file order."""
        found = []
        tags = np.zeros(len(seconds), np.int64) if series is None else series.astype(np.int64) + 1
        for suspect in self._suspects:
            if len(self._codes.get(suspect.place, {}).keys() - {""}) < 2:
                continue
            codes = np.concatenate(self._rows[suspect.place])
            if _tells_apart(suspect, seconds, tags, codes):
                found.append(suspect.place)
                tags = np.unique(tags * (_MOST_SOURCES + 1) + codes, return_inverse=True)[1]
        return sorted(found)


def starts_another_series(seconds: Floats, spool: Spool, place: int) -> bool:
    """Whether a wide file's rows from `place` on cover the same time as those before, with other values."""
    before, after = seconds[:place], seconds[place:]
    if not len(before) or not len(after):
        return False
    overlap = min(before.max(), after.max()) - max(before.min(), after.min())
    if overlap * 2 <= min(np.ptp(before), np.ptp(after)) or overlap <= 0:
        return False
    _, first, second = np.intersect1d(before, after, return_indices=True)
    if not len(first):
        return True
    one, other = (spool.take(rows[:_ROWS_COMPARED])[0] for rows in (first, second + place))
    return not np.array_equal(one, other, equal_nan=True)


def series_names(series: Sequence[Series]) -> list[str]:
    """A tag with one source keeps its name. The others become paths, such as "Pump1/flow"."""
    sources: dict[str, list[tuple[str, ...]]] = defaultdict(list)
    for tag, source in series:
        sources[tag].append(source)
    shared = {tag: set.intersection(*map(set, each)) for tag, each in sources.items()}

    def path(tag: str, parts: Sequence[str]) -> str:
        # Plant tags are matched with the end of a path, so that is where the telling name goes.
        return "/".join(filter(None, [tag, *parts] if len(sources) == 1 else [*parts, tag]))

    names = [path(tag, [part for part in source if part not in shared[tag]]) for tag, source in series]
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} #{number}" for number, name in enumerate(names, 1)]


def _has_source_name(key: str) -> bool:
    return bool(_SOURCE.fullmatch(key) or TAG_NAME.fullmatch(key))


def _is_code(cell: str) -> bool:
    return not re.fullmatch(r"[+-].*|\d*[.,]\d+(?:[eE].*)?", cell)


def _goes_round(cells: list[str]) -> bool:
    """Numbered sources are polled in a fixed order, whereas a measured number wanders."""
    turns = {pair for pair in itertools.pairwise(cells) if pair[0] != pair[1]}
    return len(turns) <= 1.5 * len(set(cells)) and len(set(cells)) > 1


def _is_condition(cell: str) -> bool:
    words = r"bad.*|n/?an?|null|run(?:ning)?|stop(?:ped)?|idle|open|closed?|auto|man(?:ual)?"
    return parse_switch(cell) is not None or bool(re.fullmatch(words, cell.lower()))


def _tells_apart(suspect: Suspect, seconds: Floats, tags: Ints, codes: Ints) -> bool:
    pairs = np.unique((tags * (_MOST_SOURCES + 1) + codes)[codes > 0])
    codes_of_tag = np.bincount(pairs // (_MOST_SOURCES + 1), minlength=tags.max() + 1)
    mixed = np.flatnonzero((codes_of_tag[tags] > 1) & (codes > 0))
    if suspect.certain or not mixed.size:
        return bool(mixed.size)
    if codes_of_tag[codes_of_tag > 1].sum() * 2 > mixed.size:  # a row's own number, or a checksum
        return False
    mixed = mixed[np.argsort(tags[mixed], kind="stable")]
    rows = seconds[mixed], tags[mixed], codes[mixed]
    return _share_times(*rows) or _start_again(*rows) or (suspect.steady and _take_turns(*rows))


def _share_times(seconds: Floats, tags: Ints, codes: Ints) -> bool:
    """Most samples outside the commonest source have the time of another source's."""
    order = np.lexsort((codes, seconds, tags))
    same_time = (np.diff(tags[order]) == 0) & (np.diff(seconds[order]) == 0)
    same_code = np.diff(codes[order]) == 0
    distinct = codes[order][np.append(True, ~(same_time & same_code))]
    shared = np.count_nonzero(same_time & ~same_code)
    return bool(shared >= 2 and shared * 2 >= len(distinct) - np.bincount(distinct).max())


def _start_again(seconds: Floats, tags: Ints, codes: Ints) -> bool:
    """Where the cell changes the time turns back, and not merely as when summer time ends."""
    steps, same_tag = np.diff(seconds), np.diff(tags) == 0
    changed = same_tag & (np.diff(codes) != 0)
    back = -steps if np.sign(steps[same_tag & ~changed]).sum() >= 0 else steps
    far = back > min(_HOUR_S, np.ptp(seconds) / 2)
    return bool((far & changed).sum() * 2 > max(changed.sum() - 1, 2 * (far & same_tag & ~changed).sum()))


def _take_turns(seconds: Floats, tags: Ints, codes: Ints) -> bool:
    order = np.lexsort((seconds, tags))
    changes = np.count_nonzero((np.diff(tags[order]) == 0) & (np.diff(codes[order]) != 0))
    return bool(changes * 4 > len(codes) and changes > 2 * len(np.unique(codes)))
