"""Schemes that do not depend on each other, so that their columns are fetched and filled together."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.tags import Tags
from .scheme import Scheme

_MOST_SCHEMES = 250
"""Bounds the memory that a long block takes."""


class Batch(NamedTuple):
    members: list[tuple[int, slice]]
    """Each scheme's place in the plan, and its part of `reads`."""
    reads: NDArray[np.intp]
    outputs: NDArray[np.intp]


def batches(schemes: Sequence[Scheme], tags: Tags) -> list[Batch]:
    """In the schemes' order. One that reads what another fills or may mark as failed begins a new batch."""
    starts: list[int] = []
    touched: set[str] = set()
    for place, scheme in enumerate(schemes):
        if not starts or place - starts[-1] == _MOST_SCHEMES or not touched.isdisjoint(scheme.reads):
            starts.append(place)
            touched = set()
        touched.update((scheme.output, *scheme.sensors))
    return [_batch(schemes[first:end], first, tags) for first, end in pairwise([*starts, len(schemes)])]


def _batch(schemes: Sequence[Scheme], first: int, tags: Tags) -> Batch:
    edges = accumulate((len(scheme.reads) for scheme in schemes), initial=0)
    return Batch(
        [(place, slice(*part)) for place, part in enumerate(pairwise(edges), first)],
        np.array([tags.column(tag) for scheme in schemes for tag in scheme.reads], dtype=np.intp),
        np.array([tags.column(scheme.output) for scheme in schemes], dtype=np.intp),
    )
