"""Evaluates many expressions over scans, all those of one shape in one pass."""

from array import array
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats, Quality, Scans
from ...core.tags import Tags
from ..ruleset import TagFinder
from .expression import Expression, run
from .ticks import Flags
from .windows import last

Places = NDArray[np.intp]

_HUGE = 1e100
"""Samples are clipped to this, so that sums of their squares stay finite."""


def as_index(places: "array[int] | list[int]") -> Places | slice:
    """A slice if the places are consecutive, since that needs no copy."""
    found = np.array(places, dtype=np.intp)
    if len(found) and (np.diff(found) == 1).all():
        return slice(int(found[0]), int(found[-1]) + 1)
    return found


class Sampler:
    """Add every expression, then `seal`. Each use of a tag by an expression is one input."""

    def __init__(self, tags: Tags) -> None:
        self.width = 0
        self._tags = tags
        self._finder = TagFinder(tags)
        self._added_columns = array("q")
        self._added_assumed = array("d")
        self._added = defaultdict(lambda: (array("q"), array("q"), array("d")))

    @property
    def input_count(self) -> int:
        return len(self._added_columns)

    def add(self, expression: Expression, prefix: str) -> int:
        """Returns the expression's column in the samples."""
        places, inputs, numbers = self._added[expression.program]
        places.append(self.width)
        numbers.extend(expression.numbers)
        for given in expression.inputs:
            tag = self._finder.find(prefix, given.tag)
            inputs.append(self.input_count)
            self._added_columns.append(-1 if tag is None else self._tags.column(tag))
            self._added_assumed.append(np.nan if given.assumed is None else given.assumed)
        self.width += 1
        return self.width - 1

    def seal(self) -> None:
        self._columns = np.array(self._added_columns, dtype=np.intp)
        self._absent = np.flatnonzero(self._columns < 0)
        assumed = np.array(self._added_assumed)
        self._optional = np.flatnonzero(assumed == assumed)
        self._assumed = assumed[self._optional]
        self._seen = np.zeros((1, len(self._optional)), dtype=np.bool_)
        self._groups = []
        for program, (places, inputs, numbers) in self._added.items():
            count = len(inputs) // len(places)
            operands = [as_index(inputs[start::count]) for start in range(count)]
            constants = np.array(numbers).reshape(len(places), -1).T.copy()
            self._groups.append((program, as_index(places), operands, list(constants)))
        self._added.clear()

    def tag_of(self, given: int) -> str:
        return self._tags[int(self._columns[given])].name

    def sample(self, scans: Scans) -> tuple[Floats, Flags]:
        """Each expression's value, NaN where it has none; and which inputs are not good."""
        inputs = scans.values.take(self._columns, axis=1)
        bad = (scans.quality.take(self._columns, axis=1) != Quality.GOOD.value) | ~np.isfinite(inputs)
        if len(self._optional):
            bad[:, self._absent] = True
            seen = np.logical_or.accumulate(~bad[:, self._optional]) | self._seen
            self._seen = last(seen)
            inputs[:, self._optional] = np.where(seen, inputs[:, self._optional], self._assumed)
            bad[:, self._optional] &= seen
        inputs[bad] = np.nan
        samples = np.empty((len(scans), self.width))
        for program, places, operands, numbers in self._groups:
            samples[:, places] = run(program, [inputs[:, operand] for operand in operands], numbers)
        if not (np.abs(samples) <= _HUGE).all():
            samples = np.where(np.isfinite(samples), np.clip(samples, -_HUGE, _HUGE), np.nan)
        return samples, bad
