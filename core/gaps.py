"""Telling a gap in the data from the usual step between rows, when nobody has stated the period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, slots=True)
class GapRule:
    """A step is a gap if it is longer than `multiple` usual steps, and than `shortest_s`.

    Give `usual_step` the steps seen, and compare each new step with `longest_step` of the result.
    """

    share: float
    """The usual step is the one that this share of the steps do not exceed."""
    multiple: int
    shortest_s: float = 0.0

    def usual_step(self, steps: ArrayLike) -> Any:
        """One of the steps, along the last axis."""
        ordered = np.sort(steps, axis=-1)
        return ordered[..., int(self.share * (ordered.shape[-1] - 1))]

    def longest_step(self, usual: float | NDArray[Any], second: float = 1) -> Any:
        """`second` is the length of a second in the steps' unit."""
        return np.maximum(self.multiple * usual, self.shortest_s * second)


IN_HISTORY = GapRule(share=0.5, multiple=3, shortest_s=2.0)
"""Scans come evenly, and a trend must not draw a line across even a short outage."""
IN_DIAGNOSIS = GapRule(share=0.75, multiple=5, shortest_s=30.0)
"""A gap empties the symptoms' windows, which a few late scans should not do."""
IN_RECORDING = GapRule(share=0.9, multiple=10)
"""Historians store unevenly, and often only what has changed."""

# Redundancy schemes judge row by row inside the scan, and keep no record of the usual step.
LONGEST_COMPARED_STEP_S = 30.0
"""After a longer step, switching and voting begin their comparison of the sensors afresh."""
MOST_STEP_GROWTH = 3.0
"""A reference scheme counts in scans, so to it a gap is a step of more than this many times the last."""
