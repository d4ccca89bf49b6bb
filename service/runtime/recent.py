"""The last scans, from which new rule tables fill their windows."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from itertools import accumulate

from ...core.scans import Scans

_KEPT_S = 3600.0
_MOST_BYTES = 16 * 2**20
_BYTES_OF_AN_EMPTY_BLOCK = 700


class RecentScans:
    """Not thread-safe."""

    def __init__(self) -> None:
        self.count = 0
        """Of all blocks ever added."""
        self._blocks: deque[Scans] = deque()
        self._bytes = 0

    def add(self, scans: Scans) -> None:
        self.count += 1
        self._blocks.append(scans)
        self._bytes += _size(scans)
        while len(self._blocks) > 1 and (
            self._bytes > _MOST_BYTES or scans.clock[-1] - self._blocks[0].clock[-1] > _KEPT_S
        ):
            self._bytes -= _size(self._blocks.popleft())

    def convert(self, columns: Callable[[Scans], Scans]) -> None:
        """To the columns of another tag table. The newest are kept, as far as there is room."""
        blocks, self._blocks, self._bytes = self._blocks, deque(), 0
        while blocks and self._bytes < _MOST_BYTES:
            self._blocks.appendleft(columns(blocks.pop()))
            self._bytes += _size(self._blocks[0])

    def newest(self, width: int) -> list[Scans]:
        """As many as would be kept if they had this many columns."""
        most_rows = _MOST_BYTES // (9 * width + 16)
        rows = list(accumulate(len(scans) for scans in reversed(self._blocks)))
        return list(self._blocks)[-max(bisect_right(rows, most_rows), 1) :]

    def since(self, count: int) -> list[Scans]:
        """Those added since `count` was read, as far as they are kept."""
        return list(self._blocks)[max(len(self._blocks) - (self.count - count), 0) :]


def _size(scans: Scans) -> int:
    return scans.nbytes + _BYTES_OF_AN_EMPTY_BLOCK
