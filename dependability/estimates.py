"""Rates and their confidence intervals, for exponential up and down times that are watched for a while."""

from dataclasses import dataclass
from typing import Literal

from .elements import Rates

ENOUGH = 5
"""Failures, and repairs. With five, the ends of a 95% interval are still a factor of 7 apart."""
CONFIDENCE = 0.95


@dataclass(frozen=True, slots=True)
class Tally:
    component: str
    up_h: float
    down_h: float
    unobserved_h: float = 0.0
    failures: int = 0
    seen_failures: int = 0
    seen_repairs: int = 0
    """Only changes that happened while it was watched belong with the time that it was watched for."""
    suspected: int = 0
    wrong: int = 0


@dataclass(frozen=True, slots=True)
class Interval:
    """None is "not known", and for `high` "no upper bound"."""

    value: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True, slots=True)
class Estimate:
    component: str
    evidence: Literal["enough", "too_little", "none"]
    failures: int
    seen_failures: int
    seen_repairs: int
    suspected: int
    wrong: int
    up_h: float
    down_h: float
    unobserved_h: float
    mtbf_h: Interval
    mean_downtime_h: Interval
    availability: Interval


def is_enough(tally: Tally) -> bool:
    return min(tally.seen_failures, tally.seen_repairs) >= ENOUGH and tally.up_h > 0 and tally.down_h > 0


def rates_of(tally: Tally) -> Rates:
    """To three digits, which is more than any history knows, so that a solved model stays valid a while."""
    failure, repair = tally.seen_failures / tally.up_h, tally.seen_repairs / tally.down_h
    return Rates(float(f"{failure:.3g}"), float(f"{repair:.3g}"), "history")


def estimate(tally: Tally, confidence: float = CONFIDENCE) -> Estimate:
    tail = (1 - confidence) / 2
    return Estimate(
        component=tally.component,
        evidence="enough" if is_enough(tally) else "too_little" if tally.up_h + tally.down_h else "none",
        failures=tally.failures,
        seen_failures=tally.seen_failures,
        seen_repairs=tally.seen_repairs,
        suspected=tally.suspected,
        wrong=tally.wrong,
        up_h=tally.up_h,
        down_h=tally.down_h,
        unobserved_h=tally.unobserved_h,
        mtbf_h=_mean_time(tally.up_h, tally.seen_failures, tail),
        mean_downtime_h=_mean_time(tally.down_h, tally.seen_repairs, tail),
        availability=_availability(tally, tail),
    )


def _mean_time(hours: float, count: int, tail: float) -> Interval:
    """The chi-squared interval of a count in a given time."""
    from scipy.special import gammaincinv

    if not hours:
        return Interval(None, None, None)
    low = hours / float(gammaincinv(count + 1, 1 - tail))
    return (
        Interval(hours / count, low, hours / float(gammaincinv(count, tail)))
        if count
        else Interval(None, low, None)
    )


def _availability(tally: Tally, tail: float) -> Interval:
    """The ratio of two estimated rates follows an F distribution."""
    from scipy.special import fdtri

    failures, repairs = tally.seen_failures, tally.seen_repairs
    if not (failures and repairs and tally.up_h and tally.down_h):
        # A part that has not failed yet is not thereby 100% available.
        return Interval(None, None, None)
    odds = (failures / tally.up_h) / (repairs / tally.down_h)
    low, high = (1 / (1 + odds * float(fdtri(2 * failures, 2 * repairs, at))) for at in (1 - tail, tail))
    return Interval(1 / (1 + odds), low, high)
