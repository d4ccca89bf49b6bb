"""An estimate of each part's wear: a short sum of tags that follows it, whatever the others' state."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.scans import Floats
from ..symptoms.expression import quote
from ..symptoms.ticks import Flags
from .fitting import STRETCHES, Law, fit_law
from .samples import Ints
from .series import Faults, Recordings, Series

MOST_GRADES = 6
_MOST_FAULTS = 16
_MOST_TAGS = 100
_MOST_TERMS = 10
_RESCORINGS = 2
_LEAST_ACCURACY = 0.75
"""Of every grade, and of health, on stretches of time that were held out."""
_ONE_WAY = 0.7
"""The least cosine between the directions in which two grades move the tags."""
_ROWS_OF_EACH = 1500
_SIZES = "slight|mild|weak|small|moderate|medium|severe|heavy|large"
_GRADE = re.compile(rf"(?P<part>.+?)\s*(?::.+|[-_ =]*\d+(?:[.,]\d+)?\s*%?|[-_ ]+(?:{_SIZES}))", re.I)


@dataclass(frozen=True, slots=True, eq=False)
class Wear:
    part: str
    law: Law
    """0 when the part is sound, and 1 at its worst recorded grade."""
    grades: Mapping[str, float]
    """Each fault's usual value of the estimate, in rising order."""
    limits: Sequence[float]
    """Where each grade begins."""
    accuracy: float
    is_named_part: bool
    """The faults' names say that they are grades of one part, and they do move the tags the same way."""


@dataclass(frozen=True, slots=True)
class _Moments:
    """Each recorded condition's rows, dealt out so that every held-out stretch has some of each."""

    values: Floats
    condition: Ints
    is_early: Flags
    """In the first half of its recording, in which a fault may not have begun yet."""
    conditions: Sequence[Faults]
    names: Sequence[str]


def learn_wear(recorded: Mapping[Faults, Recordings], names: Sequence[str]) -> list[Wear] | None:
    """An estimate for each part, or None unless every fault can be told by one."""
    faults = list(dict.fromkeys(fault for condition in recorded for fault in sorted(condition)))
    if len(faults) > _MOST_FAULTS or len(names) > _MOST_TAGS or not (moments := _moments(recorded, names)):
        return None
    parts: dict[str, list[str]] = defaultdict(list)
    for fault in faults:
        parts[match["part"] if (match := _GRADE.fullmatch(fault)) else fault].append(fault)
    groupings = [dict(parts), {fault: [fault] for fault in faults}, {"": faults}]
    for number, grouping in enumerate(groupings):
        if sorted(grouping.values()) not in [sorted(each.values()) for each in groupings[:number]]:
            estimates = list(_estimates(grouping, moments, is_named=number == 0))
            if len(estimates) == len(grouping):
                return estimates
    return None


def _estimates(grouping: Mapping[str, Sequence[str]], moments: _Moments, *, is_named: bool) -> Iterator[Wear]:
    """Ends at the first part that has none."""
    for part, faults in grouping.items():
        present = [[fault for fault in faults if fault in condition] for condition in moments.conditions]
        if len(faults) > MOST_GRADES or any(len(each) > 1 for each in present):
            return
        grade = np.array([faults.index(each[0]) + 1 if each else 0 for each in present])[moments.condition]
        likeness = _likeness(grade, moments.values)
        law, usual, accuracy = _fit(grade, moments, _first_scores(likeness))
        order = np.argsort(usual)
        if accuracy < _LEAST_ACCURACY or order[0] != 0:
            return
        limits = ((usual[order][1:] + usual[order][:-1]) / 2).tolist()
        grades = {faults[int(number) - 1]: float(usual[number]) for number in order[1:].tolist()}
        yield Wear(
            part, law, grades, limits, accuracy, is_named and len(faults) > 1 and _is_one_way(likeness)
        )


