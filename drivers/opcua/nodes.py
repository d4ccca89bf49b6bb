"""The newest sample of each node, and how it becomes a Reading."""

import time
from collections.abc import Iterator, Mapping

import numpy as np
from asyncua import ua
from asyncua.ua.status_codes import StatusCodes
from numpy.typing import NDArray

from ...core.scans import Quality
from ..plugin import Reading
from .batches import NOT_A_NUMBER, Samples

_WAITING = StatusCodes.BadWaitingForInitialData
_QUALITY_OF_SEVERITY = np.array([Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.BAD], dtype=np.uint8)
NO_NAMESPACE = 0xFFFF0000
"""Not one of the standard's codes."""

_REASONS = {
    NO_NAMESPACE: "the server has no such namespace",
    NOT_A_NUMBER: "the value is empty, an array or text, not a number",
}


class Nodes:
    def __init__(self, count: int) -> None:
        self._raw = np.full(count, np.nan)
        self.status = np.full(count, _WAITING, dtype=np.uint32)
        self._source_skew_s = 0.0
        self._skews: list[float] = []

    @property
    def waiting(self) -> bool:
        return bool((self.status == _WAITING).any())

    def update(self, places: NDArray[np.intp], samples: Samples) -> None:
        # Only a value that has just moved must have a fresh timestamp.
        moved = (samples.raw != self._raw[places]) & ~np.isnan(self._raw[places]) & ~np.isnan(samples.raw)
        skews = samples.source_time[moved & ~np.isnan(samples.source_time)] - time.time()
        if skews.size:
            self._skews = [max(*self._skews, skews.min(), skews.max(), key=abs)]
        self._raw[places] = samples.raw
        self.status[places] = samples.status

    def reading(self, server_time: float | None) -> Reading:
        """The skew is the larger of the server clock's and that of the values' own timestamps."""
        if self._skews:
            self._source_skew_s, self._skews = float(self._skews[0]), []
        clock_skew_s = 0.0 if server_time is None else server_time - time.time()
        skew_s = max(clock_skew_s, self._source_skew_s, key=abs)
        if not self.status.any():
            return Reading(self._raw, skew_s=skew_s)
        quality = _QUALITY_OF_SEVERITY[self.status >> 30]
        quality[self.status == _WAITING] = Quality.STALE
        return Reading(self._raw, quality, _Reasons(self.status.copy()), skew_s)


class _Reasons(Mapping[int, str]):
    """Put in words only when asked, since a poll never asks."""

    def __init__(self, status: NDArray[np.uint32]) -> None:
        self._status = status

    def __getitem__(self, place: int) -> str:
        code = int(self._status[place]) & 0xFFFF0000
        if not code >> 30:
            raise KeyError(place)
        return _REASONS.get(code) or ua.StatusCode(ua.UInt32(code)).name

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self._status >> 30).tolist())

    def __len__(self) -> int:
        return int(np.count_nonzero(self._status >> 30))
