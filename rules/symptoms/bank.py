"""Filters over many columns, whose memory passes from one version of the tables to the next."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats
from .memory import Filter
from .ticks import Ticks

Places = NDArray[np.intp]


def as_index(places: Sequence[int] | Places) -> Places | slice:
    """A slice if the places are consecutive, since that needs no copy."""
    found = np.array(places, dtype=np.intp)
    if len(found) and (np.diff(found) == 1).all():
        return slice(int(found[0]), int(found[-1]) + 1)
    return found


class _Part(NamedTuple):
    filter: Filter
    keys: NDArray[np.int64]
    """One for each of the filter's columns, of which some may have fallen out of use."""
    columns: Places | slice
    places: Places | slice
    """The filter's columns that are in use, and where the bank has them."""


class Bank:
    """One kind of filter over many columns. A column's key stands for all that its history depends on.

    `make` builds a filter for the columns at the given places.
    """

    def __init__(self, make: Callable[[Places], Filter], keys: Iterable[int]) -> None:
        self._make = make
        self._keys = np.fromiter(keys, dtype=np.int64)
        self._parts = [self._fresh(np.arange(len(self._keys)))]

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        if len(self._parts) == 1 and self._parts[0].keys is self._keys:
            return self._parts[0].filter.push(ticks, rows)
        results = np.empty_like(rows)
        for part in self._parts:
            given = np.zeros((len(rows), len(part.keys)))
            given[:, part.columns] = rows[:, part.places]
            results[:, part.places] = part.filter.push(ticks, given)[:, part.columns]
        return results

    def expect(self, old: "Bank") -> None:
        """Before the first row: keep apart the columns that `inherit` will replace."""
        known = np.isin(self._keys, old._keys)
        self._parts = [self._fresh(np.flatnonzero(side)) for side in (~known, known) if side.any()]

    def inherit(self, old: "Bank") -> None:
        """Take over the old bank's filters for the columns that both have. Both are at the same row."""
        wanted = np.isin(self._keys, old._keys)
        if not wanted.any():
            return
        self._parts.pop()
        for part in old._parts:
            in_use = np.arange(len(part.keys))[part.columns]
            in_use = in_use[np.argsort(part.keys[in_use], kind="stable")]
            places = np.flatnonzero(wanted & np.isin(self._keys, part.keys[in_use]))
            if np.array_equal(part.keys, self._keys) and len(places) == len(self._keys):
                self._parts.append(_Part(part.filter, self._keys, slice(None), slice(None)))
            elif len(places):
                columns = in_use[part.keys[in_use].searchsorted(self._keys[places])]
                self._parts.append(_Part(part.filter, part.keys, as_index(columns), as_index(places)))
            wanted[places] = False

    def _fresh(self, places: Places) -> _Part:
        keys = self._keys if len(places) == len(self._keys) else self._keys[places]
        return _Part(self._make(places), keys, slice(None), as_index(places))
