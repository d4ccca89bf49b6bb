"""Binary decision diagrams, which stay exact when a part stands in several blocks.

A variable is true when its element has failed. Nodes are numbers, and a node's children have smaller ones.
"""

from collections import defaultdict
from collections.abc import Container, Generator, Sequence
from typing import Any

import numpy as np

from ..core.scans import Floats

WORKS, FAILS = 0, 1
MOST_STEPS = 300_000
_BITS = 20
_CELLS = 1_000_000
"""Nodes times instants evaluated at once, which bounds the memory."""

Call = Generator[Any, int, int]


class TooTangled(Exception):
    pass


def run(call: Call) -> int:
    """Recursion without Python's limit on depth: a call yields the calls whose results it needs."""
    stack: list[Call] = [call]
    result: Any = None
    while stack:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as returned:
            stack.pop()
            result = returned.value
    return result


class Nodes:
    """Each (level, low, high) is kept once. The two terminals lie below every level."""

    def __init__(self, levels: int) -> None:
        self.level, self.low, self.high = [levels, levels], [0, 1], [0, 1]
        self._numbers: dict[int, int] = {}
        self._steps = 0

    def step(self) -> None:
        self._steps += 1
        if self._steps > MOST_STEPS:
            raise TooTangled

    def node(self, level: int, low: int, high: int) -> int:
        number = self._numbers.setdefault(packed(level, low, high), len(self.level))
        if number == len(self.level):
            self.level.append(level)
            self.low.append(low)
            self.high.append(high)
        return number


def packed(first: int, second: int, third: int = 0) -> int:
    """A key that takes half the memory of a tuple."""
    return (first << _BITS | second) << _BITS | third


class Builder(Nodes):
    def __init__(self, levels: int) -> None:
        super().__init__(levels)
        self._chosen: dict[int, int] = {}

    def at_least(self, count: int, inputs: Sequence[int]) -> int:
        """True when `count` of the inputs are. Quickest with the inputs in the order of their levels."""
        if count in (1, len(inputs)):
            # In halves: one at a time, each input would rebuild most of what the others have made.
            while len(inputs) > 1:
                pairs = zip(inputs[::2], inputs[1::2], strict=False)
                choices = [(a, FAILS, b) if count == 1 else (a, b, WORKS) for a, b in pairs]
                inputs = [*(self._choice(*choice) for choice in choices), *inputs[2 * len(choices) :]]
            return inputs[0]
        if count * (len(inputs) - count + 1) > MOST_STEPS:
            raise TooTangled
        reached = [FAILS] + [WORKS] * count
        for seen, one in enumerate(reversed(inputs), 1):
            for needed in range(min(count, seen), max(0, count - (len(inputs) - seen) - 1), -1):
                reached[needed] = self._choice(one, reached[needed - 1], reached[needed])
        return reached[count]

    def _choice(self, test: int, then: int, otherwise: int) -> int:
        known = self._known(test, then, otherwise)
        return run(self._choose(test, then, otherwise)) if known is None else known

    def _known(self, test: int, then: int, otherwise: int) -> int | None:
        if test == FAILS or then == otherwise:
            return then
        if test == WORKS:
            return otherwise
        if then == FAILS and otherwise == WORKS:
            return test
        return self._chosen.get(packed(test, then, otherwise))

    def _choose(self, test: int, then: int, otherwise: int) -> Call:
        self.step()
        levels = self.level
        top = min(levels[test], levels[then], levels[otherwise])
        sides = []
        for side in (self.low, self.high):
            choice = (
                side[test] if levels[test] == top else test,
                side[then] if levels[then] == top else then,
                side[otherwise] if levels[otherwise] == top else otherwise,
            )
            known = self._known(*choice)
            sides.append((yield self._choose(*choice)) if known is None else known)
        result = sides[0] if sides[0] == sides[1] else self.node(top, sides[0], sides[1])
        self._chosen[packed(test, then, otherwise)] = result
        return result


class Diagram:
    """One finished function. `order` gives the element at each level; arrays have a row for each element."""

    def __init__(self, nodes: Nodes, root: int, order: Sequence[int]) -> None:
        used, waiting = {WORKS, FAILS}, [root]
        while waiting:
            if (node := waiting.pop()) not in used:
                used.add(node)
                waiting += nodes.low[node], nodes.high[node]
        numbers = {node: number for number, node in enumerate(sorted(used))}
        self.order, self.root = order, numbers[root]
        self.level = [nodes.level[node] for node in numbers]
        self.low = [numbers[nodes.low[node]] for node in numbers]
        self.high = [numbers[nodes.high[node]] for node in numbers]
        by_level = defaultdict(list)
        for node in range(2, len(numbers)):
            by_level[self.level[node]].append((node, self.low[node], self.high[node]))
        self._layers = [(order[level], *np.array(by_level[level]).T) for level in sorted(by_level)[::-1]]

    def fails(self, failed: Container[int]) -> bool:
        node = self.root
        while node > FAILS:
            node = (self.high if self.order[self.level[node]] in failed else self.low)[node]
        return node == FAILS

    def chance(self, outcome: int, up: Floats, down: Floats) -> Floats:
        """The chance of WORKS or FAILS, for each column."""
        found = [
            self._chances(outcome, up[:, some], down[:, some])[self.root].copy() for some in self._cut(up)
        ]
        return np.minimum(np.concatenate(found), 1.0)

    def frequency(self, up: Floats, down: Floats, falling: Floats) -> Floats:
        """How often the whole goes down, given how often each element does."""
        found = []
        for some in self._cut(up):
            chances = self._chances(FAILS, up[:, some], down[:, some])
            flows = np.zeros_like(chances)
            for element, nodes, low, high in self._layers:
                flows[nodes] = (
                    up[element, some] * flows[low]
                    + down[element, some] * flows[high]
                    + falling[element, some] * (chances[high] - chances[low])
                )
            found.append(np.maximum(flows[self.root], 0.0))
        return np.concatenate(found)

    def importance(self, up: Floats, down: Floats) -> Floats:
        """Birnbaum's measure: for each element, the chance that the whole hangs on it. Takes vectors."""
        chances = self._chances(FAILS, up[:, np.newaxis], down[:, np.newaxis])[:, 0]
        reach, found = np.zeros(len(self.level)), np.zeros(len(up))
        reach[self.root] = 1
        for element, nodes, low, high in reversed(self._layers):
            found[element] = reach[nodes] @ (chances[high] - chances[low])
            np.add.at(reach, low, reach[nodes] * up[element])
            np.add.at(reach, high, reach[nodes] * down[element])
        return np.maximum(found, 0.0)

    def _cut(self, columns: Floats) -> list[slice]:
        width = max(1, _CELLS // len(self.level))
        return [slice(first, first + width) for first in range(0, columns.shape[1], width)]

    def _chances(self, outcome: int, up: Floats, down: Floats) -> Floats:
        chances = np.zeros((len(self.level), up.shape[1]))
        chances[outcome] = 1
        for element, nodes, low, high in self._layers:
            chances[nodes] = up[element] * chances[low] + down[element] * chances[high]
        return chances
