"""The newest sample of each node, and how it becomes a Reading."""

import time
from collections.abc import Iterator, Mapping

import numpy as np
from asyncua import ua
from asyncua.ua.status_codes import StatusCodes
from numpy.typing import NDArray

from ...core.scans import Quality
from ..plugin import Reading
from .batches import NO_ELEMENT, NOT_A_NUMBER, Samples

NO_NAMESPACE = 0xFFFF0000
"""Not one of the standard's codes, and nor are the next two."""
_OVERDUE = 0xFFFE0000
_STAMPED_OLD = 0xFFFD0000
_WAITING = StatusCodes.BadWaitingForInitialData

_CODE_BITS, _LIMIT_BITS = 0xFFFF0000, 0x0300
_LIMITS = {0x0100: "at its low limit", 0x0200: "at its high limit", _LIMIT_BITS: "limited to a constant"}
_NOT_MEASURED = ("GoodLocalOverride", "GoodEdited", "GoodFaultStateActive", "GoodSubNormal", "GoodNoData")
"""The names of good codes begin so if the value was put there, or does not rest on all its sources."""

_QUALITY_OF_CODE = np.array([Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.BAD], np.uint8).repeat(
    2**14
)
_QUALITY_OF_CODE[[code >> 16 for code in (_WAITING, _OVERDUE, _STAMPED_OLD)]] = Quality.STALE
_QUALITY_OF_CODE[
    [code >> 16 for name, code in vars(StatusCodes).items() if name.startswith(_NOT_MEASURED)]
] = Quality.UNCERTAIN
_REASONS = {
    NO_NAMESPACE: "the server has no such namespace",
    NOT_A_NUMBER: "the value is empty, an array or text, not a number; for an array's element, add [0]",
    NO_ELEMENT: "the value is not an array with such an element; they count from 0",
    _STAMPED_OLD: "its source time stamp is older than max_age_s",
    StatusCodes.GoodLocalOverride: "the value is forced (GoodLocalOverride)",
}


class Nodes:
    def __init__(self, count: int, max_age_s: float | None) -> None:
        self._raw = np.full(count, np.nan)
        self.status = np.full(count, _WAITING, dtype=np.uint32)
        self.overdue: NDArray[np.bool_] | None = None
        """The nodes whose value a subscription cannot vouch for now."""
        self.why_overdue = "the subscription's messages are late"
        self._max_age_s = max_age_s
        self._stamps = np.full(count, np.nan)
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
        if self._max_age_s:
            self._stamps[places] = samples.source_time

    def reading(self, server_time: float | None) -> Reading:
        """The skew is the larger of the server clock's and that of the values' own timestamps."""
        if self._skews:
            self._source_skew_s, self._skews = float(self._skews[0]), []
        clock_skew_s = 0.0 if server_time is None else server_time - time.time()
        skew_s = max(clock_skew_s, self._source_skew_s, key=abs)
        status = self.status & np.uint32(_CODE_BITS | _LIMIT_BITS)
        if self.overdue is not None:
            status[self.overdue & (status >> 31 == 0)] = _OVERDUE
        if self._max_age_s:
            old = self._stamps < time.time() + clock_skew_s - self._max_age_s
            status[old & (status >> 31 == 0)] = _STAMPED_OLD
        if not status.any():
            return Reading(self._raw, skew_s=skew_s)
        quality = _QUALITY_OF_CODE[status >> 16]
        quality[(status & _LIMIT_BITS == _LIMIT_BITS) & (quality == Quality.GOOD)] = Quality.UNCERTAIN
        return Reading(self._raw, quality, _Reasons(status, self.why_overdue), skew_s)


class _Reasons(Mapping[int, str]):
    """Put in words only when asked, since a poll never asks."""

    def __init__(self, status: NDArray[np.uint32], why_overdue: str) -> None:
        self._status = status
        self._words = _REASONS | {_OVERDUE: why_overdue}

    def __getitem__(self, place: int) -> str:
        status = int(self._status[place])
        if not status:
            raise KeyError(place)
        code = status & _CODE_BITS
        name = (self._words.get(code) or ua.StatusCode(ua.UInt32(code)).name) if code else ""
        return ", ".join(filter(None, (name, _LIMITS.get(status & _LIMIT_BITS))))

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self._status).tolist())

    def __len__(self) -> int:
        return int(np.count_nonzero(self._status))
