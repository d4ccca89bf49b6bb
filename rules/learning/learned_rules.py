"""From recordings to a unit: its symptoms, fault rows and settings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.problems import Refused
from ...core.scans import Floats, Quality, Scans
from ...core.tags import Tags
from ..diagnosis.faults import ANY, FaultRow
from ..ruleset import DEFAULT_UNIT, Unit, UnitSettings, default_settings
from ..symptoms.table import Symptom
from ..symptoms.ticks import Flags
from .bands import SIGMAS_TO_DETECT, SIGMAS_TO_SEPARATE, Band, healthy_band, rounded
from .candidates import Candidate, propose
from .selection import EDGES, RESTLESS, SETTLED, Choice, Ints, Selection
from .series import Series, measure

FEWEST_HEALTHY_ROWS = 50
MOST_TAGS = 300
SMALL_PLANT_TAGS = 24
"""Up to this many, every tag keeps a symptom, whether or not a known fault needs it."""

_VISIBLE_SHARE = 0.15
_VISIBLE_WINDOWS = 5
_WILD_RANGES = 20
_FEWEST_COUNTS = 3
_CALM_SHARE_OF_DEVIATION = 0.05
_CALM_SHARE_OF_REACH = 0.02
_NARROWEST_SHARES_OF_REACH = (0.1, 0.03, 0.0)
_RESTLESS_SHARE_OF_TAGS = 0.2
_FITTING_SHARE = 0.99


@dataclass(slots=True)
class LearnedRules:
    unit: Unit
    unseen: list[str] = field(default_factory=list)
    """Faults that left no trace, and have no row."""
    skipped: dict[str, str] = field(default_factory=dict)
    """Tags that could not be used, and why."""
    drifting: list[str] = field(default_factory=list)
    """Symptoms that wandered all through the healthy recording."""
    wild: dict[str, Floats] = field(default_factory=dict)
    """Healthy samples that lay so far from their tag's others that they were left out."""


def learn(
    tags: Tags, healthy: Sequence[Scans], faults: Mapping[str, Sequence[Scans]], window_s: float | None = None
) -> LearnedRules:
    """All scans have the columns of `tags`. Raises Refused if there is too little to learn from."""
    runs = [_good_values(scans) for scans in healthy]
    rows = np.concatenate(runs)
    others = [_good_values(scans) for each in faults.values() for scans in each]
    skipped = _unusable(tags, runs, others)
    is_wild = _wild(rows)
    wild = {
        name: rows[found, column]
        for column, name in enumerate(tags.names)
        if (found := is_wild[:, column]).any()
    }
    rows[is_wild] = np.nan
    healthy = _marked_bad(healthy, is_wild)
    usable = [tags.column(name) for name in tags.names if name not in skipped]
    period_s = max(float(np.median(np.concatenate([np.diff(scans.clock) for scans in healthy]))), 0.001)
    window_s = window_s or _window_s(len(rows), period_s, to_separate=bool(faults))
    candidates = propose(
        [tags[column].name for column in usable],
        rows[:, usable],
        [other[:, usable] for other in others],
        window_s,
        plain_only=not faults,
    )
    normal = _joined(candidates, tags, healthy, "The healthy recording")
    certainty = SIGMAS_TO_SEPARATE if faults else SIGMAS_TO_DETECT
    measured = zip(candidates, normal.sample.T, normal.value.T, strict=True)
    bands = [healthy_band(candidate, samples, values, certainty) for candidate, samples, values in measured]
    series = {
        name: _joined(candidates, tags, runs, f"The recording of {name}") for name, runs in faults.items()
    }
    symptoms, fault_rows, settings = _tables(candidates, bands, normal, series, window_s, period_s)
    used = tuple(dict.fromkeys(given.tag for symptom in symptoms for given in symptom.source.inputs))
    named, kept = {row.fault for row in fault_rows}, {symptom.name for symptom in symptoms}
    return LearnedRules(
        Unit(DEFAULT_UNIT, tuple(symptoms), tuple(fault_rows), settings, used),
        [name for name in faults if name not in named],
        skipped,
        [
            c.symptom.name
            for c, band in zip(candidates, bands, strict=True)
            if band.drifts and c.symptom.name in kept
        ],
        {name: samples for name, samples in wild.items() if name in used},
    )


def _good_values(scans: Scans) -> Floats:
    return np.where((scans.quality == Quality.GOOD) & (np.abs(scans.values) < 1e100), scans.values, np.nan)


