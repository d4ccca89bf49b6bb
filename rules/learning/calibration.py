"""Fits a unit's nominal values, bands and waits to healthy recordings. What each row means stays."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...core.scans import Floats
from ...core.text import figure, listed
from ..diagnosis.decisive import Clauses, DecisiveRow
from ..diagnosis.faults import ABSENT
from ..set_aside import Tables, clauses_of
from ..symptoms.evaluator import UNUSABLE
from ..symptoms.expression import Expression, parse, quote, summands
from ..symptoms.kinds import KINDS
from ..symptoms.table import Symptom
from ..symptoms.ticks import Flags
from ..symptoms.windows import Codes
from .calibration_series import Healthy, LongestRun, Thinned, measure
from .fitting import Law, fit_law, number_text, round_within

MARGIN = 1.5
"""A band is this many times the healthy extreme."""
_WAIT_MARGIN = 2.0
_USUAL_SHARE, _MOST_BEYOND_USUAL = 99.0, 1.5
"""A few wild rows must not blind a symptom, so an extreme is at most so many times that percentile."""
_LAGS_IN_WINDOWS = (0.5, 1.0, 2.0)
_RICHER_MUST_LEAVE = 0.85
"""Of the error. A lag makes the unit warm up for longer, so it must earn its place."""
_LEAST_WINDOWS = 10
_KEEPS_OLD_TERMS_UP_TO = 1.1
_HARDLY_MOVED = 3.0
"""A term that varies by less than this many errors of the fit is not refuted by the recording."""


class Change(NamedTuple):
    row: int | None
    subject: str
    column: str
    text: str


@dataclass(slots=True)
class Calibration:
    """The new cells for one symptom table and its decisive table."""

    symptoms: list[Change] = field(default_factory=list)
    decisive: list[tuple[DecisiveRow, Change]] = field(default_factory=list)
    waits: dict[str, float] = field(default_factory=dict)
    """The least `confirm_s` and `unknown_s` with which the fault table stays quiet."""
    not_fitted: list[str] = field(default_factory=list)
    conditions: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The range of each followed tag over which the fit holds."""


def calibrate(tables: Tables, recordings: Sequence[Healthy], margin: float = MARGIN) -> Calibration:
    """`recordings` are of the units that share these tables, so one set of numbers covers them all."""
    result = Calibration()
    lacking: dict[tuple[str, ...], list[str]] = {}
    symptoms = []
    for symptom in tables.symptoms:
        if absent := _absent_tags((cell for _, cell in symptom.expressions()), recordings):
            lacking.setdefault(absent, []).append(symptom.name)
        else:
            symptoms.append(symptom)
    for tags, names in lacking.items():
        result.not_fitted.append(f"{listed(names, most=12)}: the recordings lack {listed(tags)}.")
    if symptoms:
        fitted, held_out = _fit_nominals(symptoms, recordings, result)
        banded = _fit_bands(fitted, held_out, recordings, margin, result)
        fitted = [new or old for old, new in zip(symptoms, banded, strict=True)]
        result.symptoms = [
            change for old, new in zip(symptoms, fitted, strict=True) for change in _changes(old, new)
        ]
        _fit_waits(tables, fitted, recordings, result)
    return result


def cells_of(symptom: Symptom) -> tuple[str, ...]:
    return KINDS[symptom.kind].calibrated if symptom.calibrate is None else symptom.calibrate


