"""How long a live sensor may read the same before it counts as frozen."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...core.scans import Floats
from ..symptoms.expression import parse, quote
from ..symptoms.table import Symptom
from .fitting import number_text
from .samples import longest, resolution
from .series import Recordings
from .terms import MEMORY_SHARE
from .timing import whole_rows

_FEWEST_ROWS = 20
_MARGIN = 4
"""Times the longest that the healthy sensor stood still."""
_ENDS_OF_SCALE = (0.0, 100.0)


def frozen_symptom(name: str, healthy: Recordings, faulty: Sequence[Recordings]) -> Symptom | None:
    """None if the tag stands still for so long when healthy that the watch would be of no use.

    Or if it stands still in a recorded fault, whose own name must not be replaced.
    """
    samples, tag = healthy.column(name), quote(name)
    ends = (np.nanmin(samples), np.nanmax(samples))
    if ends[0] == ends[1]:
        return None
    # A flow behind a shut valve reads exactly 0, and a full tank exactly 100.
    rests = [end for end in _ENDS_OF_SCALE if end in ends]
    rows = max(
        _MARGIN * _longest_still(samples, rests), _FEWEST_ROWS, round(healthy.window_s / healthy.period_s)
    )
    most_rows = max(MEMORY_SHARE * healthy.unbroken_s, 3 * healthy.window_s) / healthy.period_s
    while rows <= max(most_rows, _FEWEST_ROWS) and _is_interpolated(samples, rows // _MARGIN):
        rows *= 2
    in_faults = max((_longest_still(each.column(name), rests) for each in faulty), default=0)
    if rows > max(most_rows, _FEWEST_ROWS) or in_faults > rows / 2:
        return None
    seconds = whole_rows(rows * healthy.period_s, healthy.period_s)
    if not rests:
        return Symptom(f"{name}_frozen", parse(tag), "frozen", window_s=seconds, description=name)
    span = number_text(seconds)
    tests = [f"highest({tag}, {span}) == lowest({tag}, {span})", *(f"{tag} != {rest:g}" for rest in rests)]
    description = f"The share of time that {name} is frozen"
    source = parse(" and ".join(tests))
    return Symptom(
        f"{name}_frozen", source, tolerance=0.5, window_s=healthy.period_s, description=description
    )


def frozen_level(symptom: Symptom) -> str:
    return "frozen" if symptom.kind == "frozen" else "high"


def _longest_still(samples: Floats, rests: Sequence[float]) -> int:
    return longest((np.diff(samples) == 0) & ~np.isin(samples[1:], rests)) + 1


def _is_interpolated(samples: Floats, rows: int) -> bool:
    """A historian draws straight lines between the samples that it kept, and one of them may well be flat."""
    if len(samples) <= 2 * rows + 2:
        return False
    step = resolution(samples)
    bends = maximum_filter1d(np.nan_to_num(np.abs(np.diff(samples, 2)), nan=np.inf), 2 * rows)[
        rows - 1 : 1 - rows
    ]
    before, middle, after = samples[: -2 * rows], samples[rows:-rows], samples[2 * rows :]
    straight = (bends <= 1.5 * step) & (np.abs(after - 2 * middle + before) <= 2 * step)
    return bool(np.mean(straight & (np.abs(after - before) > 4 * step)) > 0.1)