def _wild(rows: Floats) -> Flags:
    """One -9999 from a broken wire would widen a band until every fault looked healthy."""
    wild = np.zeros(rows.shape, np.bool_)
    for column, samples in enumerate(rows.T):
        if len(good := samples[np.isfinite(samples)]):
            low, high = np.quantile(good, [0.05, 0.95], method="nearest")
            reach = _WILD_RANGES * (high - low or abs(high))
            # A command rests at zero, and its rare pulses are no slips.
            wild[:, column] = (reach > 0) & ((samples < low - reach) | (samples > high + reach))
    return wild


def _marked_bad(runs: Sequence[Scans], bad: Flags) -> list[Scans]:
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


def _unusable(tags: Tags, healthy: Sequence[Floats], others: Sequence[Floats]) -> dict[str, str]:
    if (count := sum(map(len, healthy))) < FEWEST_HEALTHY_ROWS:
        raise Refused(f"The healthy recording has {count} rows. Give {FEWEST_HEALTHY_ROWS} at the least.")
    skipped = {}
    for column, name in enumerate(tags.names):
        samples = [rows[np.isfinite(rows[:, column]), column] for rows in healthy]
        steps = np.concatenate([np.diff(run) for run in samples])
        if sum(map(len, samples)) < count / 2:
            skipped[name] = "most of its healthy samples are missing, bad or text"
        elif any(np.isfinite(rows[:, column]).mean() < 0.5 for rows in others):
            skipped[name] = "a fault's recording has few good samples of it, or none"
        elif (steps > 0).sum() >= _FEWEST_COUNTS and (steps < 0).sum() <= (steps > 0).sum() / 100:
            skipped[name] = "it only counts up"
    if len(skipped) == len(tags):
        reasons = "; ".join(f"{name}: {reason}" for name, reason in list(skipped.items())[:5])
        raise Refused(f"No tag is left to learn from. {reasons}".rstrip())
    if len(tags) - len(skipped) > MOST_TAGS:
        raise Refused(f"One unit can be learned from {MOST_TAGS} tags at most. Choose some with --tag.")
    return skipped


def _window_s(rows: int, period_s: float, to_separate: bool) -> float:
    """Long enough to quieten noise, short enough for the recording to hold many, and for a timely verdict."""
    # Telling faults apart takes finer measurements than noticing one.
    count = min(max(round(math.sqrt(rows) / (1 if to_separate else 2)), 5), max(30, round(40 / period_s)))
    return max(float(f"{count * period_s:.3g}"), 0.01)


def _joined(candidates: Sequence[Candidate], tags: Tags, runs: Sequence[Scans], what: str) -> Series:
    parts = [measure([candidate.symptom for candidate in candidates], tags, scans) for scans in runs]
    series = Series.join(parts)
    if np.isfinite(series.value).sum(axis=0).min() < 5:
        window_s = max(candidate.symptom.window_s for candidate in candidates)
        raise Refused(
            f"{what} has too little unbroken data for a window of {window_s:g} s. "
            "Give a longer recording, or a shorter --window."
        )
    return series


