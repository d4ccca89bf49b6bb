"""Which columns and samples cannot be learned from: counters, labels, and readings from a broken wire."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...core.problems import Refused
from ...core.scans import Floats, Quality, Scans
from ...core.tags import Tags
from ..symptoms.ticks import Flags
from . import names
from .samples import finite, good_values, stretches

FEWEST_HEALTHY_ROWS = 50
MOST_TAGS = 300
GIVES_LABEL_AWAY = (
    "it tells the recordings of faults from the healthy ones all by itself, as a label does. "
    "Use --response for a real signal"
)

_FEWEST_COUNTS = 3
_MOST_SETTINGS = 20
_MOST_LABELS = 30
_WILD_RANGES = 20
_LONGEST_SLIP = 5


def unusable(
    tags: Tags, healthy: Sequence[Scans], faults: Sequence[Sequence[Scans]], kept: Collection[str]
) -> dict[str, str]:
    """Tags to leave out, and why. Those in `kept` go only for lack of samples. Raises Refused."""
    if (count := sum(map(len, healthy))) < FEWEST_HEALTHY_ROWS:
        raise Refused(f"The healthy recording has {count} rows. Give {FEWEST_HEALTHY_ROWS} at the least.")
    normal = [good_values(scans) for scans in healthy]
    faulty = [[good_values(scans) for scans in runs] for runs in faults]
    skipped = {}
    for column, name in enumerate(tags.names):
        runs = [finite(rows[:, column]) for rows in normal]
        others = [[rows[:, column] for rows in each] for each in faulty]
        if sum(map(len, runs)) < count / 2:
            skipped[name] = "most of its healthy samples are missing, bad or text"
        elif any(np.isfinite(run).mean() < 0.5 for each in others for run in each):
            skipped[name] = "a fault's recording has few good samples of it, or none"
        elif name in kept:
            continue
        elif _gives_label_away(name, runs, others):
            skipped[name] = GIVES_LABEL_AWAY
        elif names.may_be_label(name) and len(np.unique(np.concatenate(runs))) <= _MOST_LABELS:
            skipped[name] = "the name is that of a label. Use --response for a real signal"
        elif _is_counter(name, runs, healthy[0].clock, normal[0][:, column]):
            skipped[name] = "it only counts up. Use --condition or --response if it is no counter"
    if len(skipped) == len(tags):
        reasons = "; ".join(f"{name}: {reason}" for name, reason in list(skipped.items())[:5])
        raise Refused(f"No tag is left to learn from. {reasons}".rstrip())
    if len(tags) - len(skipped) > MOST_TAGS:
        raise Refused(f"One unit can be learned from {MOST_TAGS} tags at most. Choose some with --tag.")
    return skipped


def _gives_label_away(name: str, healthy: Sequence[Floats], faults: Sequence[Sequence[Floats]]) -> bool:
    """It stands still within each recording, but for an onset and a repair, at values that health lacks."""
    if not faults or any(np.diff(run).any() for run in healthy) or names.is_set_point(name):
        return False
    usual = np.unique(np.concatenate(healthy))
    marks_onset, marks_whole = [], []
    for runs in faults:
        samples = [finite(run) for run in runs]
        joined = np.concatenate(samples)
        odd = ~np.isin(joined, usual)
        # One file may hold many spells of a fault, but a label does not flicker as a command does.
        if np.count_nonzero(np.diff(joined)) > max(4 * len(runs), len(joined) // 200):
            return False
        marks_onset.append(odd.any())
        marks_whole.append(odd.all())
    return any(marks_whole) or (all(marks_onset) and not names.is_command(name))


def _is_counter(name: str, runs: Sequence[Floats], clock: Floats, first_run: Floats) -> bool:
    """A set point that was only ever raised, and an output that winds up, also never fall."""
    steps = np.concatenate([np.diff(run) for run in runs])
    rises = steps[steps > 0]
    if len(rises) < _FEWEST_COUNTS or (steps < 0).sum() > len(rises) / 100:
        return False
    if names.is_counter(name):
        return True
    if names.is_set_point(name) or names.is_command(name) or names.is_load_or_weather(name):
        return False
    if (rises == 1).all() or _keeps_time(clock, first_run):
        return True
    samples = np.concatenate(runs)
    is_percentage = (samples.min() > 0 and samples.max() <= 100) or np.mean(samples == 100) > 0.02
    return not (len(rises) <= _MOST_SETTINGS or is_percentage)


def _keeps_time(clock: Floats, samples: Floats) -> bool:
    """It counts minutes, hours or days."""
    good = np.flatnonzero(np.isfinite(samples))
    if len(good) < 2 or not (rise := samples[good[-1]] - samples[good[0]]):
        return False
    seconds_for_one = (clock[good[-1]] - clock[good[0]]) / rise
    return bool(np.isclose(seconds_for_one, [60, 3600, 86_400], rtol=0.03).any())


def wild_samples(rows: Floats) -> Flags:
    """One -9999 from a broken wire would widen a band until every fault looked healthy."""
    wild = np.zeros(rows.shape, np.bool_)
    for column, samples in enumerate(rows.T):
        if not len(good := finite(samples)):
            continue
        low, high = np.quantile(good, [0.05, 0.95], method="nearest")
        # A command rests at zero, and its rare pulses are no slips.
        if not (reach := _WILD_RANGES * (high - low or abs(high))):
            continue
        far = (samples < low - reach) | (samples > high + reach)
        for start, end in zip(*stretches(far), strict=True):
            # A live reading that stays away for long is the plant's own doing, such as a rare set point.
            is_live = end - start > _LONGEST_SLIP and np.ptp(samples[start:end]) > 0
            wild[start:end, column] = not (is_live and np.abs(samples[start:end]).max() < 10 * abs(high))
    return wild


def marked_bad(runs: Sequence[Scans], bad: Flags) -> list[Scans]:
    """`bad` has the rows of all the runs, one after another."""
    parts = np.split(bad, np.cumsum([len(scans) for scans in runs])[:-1])
    return [
        replace(
            scans,
            values=np.where(part, np.nan, scans.values),
            quality=np.where(part, np.uint8(Quality.BAD), scans.quality),
        )
        if part.any()
        else scans
        for scans, part in zip(runs, parts, strict=True)
    ]
