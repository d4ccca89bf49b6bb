"""Minimal cut sets as a zero-suppressed diagram, so that billions are counted and the likeliest listed."""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from .diagram import FAILS, WORKS, Call, Diagram, Nodes, packed, run

_NO_SETS, _THE_EMPTY_SET = 0, 1
_PER_MEMBER = 1e-9
"""Of two sets that are as likely, the smaller comes first."""


class CutSets(Nodes):
    """Raises TooTangled."""

    def __init__(self, diagram: Diagram) -> None:
        super().__init__(len(diagram.order))
        self._diagram = diagram
        self._kept: dict[int, int] = {}
        minimal = [_NO_SETS, _THE_EMPTY_SET]
        for node in range(2, len(diagram.level)):
            # Sets that need this element are those which do not bring the whole down without it.
            needing = run(self._harmless(minimal[diagram.high[node]], diagram.low[node]))
            minimal.append(self._family(diagram.level[node], minimal[diagram.low[node]], needing))
        self._root = minimal[diagram.root]

    def count(self) -> int:
        counts = [0, 1]
        for low, high in zip(self.low[2:], self.high[2:], strict=True):
            counts.append(counts[low] + counts[high])
        return counts[self._root]

    def likeliest(self, down: Sequence[float]) -> Iterator[list[int]]:
        """Sets of elements, in falling order of the chance that all of a set are down."""
        order = self._diagram.order
        costs = [_PER_MEMBER - math.log(max(down[element], 1e-300)) for element in order]
        least = [math.inf, 0.0]
        for level, low, high in zip(self.level[2:], self.low[2:], self.high[2:], strict=True):
            least.append(min(least[low], costs[level] + least[high]))
        turn = itertools.count()
        waiting: list[Any] = [(0.0, next(turn), 0.0, self._root, None)]
        while waiting and self._root != _NO_SETS:
            _, _, spent, node, taken = heapq.heappop(waiting)
            while node != _THE_EMPTY_SET:
                level = self.level[node]
                ways = (
                    (spent + costs[level], self.high[node], (order[level], taken)),
                    (spent, self.low[node], taken),
                )
                (spent, node, taken), other = sorted(ways, key=lambda way: way[0] + least[way[1]])
                if other[1] != _NO_SETS:
                    heapq.heappush(waiting, (other[0] + least[other[1]], next(turn), *other))
            members = []
            while taken:
                element, taken = taken
                members.append(element)
            yield sorted(members)

    def _family(self, level: int, without: int, including: int) -> int:
        return without if including == _NO_SETS else self.node(level, without, including)

    def _harmless(self, family: int, function: int) -> Call:
        """The sets of the family under which the function works."""
        diagram, level = self._diagram, self.level[family]
        if function == WORKS or family <= _THE_EMPTY_SET:
            # Nothing fails when no element has, but for FAILS itself.
            return _NO_SETS if function == FAILS else family
        if function == FAILS:
            return _NO_SETS
        key = packed(family, function)
        if key not in self._kept:
            self.step()
            if diagram.level[function] < level:
                self._kept[key] = yield self._harmless(family, diagram.low[function])
            else:
                same = diagram.level[function] == level
                without = yield self._harmless(self.low[family], diagram.low[function] if same else function)
                including = yield self._harmless(
                    self.high[family], diagram.high[function] if same else function
                )
                self._kept[key] = self._family(level, without, including)
        return self._kept[key]