def _tables(
    candidates: Sequence[Candidate],
    bands: Sequence[Band],
    normal: Series,
    faults: Mapping[str, Series],
    window_s: float,
    period_s: float,
) -> tuple[list[Symptom], list[FaultRow], UnitSettings]:
    nominal, tolerance, sigma = np.array([(band.nominal, band.tolerance, band.sigma) for band in bands]).T
    plain = np.array([candidate.plain for candidate in candidates])
    kinds = np.array([candidate.symptom.kind for candidate in candidates])
    # For each visible fault, its abnormal moments and their change in a window, in healthy tolerances.
    moments, changes = {}, {}
    for name, series in faults.items():
        scaled = (series.value - nominal) / tolerance
        abnormal = (np.abs(scaled) > 1).any(axis=1)
        if abnormal.mean() >= _VISIBLE_SHARE or _longest_s(abnormal, series) >= _VISIBLE_WINDOWS * window_s:
            moments[name], changes[name] = scaled[abnormal], np.abs(series.change / tolerance)[abnormal]
    brief_s = _whole_rows(window_s / 5, period_s)
    if not moments:
        symptoms = [_symptom(each, band) for each, band in zip(candidates, bands, strict=True) if each.plain]
        return symptoms, [], UnitSettings(None, 0.0, brief_s, brief_s, brief_s, 10 * window_s)

    # How far the faults move each candidate: a scale that, unlike the healthy noise, does not shrink at rest.
    reach = np.max([np.median(np.abs(np.nan_to_num(rows)), axis=0) for rows in moments.values()], axis=0)
    gated = plain & (kinds == "level")
    settled = [_settled_rows(moments[name], changes[name], reach, gated) for name in moments]
    settles = all(map(len, settled))
    if settles:
        for name, rows in zip(list(moments), settled, strict=True):
            moments[name], changes[name] = moments[name][rows], changes[name][rows]
    recorded = [(normal.value - nominal) / tolerance, *moments.values()]
    # A loop comes to rest anywhere in its dead zone, and one recording shows one place. So take the
    # widest bands that still tell the faults apart.
    trust, tried = SETTLED if settles else RESTLESS, []
    for share in _NARROWEST_SHARES_OF_REACH if settles else (0.0,):
        tried.append(Selection(recorded, sigma / tolerance, plain, kinds != "duty", trust, share * reach))
        tried[-1].grow()
        if tried[-1].told_apart() == len(moments):
            break
    selection = max(tried, key=Selection.told_apart)
    if plain.sum() <= SMALL_PLANT_TAGS or not selection.choices:
        for number in sorted(set(np.flatnonzero(plain).tolist()) - {c.candidate for c in selection.choices}):
            selection.watch(number)
    choices = sorted(selection.choices, key=lambda choice: choice.candidate)
    symptoms = [_symptom(candidates[c.candidate], bands[c.candidate], c) for c in choices]
    rows = [
        FaultRow(name, {s.name: _cell(s, c, number) for s, c in zip(symptoms, choices, strict=True)})
        for number, name in enumerate(moments, start=1)
    ]
    misfits = int(np.quantile(selection.own_distances(), _FITTING_SHARE, method="higher"))
    may_differ = min(misfits, len(symptoms) // 4)
    if not settles:
        return (
            symptoms,
            rows,
            UnitSettings(None, 0.0, brief_s, 2 * window_s, window_s, 4 * window_s, may_differ),
        )
    gate = _gate([choice for choice in choices if kinds[choice.candidate] == "level"], list(changes.values()))
    usual = default_settings(window_s, window_s)
    unsettled_s = max(usual.unsettled_s, 30 * window_s)
    return symptoms, rows, replace(usual, steady=gate, unsettled_s=unsettled_s, may_differ=may_differ)


def _longest_s(marked: Flags, series: Series) -> float:
    """The longest unbroken stretch of marked rows."""
    return float(np.bincount(np.cumsum(~marked), series.span * marked).max())


def _settled_rows(moments: Floats, changes: Floats, reach: Floats, gated: Flags) -> Ints:
    """The later half of a fault's calm moments, or none if it was still restless at the end."""
    slight = np.maximum(1.0, _CALM_SHARE_OF_REACH * reach)
    restless = (changes > np.maximum(slight, _CALM_SHARE_OF_DEVIATION * np.abs(moments)))[:, gated]
    calm = restless.sum(axis=1) <= _RESTLESS_SHARE_OF_TAGS * gated.sum()
    if calm[-max(len(calm) // 4, 1) :].mean() < 0.5:
        return np.zeros(0, dtype=np.intp)
    return np.flatnonzero(calm)[calm.sum() // 2 :]


def _gate(choices: Sequence[Choice], changes: Sequence[Floats]) -> float:
    """The default steadiness gate, opened as far as the liveliest of the settled faults needs."""
    columns, widths = [c.candidate for c in choices], EDGES[[c.tolerance for c in choices]]
    paces = (np.nan_to_num(rows[:, columns] / widths).max(axis=1, initial=0) for rows in changes)
    needed = max(float(np.quantile(pace, 0.9)) for pace in paces)
    return max(round(needed, 1), UnitSettings().steady or 0.0)


def _whole_rows(seconds: float, period_s: float) -> float:
    return float(f"{max(round(seconds / period_s), 1) * period_s:.3g}")


def _symptom(candidate: Candidate, band: Band, choice: Choice | None = None) -> Symptom:
    tolerance = band.tolerance * float(EDGES[choice.tolerance if choice else 0])

    def limit(place: int, side: int) -> float | None:
        if place == len(EDGES):
            return None
        return rounded(band.nominal + side * band.tolerance * float(EDGES[place]), tolerance)

    return replace(
        candidate.symptom,
        nominal=rounded(band.nominal, tolerance),
        tolerance=rounded(tolerance, tolerance),
        min=limit(choice.least, -1) if choice else None,
        max=limit(choice.most, 1) if choice else None,
    )


def _cell(symptom: Symptom, choice: Choice, fault: int) -> str:
    possible = symptom.possible_levels()
    allowed = [code for code in sorted(possible) if not choice.refuses[code + 2, fault]] or [0]
    return ANY if len(allowed) == len(possible) else "|".join(symptom.levels[code] for code in allowed)
