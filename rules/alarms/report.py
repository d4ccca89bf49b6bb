"""How hard the alarms worked the operator over a period."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.records import PRIORITIES, AlarmChange
from ...core.scans import Floats
from .alarm import Alarm
from .states import AlarmState, Change, calls_operator

BIN_S = 600.0
FLOOD_ABOVE = 10
CHATTER_COUNT, CHATTER_WINDOW_S = 3, 60.0
STANDING_S = 24 * 3600.0
TOP = 10


@dataclass(frozen=True, slots=True)
class RateBin:
    start: float
    count: int
    observed: bool


@dataclass(frozen=True, slots=True)
class Flood:
    start: float
    end: float
    count: int
    peak: int


@dataclass(frozen=True, slots=True)
class Chattering:
    key: str
    message: str
    count: int
    most_per_minute: int


@dataclass(frozen=True, slots=True)
class LongStanding:
    key: str
    message: str
    priority: str
    state: str
    raised_at: float
    hours: float


@dataclass(frozen=True, slots=True)
class Frequent:
    key: str
    message: str
    count: int
    share: float


@dataclass(frozen=True, slots=True)
class AlarmReport:
    start: float
    end: float
    observed_s: float
    count: int
    gathered: int
    mean_per_10_min: float | None
    peak_per_10_min: int
    rate: list[RateBin]
    floods: list[Flood]
    chattering: list[Chattering]
    standing: list[LongStanding]
    top: list[Frequent]
    by_priority: dict[str, int]


def alarm_report(
    log: Iterable[AlarmChange],
    alarms: Iterable[Alarm],
    start: float,
    end: float,
    observed: Sequence[tuple[float, float]],
    now: float,
) -> AlarmReport:
    """`log` may come in any order. `alarms` are those of `now`.

    `observed` holds the spans in which the service ran: hours without it must not pass for quiet ones.
    """
    calls: defaultdict[str, list[float]] = defaultdict(list)
    raisings: defaultdict[str, list[float]] = defaultdict(list)
    newest: dict[str, tuple[float, str]] = {}
    priorities: Counter[str] = Counter()
    gathered = 0
    for record in log:
        if not start <= record.time <= end:
            continue
        newest[record.key] = max(newest.get(record.key, (start, "")), (record.time, record.message))
        if calls_operator(record.change, record.state):
            calls[record.key].append(record.time)
            priorities[record.priority] += 1
        if record.change == Change.RAISED:
            raisings[record.key].append(record.time)
        gathered += record.state == AlarmState.SUPPRESSED and record.change in (
            Change.RAISED,
            Change.GATHERED,
        )

    times = np.sort([time for each in calls.values() for time in each])
    spans = [(max(a, start), min(b, end)) for a, b in observed if min(b, end) > max(a, start)]
    observed_s = sum(b - a for a, b in spans)
    chattering = [
        Chattering(key, newest[key][1], len(each), most)
        for key, each in raisings.items()
        if (most := int(_counts_within(np.sort(each), CHATTER_WINDOW_S).max())) >= CHATTER_COUNT
    ]
    frequent = sorted(calls, key=lambda key: (-len(calls[key]), key))[:TOP]
    return AlarmReport(
        start=start,
        end=end,
        observed_s=observed_s,
        count=len(times),
        gathered=gathered,
        # Less than one bin of observation is not stretched into a rate that never happened.
        mean_per_10_min=len(times) * BIN_S / max(observed_s, BIN_S) if observed_s else None,
        peak_per_10_min=int(_counts_within(times, BIN_S).max(initial=0)),
        rate=_rate(times, start, end, spans),
        floods=_floods(times),
        chattering=sorted(chattering, key=lambda one: (-one.count, one.key)),
        standing=_long_standing(alarms, now),
        top=[
            Frequent(key, newest[key][1], len(calls[key]), len(calls[key]) / len(times)) for key in frequent
        ],
        by_priority={priority: priorities[priority] for priority in PRIORITIES},
    )


def _counts_within(times: Floats, window_s: float) -> np.ndarray:
    """For each of the sorted times, how many lie in the window that starts there."""
    return np.searchsorted(times, times + window_s) - np.arange(len(times))


def _rate(times: Floats, start: float, end: float, spans: Sequence[tuple[float, float]]) -> list[RateBin]:
    first = int(start // BIN_S)
    counts = np.bincount(
        (times // BIN_S).astype(np.intp) - first, minlength=int(np.ceil(end / BIN_S)) - first
    )
    observed = counts > 0
    for a, b in spans:
        observed[int(a // BIN_S) - first : int(np.ceil(b / BIN_S)) - first] = True
    return [
        RateBin((first + place) * BIN_S, count, seen)
        for place, (count, seen) in enumerate(zip(counts.tolist(), observed.tolist(), strict=True))
    ]


def _floods(times: Floats) -> list[Flood]:
    """The window slides, so a flood is found also where it straddles two bins."""
    counts = _counts_within(times, BIN_S)
    runs: list[tuple[int, int, int]] = []
    for first in np.flatnonzero(counts > FLOOD_ABOVE).tolist():
        peak = int(counts[first])
        last = first + peak - 1
        if runs and first <= runs[-1][1]:
            first, _, earlier_peak = runs.pop()
            peak = max(peak, earlier_peak)
        runs.append((first, last, peak))
    return [
        Flood(float(times[first]), float(times[last]), last - first + 1, peak) for first, last, peak in runs
    ]


def _long_standing(alarms: Iterable[Alarm], now: float) -> list[LongStanding]:
    found = [
        LongStanding(one.key, one.condition.message, one.priority, one.state, since, (now - since) / 3600)
        for one in alarms
        if one.active and one.standing and (since := one.raised_at) is not None and now - since > STANDING_S
    ]
    return sorted(found, key=lambda one: (one.raised_at, one.key))
