"""What a kind of symptom must say about itself. The kinds are in `kinds`, one to a module."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...core.scans import Floats
from .memory import Filter

if TYPE_CHECKING:
    from .table import Symptom

FIVE_LEVELS = {-2: "<min", -1: "low", 0: "ok", 1: "high", 2: ">max"}


class Band(NamedTuple):
    """The values that count as ok, as distances from the nominal value."""

    low: float
    high: float
    back: float
    """How far inside the band a value must come to be ok again."""


def around_nominal(symptom: Symptom, hysteresis: float) -> Band:
    return Band(-symptom.tolerance, symptom.tolerance, hysteresis * symptom.tolerance)


@dataclass(frozen=True, slots=True)
class Kind:
    """One way to turn a window of samples into a value, and that value into a level."""

    statistic: Callable[[float, Floats], Filter]
    """Given the window's seconds and each column's tolerance. NaN is a bad sample, or no value."""
    levels: Mapping[int, str]
    """Names by code, from -2 to 2. 0 is `ok`. With -2 and 2, the columns `min` and `max` apply."""
    wording: str
    """The value in a sentence, such as "averages {value}"."""
    columns: tuple[str, ...] = ("nominal",)
    """Which of `nominal` and `cycles` it uses."""
    required: tuple[str, ...] = ("tolerance",)
    band: Callable[[Symptom, float], Band] = around_nominal
    """Given the symptom and its unit's hysteresis."""
    shown_band: Callable[[Symptom], tuple[float | None, float | None]] | None = None
    """The band as the evidence shows it, if that is not the nominal value give or take the tolerance."""
    least: float = -math.inf
    most: float = math.inf
    """No value lies beyond these two."""
    tolerance_problem: Callable[[float], tuple[str, str] | None] = lambda _: None
    """A message and a remedy, for a tolerance that makes no sense."""
    calibrated: tuple[str, ...] = ()
    """The cells that `calibrate` sets, unless the symptom says otherwise."""
    has_direction: bool = False
    """A level above ok means that the source itself is high."""
    settles: bool = False
    """The steadiness gate waits for its value to come to rest."""
    counts_pulses: bool = False
    """One window can mislead, so the gate also looks at its value over several."""
    uses_tolerance: bool = False
    """The statistic depends on the tolerance, so its memory is dropped when that changes."""