def round_up(value: float) -> float:
    """To two digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1) if value > 0 else 1.0
    return float(f"{math.ceil(value / step - 1e-9) * step:.3g}")


def _absent_tags(cells: Iterable[Expression], recordings: Sequence[Healthy]) -> tuple[str, ...]:
    """Those that some recording lacks."""
    needed = dict.fromkeys(one.tag for cell in cells for one in cell.inputs if one.assumed is None)
    return tuple(tag for tag in needed if not all(healthy.has(tag) for healthy in recordings))


class _NominalFit:
    """The columns that must be measured to fit one symptom's nominal value, and the fit itself."""

    def __init__(self, symptom: Symptom, recordings: Sequence[Healthy]) -> None:
        self.symptom = symptom
        self.stays = False
        """The formula as it is written fits within the least tolerance."""
        old = symptom.nominal
        self.old_terms = _terms(old) if isinstance(old, Expression) else []
        declared = symptom.follows or [Expression.of_tag(tag) for tag in _tags(*self.old_terms)]
        self.absent = [one for one in declared if _absent_tags([one], recordings)]
        self.conditions = {_text(one): one for one in declared if one not in self.absent}
        self.alternatives = {
            name: [name, *(f"lag({name}, {figure(share * symptom.window_s)})" for share in _LAGS_IN_WINDOWS)]
            for name in self.conditions
        }
        self.texts = [text for texts in self.alternatives.values() for text in texts]
        # A nominal value is averaged over the window, so each of its terms is measured that way too.
        terms = [*self.old_terms, *map(parse, self.texts)]
        self.columns = [
            Symptom("", symptom.source, symptom.kind, 0.0, symptom.tolerance, window_s=symptom.window_s)
        ]
        self.columns += [Symptom("", term, window_s=symptom.window_s) for term in terms]

    def fit(self, values: Floats) -> tuple[Law, list[Expression]]:
        """The law, and the old terms that stay beside it."""
        target, old = values[:, 0], dict(zip(self.old_terms, values[:, 1:].T, strict=False))
        offered = dict(zip(self.texts, values[:, 1 + len(self.old_terms) :].T, strict=True))
        followed = set(_tags(*self.conditions.values()))

        def law_beside(kept: Collection[Expression], names: Collection[str]) -> Law:
            left = target - sum(old[term] for term in kept)
            plain = {name: {name: offered[name]} for name in names}
            lagged = {name: {text: offered[text] for text in self.alternatives[name]} for name in names}
            laws = [fit_law(left, plain, most_terms=len(plain))]
            # Two conditions may explain together what neither does alone.
            laws.append(fit_law(left, plain, most_terms=len(plain), worth=math.inf))
            laws.append(fit_law(left, lagged, most_terms=len(plain) + 1))
            laws.append(fit_law(left, lagged, most_terms=len(plain), worth=math.inf))
            return reduce(
                lambda best, law: law if law.error < _RICHER_MUST_LEAVE * best.error else best, laws
            )

        # Conditions that hardly moved give wild coefficients, so a formula that fits well enough stays.
        as_written = law_beside(old, ())
        if MARGIN * _extreme(np.abs(as_written.held_out)) <= self.symptom.min_tolerance:
            self.stays = True
            return as_written, list(old)
        kept = [term for term in old if followed.isdisjoint(_tags(term))]
        law = law_beside(kept, self.conditions)
        # A condition that hardly moved says nothing against the engineer's term for it.
        fitted = set(_tags(*(self.conditions[name] for name in law.conditions)))
        unmoved = {term for term, column in old.items() if np.nanstd(column) <= _HARDLY_MOVED * law.error}
        dropped = [term for term in old if term not in kept]
        if idle := [term for term in dropped if term in unmoved or fitted.isdisjoint(_tags(term))]:
            other = law_beside([*kept, *idle], law.conditions)
            if other.error <= _KEEPS_OLD_TERMS_UP_TO * law.error + 0.05 * self.symptom.tolerance * bool(
                self.symptom.min_tolerance
            ):
                return other, [term for term in old if term in kept or term in idle]
        return law, kept


def _terms(nominal: Expression) -> list[Expression]:
    """The parts of the sum that read tags. One that names another symptom is kept whole."""
    terms = (
        [term for text in summands(nominal.text) if (term := parse(text)).inputs] if not nominal.tag else []
    )
    return terms if set(_tags(*terms)) == set(_tags(nominal)) else [nominal]


def _tags(*cells: Expression) -> list[str]:
    return list(dict.fromkeys(one.tag for cell in cells for one in cell.inputs))


def _text(cell: Expression) -> str:
    return quote(cell.text) if cell.tag == cell.text else cell.text


def _values(symptoms: Sequence[Symptom], recordings: Sequence[Healthy]) -> Floats:
    named, kept = [replace(one, name=str(place)) for place, one in enumerate(symptoms)], Thinned()
    kept.add(np.empty((0, len(named))))
    for healthy in recordings:
        for block in measure(named, healthy):
            kept.add(block.value[block.running])
    return kept.rows()


def _fit_nominals(
    symptoms: Sequence[Symptom], recordings: Sequence[Healthy], result: Calibration
) -> tuple[list[Symptom], dict[str, Floats]]:
    """The symptoms with new nominal values, and how far each law missed on stretches held out."""
    fits = [
        _NominalFit(one, recordings)
        for one in symptoms
        if "nominal" in cells_of(one) and "nominal" in KINDS[one.kind].columns
    ]
    tags = _tags(*(cell for fit in fits for cell in fit.conditions.values()))
    columns = [column for fit in fits for column in fit.columns]
    columns += [Symptom("", Expression.of_tag(tag), window_s=0.01) for tag in tags]
    values, first = _values(columns, recordings) if fits else np.empty((0, 0)), 0
    new, held_out, used = {}, {}, set()
    for fit in fits:
        own, first = values[:, first : first + len(fit.columns)], first + len(fit.columns)
        name = fit.symptom.name
        if np.isfinite(own[:, : 1 + len(fit.old_terms)]).all(axis=1).sum() < _LEAST_WINDOWS:
            continue
        law, kept = fit.fit(own)
        new[name], held_out[name] = (
            replace(fit.symptom, nominal=_nominal(fit.symptom, law, kept)),
            law.held_out,
        )
        used.update(_tags(*fit.conditions.values()))
        if fit.symptom.follows:
            result.not_fitted += _unfitted_conditions(fit, law, kept)
    for tag, column in zip(tags, values[:, first:].T, strict=True):
        if tag in used and np.isfinite(column).any():
            result.conditions[tag] = float(np.nanmin(column)), float(np.nanmax(column))
    return [new.get(one.name, one) for one in symptoms], held_out


