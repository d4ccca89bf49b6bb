"""The mean over the window."""

from ..kind import FIVE_LEVELS, Kind
from ..windows import Mean

KIND = Kind(
    lambda window_s, tolerance: Mean(window_s, len(tolerance)),
    FIVE_LEVELS,
    "is {value}",
    required=("nominal", "tolerance"),
    calibrated=("nominal", "tolerance"),
    has_direction=True,
    settles=True,
)
