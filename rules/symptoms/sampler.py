"""Evaluates many expressions over scans, all those of one shape in one pass."""

from array import array
from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from ...core.scans import Floats, Quality, Scans
from ...core.tags import Tags
from ..tag_finder import TagFinder
from .bank import Bank, as_index
from .expression import Expression, Recall, run
from .memory import MEMORY_FUNCTIONS
from .ticks import Flags, Ticks
from .windows import last

_HUGE = 1e100
"""Samples are clipped to this, so that sums of their squares stay finite."""


class _Formulas:
    """Expressions whose operands are all known, grouped by their shape."""

    def __init__(self) -> None:
        self.width = 0
        self._added = defaultdict(lambda: (array("q"), array("q"), array("q"), array("d")))

    def add(self, expression: Expression, inputs: list[int], recalls: list[int]) -> int:
        places, given, recalled, numbers = self._added[expression.program]
        places.append(self.width)
        given.extend(inputs)
        recalled.extend(recalls)
        numbers.extend(expression.numbers)
        self.width += 1
        return self.width - 1

    def seal(self) -> None:
        self._groups = []
        for program, (places, inputs, recalls, numbers) in self._added.items():
            operands = [
                [as_index(column) for column in np.array(each).reshape(len(places), -1).T]
                for each in (inputs, recalls)
            ]
            constants = np.array(numbers).reshape(len(places), -1).T.copy()
            self._groups.append((program, as_index(places), *operands, list(constants)))
        self._added.clear()

    def run(self, inputs: Floats, recalled: Floats) -> Floats:
        samples = np.empty((len(inputs), self.width))
        for program, places, given, recalls, numbers in self._groups:
            samples[:, places] = run(
                program, [inputs[:, at] for at in given], numbers, [recalled[:, at] for at in recalls]
            )
        if not (np.abs(samples) <= _HUGE).all():
            samples = np.where(np.isfinite(samples), np.clip(samples, -_HUGE, _HUGE), np.nan)
        return samples


class _Stage:
    """The calls of functions with memory that are nested equally deep, and their arguments."""

    def __init__(self) -> None:
        self.arguments = _Formulas()
        self.calls: dict[tuple[str, float], list[tuple[int, int, float, int]]] = defaultdict(list)
        """For each filter: its argument's column, its result's column, its seconds and its key."""


class Sampler:
    """Add every expression, then `seal`, then `sample` each block of scans in turn.

    Each use of a tag by an expression is one input.
    """

    def __init__(self, tags: Tags) -> None:
        self.banks: dict[Hashable, Bank] = {}
        self._tags = tags
        self._finder = TagFinder(tags)
        self._formulas = _Formulas()
        self._stages: list[_Stage] = []
        self._recalls: dict[int, int] = {}
        self._added_columns = array("q")
        self._added_assumed = array("d")

    @property
    def width(self) -> int:
        return self._formulas.width

    @property
    def input_count(self) -> int:
        return len(self._added_columns)

    def add(self, expression: Expression, prefix: str) -> int:
        """Returns the expression's column in the samples."""
        return self._formulas.add(expression, *self._operands(expression, prefix))

    def key(self, expression: Expression, prefix: str) -> int:
        """The same in every version of the tables, for the same formula over the same tags."""
        names = (self._finder.find(prefix, one.tag) for one in expression.inputs)
        # A tag with another address or scale gives other numbers, so nothing is remembered of it.
        return hash((expression.formula, *(name and (name, self._tags[name].source) for name in names)))

    def _operands(self, expression: Expression, prefix: str) -> tuple[list[int], list[int]]:
        first = self.input_count
        for given in expression.inputs:
            tag = self._finder.find(prefix, given.tag)
            self._added_columns.append(-1 if tag is None else self._tags.column(tag))
            self._added_assumed.append(np.nan if given.assumed is None else given.assumed)
        return self._place(expression, prefix, first)

    def _place(self, expression: Expression, prefix: str, first: int) -> tuple[list[int], list[int]]:
        """An expression's inputs begin at `first`: its own, then those of each recall."""
        end = first + expression.program.count("input")
        own, recalls = list(range(first, end)), []
        for recall in expression.recalls:
            recalls.append(self._add_recall(recall, prefix, end))
            end += len(recall.argument.inputs)
        return own, recalls

    def _add_recall(self, recall: Recall, prefix: str, first: int) -> int:
        key = hash((recall.function, recall.seconds, self.key(recall.argument, prefix)))
        if key not in self._recalls:
            operands, depth = self._place(recall.argument, prefix, first), recall.argument.depth
            if depth == len(self._stages):
                self._stages.append(_Stage())
            stage, self._recalls[key] = self._stages[depth], len(self._recalls)
            argument = stage.arguments.add(recall.argument, *operands)
            seconds = 0.0 if MEMORY_FUNCTIONS[recall.function].mixes_times else recall.seconds
            stage.calls[recall.function, seconds].append((argument, self._recalls[key], recall.seconds, key))
        return self._recalls[key]

    def seal(self) -> None:
        self._columns = np.array(self._added_columns, dtype=np.intp)
        self._absent = np.flatnonzero(self._columns < 0)
        assumed = np.array(self._added_assumed)
        self._optional = np.flatnonzero(assumed == assumed)
        self._assumed = assumed[self._optional]
        self._seen = np.zeros((1, len(self._optional)), dtype=np.bool_)
        self._formulas.seal()
        self._filters = []
        for depth, stage in enumerate(self._stages):
            stage.arguments.seal()
            filters = []
            for (function, _), calls in stage.calls.items():
                arguments, results, seconds, keys = zip(*calls, strict=True)
                make, times = MEMORY_FUNCTIONS[function].make, np.array(seconds)
                bank = self.banks[depth, function, _] = Bank(lambda at, m=make, t=times: m(t[at]), keys)
                filters.append((as_index(arguments), as_index(results), bank))
            self._filters.append((stage.arguments, filters))
        self._recall_count = len(self._recalls)
        self._stages, self._recalls = [], {}

    def tag_of(self, given: int) -> str:
        return self._tags[int(self._columns[given])].name

    def inherit(self, old: "Sampler") -> None:
        """A tag that has had a good sample is not assumed again."""
        seen = {old.tag_of(given) for given in old._optional[old._seen[0]].tolist()}
        for place, given in enumerate(self._optional.tolist()):
            self._seen[0, place] |= self._columns[given] >= 0 and self.tag_of(given) in seen

    def sample(self, scans: Scans, ticks: Ticks) -> tuple[Floats, Flags]:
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
        recalled = np.empty((len(scans), self._recall_count))
        with np.errstate(all="ignore"):
            for formulas, filters in self._filters:
                arguments = formulas.run(inputs, recalled)
                for given, results, bank in filters:
                    rows = arguments[:, given]
                    recalled[:, results] = np.where(rows == rows, bank.push(ticks, rows), np.nan)
        return self._formulas.run(inputs, recalled), bad