def _unfitted_conditions(fit: _NominalFit, law: Law, kept: Sequence[Expression]) -> Iterator[str]:
    name = fit.symptom.name
    if fit.absent:
        absent = listed([one.text for one in fit.absent])
        yield f"{name} cannot follow {absent}, which the recordings lack. Its band must cover that swing too."
    for text in (text for text in fit.conditions if text not in law.conditions and not fit.stays):
        stays = not set(_tags(fit.conditions[text])).isdisjoint(_tags(*kept))
        outcome = "Its old term stays" if stays else "It has no term for it"
        yield f"{name} does not follow {text} in these recordings, or that hardly moved. {outcome}."


def _nominal(symptom: Symptom, law: Law, kept: Sequence[Expression]) -> float | Expression:
    if not law.terms:
        is_fitted = "tolerance" in cells_of(symptom)
        scale = max(law.error, symptom.min_tolerance) if is_fitted else symptom.tolerance
        constant = round_within(law.constant, 0.05 * scale)
        law = replace(law, constant=constant)
        if not kept:
            return constant
        if isinstance(old := symptom.nominal, Expression) and len(kept) == len(_terms(old)):
            numbers = (parse(text) for text in summands(_text(old)))
            if abs(constant - sum(one.as_assumed() for one in numbers if not one.inputs)) <= 0.1 * scale:
                return old
    parts = [law.text] if law.terms or law.constant else []
    parts += [text if (text := _text(term))[0] in "+-−–" else f"+ {text}" for term in kept]
    return parse(" ".join(parts).removeprefix("+ "))


def _fit_bands(
    symptoms: Sequence[Symptom],
    held_out: dict[str, Floats],
    recordings: Sequence[Healthy],
    margin: float,
    result: Calibration,
) -> list[Symptom | None]:
    """None stands for a symptom of which the recordings hold too little."""
    width = len(symptoms)
    extremes, abnormal, judged_s = Thinned(np.fmax), LongestRun(width), np.zeros(width)
    extremes.add(np.empty((0, 4 * width)))
    for healthy in recordings:
        abnormal.restart()
        for block in measure(symptoms, healthy):
            off = block.value - block.nominal
            extremes.add(np.hstack([off, -off, block.value, -block.value])[block.running])
            abnormal.add(block.now, (block.level != 0) & np.isfinite(off))
            judged_s += np.diff(block.now, prepend=block.now[0]) / 1000 @ np.isfinite(off)
    sides, fitted, short = extremes.rows().reshape(-1, 4, width), [], []
    for column, symptom in enumerate(symptoms):
        cells = cells_of(symptom)
        if cells and judged_s[column] < _LEAST_WINDOWS * symptom.window_s:
            short.append(symptom.name)
        elif cells:
            extreme = max(
                _extreme(np.fmax(*sides[:, :2, column].T)),
                _extreme(np.abs(held_out.get(symptom.name, [0.0]))),
            )
            symptom = _with_band(symptom, margin, extreme, sides[:, :, column])
            if "window_s" in cells and abnormal.seconds[column]:
                window_s = round_up(_WAIT_MARGIN * (symptom.window_s + abnormal.seconds[column]))
                symptom = replace(symptom, window_s=window_s)
        fitted.append(None if symptom.name in short else symptom)
    if short:
        why = f"the recordings hold under {_LEAST_WINDOWS} of its windows with good data while the unit runs"
        result.not_fitted.append(f"{listed(short, most=12)}: {why}.")
    return fitted


def _extreme(values: Floats) -> float:
    good = np.asarray(values)[np.isfinite(values)]
    if not len(good):
        return 0.0
    # Evidence such as max(0, ...) is zero most of the time.
    usual = float(np.percentile(good[good != 0], _USUAL_SHARE)) if good.any() else 0.0
    return min(float(good.max()), usual + (_MOST_BEYOND_USUAL - 1) * abs(usual))