def _fit(grade: Ints, moments: _Moments, scores: Floats) -> tuple[Law, Floats, float]:
    """The grades' spacing is not known, so it is taken from each fit in turn for the next."""
    offered = {
        name: {quote(name): column} for name, column in zip(moments.names, moments.values.T, strict=True)
    }

    def fitted(target: Floats) -> tuple[Law, Floats, Floats]:
        law = fit_law(target, offered, most_terms=_MOST_TERMS, backward=True)
        estimate = target - law.residual
        return law, estimate, np.array([np.nanmedian(estimate[grade == one]) for one in range(len(scores))])

    target = scores[grade]
    law, estimate, usual = fitted(target)
    for _ in range(_RESCORINGS if law.terms else 0):
        counts = np.isfinite(target) & ~_before_onset(estimate, grade, usual, moments)
        target = np.where(counts, _from_zero_to_one(usual)[grade], np.nan)
        law, estimate, usual = fitted(target)
    if not law.terms:
        return law, usual, 0.0
    nearest = np.abs((target - law.held_out)[:, None] - usual).argmin(axis=1)
    right = np.where(np.isfinite(law.held_out), nearest == grade, np.nan)
    return law, usual, min(float(np.nanmean(right[grade == number])) for number in range(len(scores)))


def _before_onset(estimate: Floats, grade: Ints, usual: Floats, moments: _Moments) -> Flags:
    """A recording of a fault may begin healthy. That shows as healthy rows early on and hardly ever later."""
    looks_sound = (grade > 0) & (np.abs(estimate - usual[0]) < np.abs(estimate - usual[grade]))
    early, late = (looks_sound & half for half in (moments.is_early, ~moments.is_early))
    return early if early.sum() > 5 * late.sum() else np.zeros_like(early)


def _likeness(grade: Ints, values: Floats) -> Floats:
    """The products of the grades' distances from health, measured against the scatter within a grade."""
    table = np.nan_to_num(
        (values - np.nanmean(values, axis=0)) / np.maximum(np.nanstd(values, axis=0), 1e-300)
    )
    means = np.array([table[grade == number].mean(axis=0) for number in range(grade.max() + 1)])
    within = (table - means[grade]).T @ (table - means[grade]) / len(table) + 1e-6 * np.eye(table.shape[1])
    moved = means - means[0]
    return moved @ np.linalg.solve(within, moved.T)


def _first_scores(likeness: Floats) -> Floats:
    """Where the grades lie along the direction that parts them best."""
    centring = np.eye(len(likeness)) - 1 / len(likeness)
    return _from_zero_to_one(np.linalg.eigh(centring @ likeness @ centring)[1][:, -1])


def _is_one_way(likeness: Floats) -> bool:
    sizes = np.sqrt(likeness.diagonal()[1:])
    return bool((likeness[1:, 1:] >= _ONE_WAY * np.outer(sizes, sizes)).all())


def _from_zero_to_one(scores: Floats) -> Floats:
    scores = scores - scores[0]
    return scores / (scores[np.abs(scores).argmax()] or 1.0)


def _moments(recorded: Mapping[Faults, Recordings], names: Sequence[str]) -> _Moments | None:
    """None if a recording is too short to hold any of it out."""
    pieces: list[list[tuple[Floats, Ints, Flags]]] = [[] for _ in range(STRETCHES)]
    for number, recordings in enumerate(recorded.values()):
        series = recordings.means([quote(name) for name in names])
        series = series[series.age >= recordings.window_s]
        if series.span.sum() < 3 * recordings.window_s or np.isfinite(series.value).mean(axis=0).min() < 0.5:
            return None
        rows, early = (
            np.linspace(0, len(series.age) - 1, _ROWS_OF_EACH).round().astype(int),
            _is_early(series),
        )
        for piece, own in zip(pieces, np.array_split(rows, STRETCHES), strict=True):
            piece.append((series.value[own], np.full(len(own), number), early[own]))
    values, condition, is_early = (
        np.concatenate(each) for each in zip(*(one for piece in pieces for one in piece), strict=True)
    )
    return _Moments(values, condition, is_early, list(recorded), names)


def _is_early(series: Series) -> Flags:
    first, end = (np.searchsorted(series.run, series.run, side) for side in ("left", "right"))
    return np.arange(len(series.run)) < (first + end) / 2
