"""Fits a law: a short linear expression of a plant's conditions that gives one of its responses."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.scans import Floats

STRETCHES = 5
WORTH = 0.85
"""A further term must leave no more than this share of the held-out variance."""

_ROWS_FOR_EACH_TERM = 15
_MOST_ROWS_TO_SELECT = 4000
_SHORTLIST = 5
_LEAST_COVERAGE = 0.5
_EXACT = 1e-10
"""A law that leaves this share of the variance needs no further term."""
_RIDGE = 1e-9
_ROUNDING_SHARE = 0.1
"""Rounding one number may move the law by this share of its error."""


@dataclass(frozen=True, slots=True)
class Term:
    """`coefficient * (text - centre)`."""

    condition: str
    text: str
    coefficient: float
    centre: float


@dataclass(frozen=True, slots=True, eq=False)
class Law:
    """The constant plus the terms, with the numbers rounded as `text` shows them.

    Both residuals are the target less the law, row by row, and NaN where either has no value.
    """

    constant: float
    terms: tuple[Term, ...]
    residual: Floats
    held_out: Floats
    """Each stretch of time against the same terms fitted to the other stretches: what new data will show."""
    error: float
    """The root mean square of `held_out`."""

    @property
    def conditions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.condition for term in self.terms))

    @property
    def text(self) -> str:
        """An expression for a rule table, or a plain number if there is no term."""
        parts = [(self.constant, number_text(abs(self.constant)))] if self.constant or not self.terms else []
        parts += [(term.coefficient, _unsigned_text(term)) for term in self.terms]
        text = " ".join(f"{'-' if sign < 0 else '+'} {part}" for sign, part in parts)
        return text[2:] if text[0] == "+" else f"-{text[2:]}"


def fit_law(
    target: Floats,
    conditions: Mapping[str, Mapping[str, Floats]],
    *,
    most_terms: int,
    stretches: int = STRETCHES,
    worth: float = WORTH,
    backward: bool = False,
) -> Law:
    """Add terms one at a time, keeping each only if it cuts the error on stretches of time held out.

    All arrays have the same rows, in order of time, with NaN for no sample. `conditions` gives each
    condition's alternative terms by their expression, such as a tag and several lags of it. Of terms that
    fit alike the first is taken. `backward` starts from all terms and drops them, which finds terms that
    say nothing singly and much together. Raises ValueError if `target` has no sample.
    """
    rows = np.flatnonzero(np.isfinite(target))
    if not len(rows):
        raise ValueError("The target has no sample.")
    if len(rows) > _MOST_ROWS_TO_SELECT:
        # Drawn by chance, since every nth row could fall in step with a machine's cycle.
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS_TO_SELECT, replace=False))
    offered = [
        (condition, text, values)
        for condition, terms in conditions.items()
        for text, values in terms.items()
        if _varies(values[rows])
    ]
    most_terms = min(most_terms, len(rows) // _ROWS_FOR_EACH_TERM, len(offered))
    chosen = []
    if most_terms > 0 and _varies(target[rows]):
        columns = np.column_stack([values[rows] for _, _, values in offered])
        search = _Search(target[rows], columns, stretches, worth)
        chosen = search.backward(most_terms) if backward else search.forward(most_terms)
    return _rounded_law(target, [offered[column] for column in chosen], stretches)


def round_within(value: float, allowance: float) -> float:
    """The number with the fewest digits that is no further than `allowance` from `value`."""
    if abs(value) <= allowance:
        return 0.0
    shorter = (float(f"{value:.{digits}g}") for digits in range(1, 16))
    return next((each for each in shorter if abs(each - value) <= allowance), value)


def number_text(value: float) -> str:
    return f"{value:.15g}"


class _Search:
    """Chooses among columns, by their numbers."""

    def __init__(self, target: Floats, columns: Floats, stretches: int, worth: float) -> None:
        self._target = _standard(target[:, None])[:, 0]
        self._columns = _standard(columns)
        self._filled = np.nan_to_num(self._columns)
        self._stretches, self._worth = stretches, worth
        self._squares: dict[frozenset[int], Floats] = {}

    def backward(self, most_terms: int) -> list[int]:
        """The shortest law that does nearly as well as the best of those met on the way down."""
        products = self._filled.T @ self._filled / len(self._target) + _RIDGE * np.eye(self._filled.shape[1])
        with_target = self._filled.T @ self._target / len(self._target)
        chosen: list[int] = list(range(len(products)))
        met: list[list[int]] = [[]]
        while chosen:
            if len(chosen) <= most_terms:
                met.append(list(chosen))
            inverse = np.linalg.inv(products[np.ix_(chosen, chosen)])
            chosen.pop(int(np.argmin((inverse @ with_target[chosen]) ** 2 / inverse.diagonal())))
        best = min(met, key=lambda terms: self._share_left(terms, []))
        return min((terms for terms in met if self._share_left(terms, best) * self._worth <= 1), key=len)

    def forward(self, most_terms: int) -> list[int]:
        """After each new term the earlier ones may be exchanged, and at the end dropped."""
        chosen: list[int] = []
        for _ in range(most_terms):
            if not np.nanmean(self._errors(chosen)) > _EXACT:
                break
            longer = self._extended(chosen)
            if longer == chosen:
                break  # Every term that is left repeats those chosen.
            for column in chosen:
                exchanged = self._extended([other for other in longer if other != column])
                if self._share_left(exchanged, longer) < 0.99:
                    longer = exchanged
            if self._share_left(longer, chosen) > self._worth:
                break
            chosen = longer
        for column in reversed(list(chosen)):
            shorter = [other for other in chosen if other != column]
            if self._share_left(chosen, shorter) > self._worth:
                chosen = shorter
        return chosen

    def _extended(self, chosen: list[int]) -> list[int]:
        """With the best further term. Only those that fit best on all rows are tried on held-out ones."""
        basis = np.linalg.qr(self._filled[:, chosen])[0] if chosen else np.zeros((len(self._target), 0))
        left = self._target - basis @ (basis.T @ self._target)
        size = np.einsum("ij,ij->j", self._filled, self._filled) - ((basis.T @ self._filled) ** 2).sum(axis=0)
        is_new = size > 1e-7 * len(left)
        gain = np.where(is_new, (left @ self._filled) ** 2 / np.where(is_new, size, 1), 0) / len(left)
        shortlist = np.argsort(-gain.round(12), kind="stable")[:_SHORTLIST].tolist()
        tried = [[*chosen, column] for column in sorted(shortlist) if is_new[column]]
        return min(tried, key=lambda terms: round(self._share_left(terms, chosen), 9), default=chosen)

    def _errors(self, chosen: list[int]) -> Floats:
        if (key := frozenset(chosen)) not in self._squares:
            self._squares[key] = _held_out(self._target, self._columns[:, chosen], self._stretches) ** 2
        return self._squares[key]

    def _share_left(self, new: list[int], old: list[int]) -> float:
        """One law's held-out variance as a share of another's, on the rows that both can judge."""
        after, before = self._errors(new), self._errors(old)
        both = np.isfinite(after + before)
        if both.mean() < _LEAST_COVERAGE:
            return math.inf
        return float((after[both].mean() + _EXACT) / (before[both].mean() + _EXACT))


def _varies(values: Floats) -> bool:
    good = values[np.isfinite(values)]
    return len(good) >= _LEAST_COVERAGE * len(values) and np.ptp(good) > 1e-12 * np.abs(good).max()


def _standard(columns: Floats) -> Floats:
    columns = np.where(np.isfinite(columns), columns, np.nan)
    scale = np.nanstd(columns, axis=0)
    return (columns - np.nanmean(columns, axis=0)) / np.where(scale > 0, scale, 1)


def _solve(products: Floats) -> Floats:
    """Least squares from the products of [1, terms..., target]. A term that never moved gets no weight."""
    ridge = np.diag([0.0] + [_RIDGE * products[0, 0]] * (len(products) - 2))
    return np.linalg.solve(products[:-1, :-1] + ridge, products[:-1, -1]).astype(np.float64)


def _held_out(target: Floats, columns: Floats, stretches: int) -> Floats:
    table = np.column_stack([np.ones(len(target)), columns, target])
    rows = np.flatnonzero(np.isfinite(table).all(axis=1))
    residual = np.full(len(target), np.nan)
    if len(rows) < 2:
        residual[rows] = 0.0
        return residual
    parts = np.array_split(table[rows], min(max(stretches, 2), len(rows)))
    products = [part.T @ part for part in parts]
    whole = np.sum(products, axis=0)
    residual[rows] = np.concatenate(
        [part[:, -1] - part[:, :-1] @ _solve(whole - own) for part, own in zip(parts, products, strict=True)]
    )
    return residual


def _rounded_law(target: Floats, chosen: Sequence[tuple[str, str, Floats]], stretches: int) -> Law:
    table = np.column_stack([*(values for _, _, values in chosen), target])
    complete = np.isfinite(table).all(axis=1)
    table[~complete] = np.nan
    mean, scale = table[complete].mean(axis=0), table[complete].std(axis=0)
    standard = _standard(table)
    held_out = _held_out(standard[:, -1], standard[:, :-1], stretches) * scale[-1]
    known = np.column_stack([np.ones(complete.sum()), standard[complete]])
    weights = _solve(known.T @ known)
    fitted_error = float(np.std(known[:, -1] - known[:, :-1] @ weights) * scale[-1])
    allowance = max(_ROUNDING_SHARE * fitted_error, 1e-6 * scale[-1], 1e-12 * abs(mean[-1]))
    terms, left = [], table[:, -1].copy()
    for column, (condition, text, _) in enumerate(chosen):
        reach = float(np.nanmax(np.abs(table[:, column] - mean[column])))
        coefficient = round_within(weights[column + 1] * scale[-1] / scale[column], allowance / reach)
        if coefficient:
            # "sp + 0.2" reads better than "50.2 + (sp - 50)".
            centre = 0.0 if coefficient == 1 else round_within(float(mean[column]), reach)
            terms.append(Term(condition, text, coefficient, centre))
            left -= coefficient * (table[:, column] - centre)
    constant = round_within(float(np.nanmean(left)), allowance)
    return Law(constant, tuple(terms), left - constant, held_out, math.sqrt(np.nanmean(held_out**2)))


def _unsigned_text(term: Term) -> str:
    outer, removed = re.subn(r"\{(?:[^}]|\}\})+\}", "x", term.text)[0], 1
    while removed:
        outer, removed = re.subn(r"\([^()]*\)", "x", outer)
    text = term.text if re.fullmatch(r"[\w.]+", outer) else f"({term.text})"
    if term.centre:
        text = f"({text} {'-' if term.centre > 0 else '+'} {number_text(abs(term.centre))})"
    return text if abs(term.coefficient) == 1 else f"{number_text(abs(term.coefficient))} * {text}"