def _with_band(symptom: Symptom, margin: float, extreme: float, sides: Floats) -> Symptom:
    """`sides` holds the distance above the nominal value and below it, then the value and its negative."""
    cells, kind, tolerance = cells_of(symptom), KINDS[symptom.kind], symptom.tolerance
    if "tolerance" in cells and "nominal" in kind.columns:
        wanted = max(round_up(margin * extreme), symptom.min_tolerance) or tolerance
        tolerance = tolerance if kind.tolerance_problem(wanted) else wanted
    nominal = symptom.nominal.as_assumed() if isinstance(symptom.nominal, Expression) else symptom.nominal
    limits = {}
    for name, sign, side in (("max", 1, 0), ("min", -1, 1)):
        limit = getattr(symptom, name)
        if not isinstance(limit, float):
            continue
        # A limit that healthy running passes cannot stay either.
        is_fitted = name in cells or ("nominal" in cells and _extreme(sides[:, 2 + side]) > sign * limit)
        if is_fitted:
            beyond = max(margin * _extreme(sides[:, side]), tolerance) - _extreme(sides[:, side])
            limit = sign * (_extreme(sides[:, 2 + side]) + beyond)
        # An outer limit must stay outside the band, or the table could not be read.
        if is_fitted or sign * (limit - nominal) < tolerance:
            edge = sign * np.fmax(sign * limit, sign * nominal + 1.2 * tolerance)
            limits[name] = round_within(float(edge), 0.05 * tolerance)
    return replace(symptom, tolerance=tolerance, **limits)


def _changes(old: Symptom, new: Symptom) -> Iterator[Change]:
    for column in ("nominal", "tolerance", "min", "max", "window_s"):
        before, after = (_cell_text(getattr(one, column)) for one in (old, new))
        if after != before:
            yield Change(old.row, old.name, column, after)


def _cell_text(cell: float | Expression | None) -> str:
    return cell.text if isinstance(cell, Expression) else "" if cell is None else number_text(cell)


def _fit_waits(
    tables: Tables, symptoms: Sequence[Symptom], recordings: Sequence[Healthy], result: Calibration
) -> None:
    """A wait only grows. A row that stands in for absent tags is fitted too, for the day they are missing."""
    present = {symptom.name for symptom in symptoms}
    in_force = tables.without(frozenset({one.name for one in tables.symptoms} - present))
    in_table = [one.name for one in in_force.symptoms[: in_force.table_width]]
    rows = [(row, test) for row in tables.decisive if (test := _Test(row.when, symptoms))]
    patterns = [_Test(clauses_of(row), symptoms) for row in in_force.faults]
    abnormal = [column for column, symptom in enumerate(symptoms) if symptom.name in in_table]
    longest = LongestRun(len(rows) + 2)
    for healthy in recordings:
        longest.restart()
        for block in measure(symptoms, healthy):
            levels = block.level[:, abnormal]
            upset = ((levels != 0) & (levels != UNUSABLE)).any(axis=1)
            named = upset.copy()
            named[upset] = np.any([test(block.level[upset]) for test in patterns], axis=0)
            longest.add(block.now, np.column_stack([named, upset, *(test(block.level) for _, test in rows)]))
    confirm_s, unknown_s, *waits = (round_up(_WAIT_MARGIN * seconds) for seconds in longest.seconds.tolist())
    result.waits = {"confirm_s": confirm_s, "unknown_s": unknown_s}
    for (row, _), wait_s in zip(rows, waits, strict=True):
        if wait_s > row.wait_s:
            change = Change(row.row, row.description or row.name, "wait_s", number_text(wait_s))
            result.decisive.append((row, change))


class _Test:
    """Clauses over the levels of measured symptoms. False if it needs a symptom that was not measured."""

    def __init__(self, clauses: Clauses, symptoms: Sequence[Symptom]) -> None:
        columns = {symptom.name: column for column, symptom in enumerate(symptoms)}
        tested = [name for name, levels in clauses.items() if name in columns and levels != {ABSENT}]
        self._codes = [
            (
                columns[name],
                [code for code, one in symptoms[columns[name]].levels.items() if one in clauses[name]],
            )
            for name in tested
        ]
        self._is_whole = all(name in tested or ABSENT in levels for name, levels in clauses.items())

    def __bool__(self) -> bool:
        return self._is_whole and bool(self._codes)

    def __call__(self, levels: Codes) -> Flags:
        fits = np.full(len(levels), self._is_whole)
        for column, codes in self._codes:
            fits &= np.isin(levels[:, column], codes)
        return fits
