"""A fault table from recordings of faults: the symptoms that tell them apart, and each fault's row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.scans import Floats
from ..diagnosis.faults import ANY
from ..ruleset import UnitSettings, default_settings
from ..symptoms.expression import Expression, parse
from ..symptoms.table import Symptom
from ..symptoms.ticks import Flags
from .bands import Band, fixed_band, rounded, separating_band
from .baseline import Baseline, too_short
from .candidates import Candidate, propose
from .combinations import Patterns, rows_of_faults
from .fitting import number_text
from .laws import Basis
from .roles import GIVEN
from .samples import Ints, finite
from .selection import EDGES, OK, RESTLESS, SETTLED, Choice, Selection, bins_of
from .series import Faults, Recordings, Series, faults_text
from .tables import Tables
from .timing import whole_rows

SMALL_PLANT_TAGS = 24
"""Up to this many, a fault's row describes every tag, whether or not that tells it from the others."""

_VISIBLE_SHARE = 0.15
_VISIBLE_WINDOWS = 5
_CALM_SHARE_OF_DEVIATION = 0.05
_CALM_SHARE_OF_REACH = 0.02
_NARROWEST_SHARES_OF_REACH = (0.1, 0.03, 0.0)
_RESTLESS_SHARE_OF_TAGS = 0.2
_FITTING_SHARE = 0.99
_BEYOND_THE_WORST_SEEN = 1.2
_BEYOND_THE_WORST_IF_LOAD_MOVES = 2.0


@dataclass(frozen=True, slots=True)
class _Moments:
    """Rows of a recording, with a column for each candidate, in healthy tolerances."""

    deviation: Floats
    change: Floats
    """In one window."""

    def __getitem__(self, rows: Flags | Ints) -> "_Moments":
        return _Moments(self.deviation[rows], self.change[rows])


