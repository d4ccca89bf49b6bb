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
    if (rows := _rows_to_wait(name, healthy)) is None or _freezes_in(faulty, name, healthy, rows):
        return None
    if _rests(healthy.column(name)):
        return _share_of_time_still(name, healthy, rows)
    seconds = whole_rows(rows * healthy.period_s, healthy.period_s)
    return Symptom(f"{name}_frozen", parse(quote(name)), "frozen", window_s=seconds, description=name)


def stillness_in_faults(name: str, healthy: Recordings, faulty: Sequence[Recordings]) -> Symptom | None:
    """For a tag that is live when healthy and stands still in a recorded fault, which that may tell."""
    if (rows := _rows_to_wait(name, healthy)) is None or not _freezes_in(faulty, name, healthy, rows):
        return None
    return _share_of_time_still(name, healthy, rows)


def _rows_to_wait(name: str, healthy: Recordings) -> int | None:
    samples = healthy.column(name)
    if np.nanmin(samples) == np.nanmax(samples):
        return None
    window_rows = round(healthy.window_s / healthy.period_s)
    rows = max(_MARGIN * _longest_still(samples, _rests(samples)), _FEWEST_ROWS, window_rows)
    most_rows = max(MEMORY_SHARE * healthy.unbroken_s / healthy.period_s, 3 * window_rows, _FEWEST_ROWS)
    while rows <= most_rows and _is_interpolated(samples, rows // _MARGIN):
        rows *= 2
    return rows if rows <= most_rows else None


def _rests(samples: Floats) -> list[float]:
    """A flow behind a shut valve reads exactly 0, and a full tank exactly 100."""
    return [end for end in _ENDS_OF_SCALE if end in (np.nanmin(samples), np.nanmax(samples))]


def _freezes_in(faulty: Sequence[Recordings], name: str, healthy: Recordings, rows: int) -> bool:
    rests = _rests(healthy.column(name))
    return any(_longest_still(each.column(name), rests) > rows / 2 for each in faulty)


def _share_of_time_still(name: str, healthy: Recordings, rows: int) -> Symptom:
    tag, span = quote(name), number_text(whole_rows(rows * healthy.period_s, healthy.period_s))
    tests = [f"highest({tag}, {span}) == lowest({tag}, {span})"]
    tests += [f"{tag} != {rest:g}" for rest in _rests(healthy.column(name))]
    return Symptom(
        f"{name}_frozen",
        parse(" and ".join(tests)),
        tolerance=0.5,
        window_s=healthy.period_s,
        description=f"The share of time that {name} is frozen",
        calibrate=(),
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