def learn_signatures(baseline: Baseline, recorded: Mapping[Faults, Recordings]) -> Tables | None:
    """None if no fault leaves a trace."""
    candidates = propose(baseline, list(recorded.values()))
    normal = _measured(candidates, baseline, baseline.healthy, "The healthy recording")
    bands = [_band(baseline, *each) for each in zip(candidates, normal.sample.T, normal.value.T, strict=True)]
    nominal, tolerance, sigma = np.array([(band.nominal, band.tolerance, band.sigma) for band in bands]).T
    whole, moments = {}, {}
    for faults, recordings in recorded.items():
        series = _measured(candidates, baseline, recordings, f"The recording of {faults_text(faults)}")
        whole[faults] = _Moments((series.value - nominal) / tolerance, np.abs(series.change / tolerance))
        abnormal = (np.abs(whole[faults].deviation) > 1).any(axis=1)
        is_lasting = _longest_s(abnormal, series) >= _VISIBLE_WINDOWS * baseline.window_s
        if abnormal.mean() >= _VISIBLE_SHARE or is_lasting:
            moments[faults] = whole[faults][abnormal]
    if not moments:
        return None
    selection, settled = _select(candidates, (normal.value - nominal) / tolerance, moments, sigma / tolerance)
    spare = _watch_the_rest(selection, candidates, bands, baseline)
    choices = sorted(selection.choices, key=lambda choice: choice.candidate)
    symptoms = [_symptom(candidates[c.candidate], bands[c.candidate], c) for c in choices]
    patterns = Patterns(
        symptoms,
        cells={
            faults: {s.name: _cell(s, c, number) for s, c in zip(symptoms, choices, strict=True)}
            for number, faults in enumerate(moments, start=1)
        },
        levels={faults: _levels(each.deviation, choices) for faults, each in whole.items()},
    )
    levelled = [choice for choice in choices if candidates[choice.candidate].symptom.kind == "level"]
    settings = _settings(baseline, _gate(levelled, [each.change for each in settled]) if settled else None)
    misfits = int(np.quantile(selection.own_distances(), _FITTING_SHARE, method="higher"))
    settings = replace(settings, may_differ=min(misfits, len(symptoms) // 4))
    rows, decisive = rows_of_faults(patterns, wait_s=max(settings.confirm_s, baseline.window_s))
    return Tables([*symptoms, *spare], rows, settings, decisive=decisive)


def _measured(
    candidates: Sequence[Candidate], baseline: Baseline, recordings: Recordings, what: str
) -> Series:
    symptoms = [candidate.symptom for candidate in candidates]
    series = baseline.judged(recordings.measure(symptoms), max(symptom.window_s for symptom in symptoms))
    series.value[series.age[:, None] < [symptom.reach_s for symptom in symptoms]] = np.nan
    is_plain = [symptom.reach_s == symptom.window_s for symptom in symptoms]
    if np.isfinite(series.value[:, is_plain]).sum(axis=0).min() < 5:
        raise too_short(what, max(symptom.window_s for symptom in symptoms))
    return series


def _band(baseline: Baseline, candidate: Candidate, samples: Floats, values: Floats) -> Band:
    if candidate.check and candidate.check.basis not in (Basis.FIXED, Basis.DUTY):
        return Band(
            0.0, candidate.symptom.tolerance, float(finite(candidate.check.residual).std()), drifts=False
        )
    load_moves = any(name in baseline.terms.swinging for name in baseline.roles.having(*GIVEN))
    margin = _BEYOND_THE_WORST_IF_LOAD_MOVES if load_moves else _BEYOND_THE_WORST_SEEN
    band = separating_band(candidate.symptom.kind, samples, values, candidate.least_tolerance, margin)
    if candidate.plain and candidate.symptom.kind == "level":
        # A wide swing is no noise, and must not be multiplied as if it were.
        widest = fixed_band(values, baseline.terms.floor(str(candidate.symptom.source.tag)))
        return widest if widest.tolerance < band.tolerance else band
    return band


def _select(
    candidates: Sequence[Candidate], normal: Floats, faults: Mapping[Faults, _Moments], noise: Floats
) -> tuple[Selection, list[_Moments]]:
    """Also gives each fault's settled moments, if every fault settles."""
    plain = np.array([candidate.plain for candidate in candidates])
    kinds = np.array([candidate.symptom.kind for candidate in candidates])
    moments = list(faults.values())
    # How far the faults move each candidate: a scale that, unlike the healthy noise, does not shrink at rest.
    reach = np.max([np.median(np.abs(np.nan_to_num(each.deviation)), axis=0) for each in moments], axis=0)
    calm = [
        each[_settled_rows(each.deviation, each.change, reach, plain & (kinds == "level"))]
        for each in moments
    ]
    settles = all(len(each.deviation) for each in calm)
    recorded = [normal, *(each.deviation for each in (calm if settles else moments))]
    # A loop comes to rest anywhere in its dead zone, and one recording shows one place. So take the
    # widest bands that still tell the faults apart.
    trust, tried = SETTLED if settles else RESTLESS, []
    for share in _NARROWEST_SHARES_OF_REACH if settles else (0.0,):
        tried.append(Selection(recorded, noise, plain, kinds != "duty", trust, share * reach))
        tried[-1].grow()
        if tried[-1].told_apart() == len(moments):
            break
    return max(tried, key=Selection.told_apart), calm if settles else []


def _watch_the_rest(
    selection: Selection, candidates: Sequence[Candidate], bands: Sequence[Band], baseline: Baseline
) -> list[Symptom]:
    """A check that no known fault needs still finds unknown ones. Gives those that no row describes."""
    chosen, spare = {choice.candidate for choice in selection.choices}, []
    is_small = len(baseline.roles.of) <= SMALL_PLANT_TAGS or not chosen
    for number, candidate in enumerate(candidates):
        if candidate.check is None or number in chosen:
            continue
        if is_small:
            selection.watch(number, candidate.check.symptom.tolerance / bands[number].tolerance)
        else:
            spare.append(candidate.check.symptom)
    return spare


def _settings(baseline: Baseline, gate: float | None) -> UnitSettings:
    window_s = baseline.window_s
    if gate is None:
        brief_s = whole_rows(window_s / 5, baseline.healthy.period_s)
        return UnitSettings(None, 0.0, brief_s, 2 * window_s, window_s, 4 * window_s)
    usual = default_settings(window_s, window_s)
    return replace(usual, steady=gate, unsettled_s=max(usual.unsettled_s, 30 * window_s))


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


def _levels(deviation: Floats, choices: Sequence[Choice]) -> Ints:
    """The code of each chosen symptom's level at each moment."""
    return np.column_stack(
        [c.levels(bins_of(np.nan_to_num(deviation[:, c.candidate]))) - OK for c in choices]
    )


def _symptom(candidate: Candidate, band: Band, choice: Choice) -> Symptom:
    tolerance, law = band.tolerance * float(EDGES[choice.tolerance]), candidate.symptom.nominal

    def limit(place: int, side: int) -> float | Expression | None:
        if place == len(EDGES):
            return None
        edge = rounded(band.nominal + side * band.tolerance * float(EDGES[place]), tolerance)
        if isinstance(law, Expression):
            return parse(f"{law} {'+' if side > 0 else '-'} {number_text(abs(edge))}")
        return edge

    return replace(
        candidate.symptom,
        nominal=law if isinstance(law, Expression) else rounded(band.nominal, tolerance),
        tolerance=rounded(tolerance, tolerance),
        min=limit(choice.least, -1),
        max=limit(choice.most, 1),
    )


def _cell(symptom: Symptom, choice: Choice, fault: int) -> str:
    possible = symptom.possible_levels()
    allowed = [code for code in sorted(possible) if not choice.refuses[code + 2, fault]] or [0]
    return ANY if len(allowed) == len(possible) else "|".join(symptom.levels[code] for code in allowed)
