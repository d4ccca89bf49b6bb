"""The terms that a law may be made of, measured over the healthy recordings."""

from collections.abc import Collection, Iterable, Sequence
from enum import IntEnum

import numpy as np

from ...core.scans import Floats
from ..symptoms.expression import parse, quote
from ..symptoms.ticks import Flags
from .fitting import number_text, round_within
from .samples import finite, noise, resolution
from .series import Recordings
from .timing import whole_rows

LEAST_SHARE_OF_READING = 0.01
"""No band is narrower, since a sound instrument drifts by about this much."""
MEMORY_SHARE = 0.12
"""Of an unbroken run. Nothing looks further back, since the unit is blind that long after a start."""

_LAGS_IN_WINDOWS = (0.25, 0.5, 1, 2, 4, 8, 16)
_MOST_TAGS_WITH_MEMORY = 30
_SIGMAS_OF_A_SWING = 8.0


class Form(IntEnum):
    PLAIN = 0
    LAG = 1
    CHANGE = 2
    SQUARE = 3


class Terms:
    """Each tag's mean over the window and, if it swings, its lags, its change and its square.

    A column is NaN while the plant stands, and until the term's own memory has filled.
    """

    def __init__(self, healthy: Recordings, names: Sequence[str], *, plain: bool = False) -> None:
        self.recordings = healthy
        self.series = healthy.means([quote(name) for name in names])
        self.judged: Flags = self.series.age >= healthy.window_s
        """The rows that laws are fitted to. The run-up after a start may be taken out later."""
        self._columns = {quote(name): column for name, column in zip(names, self.series.value.T, strict=True)}
        self._texts = {name: {quote(name): Form.PLAIN} for name in names}
        self._floors = {name: _floor(healthy.column(name)) for name in names}
        self.swinging = [name for name in names if len(finite(self.mean(name))) > 1 and self._swings(name)]
        widest = sorted(self.swinging, key=lambda name: -np.nanstd(self.mean(name)) / self.floor(name))
        more = {name: self._further_terms(name) for name in widest[: 0 if plain else _MOST_TAGS_WITH_MEMORY]}
        if texts := [text for each in more.values() for text in each]:
            for text, column in zip(texts, healthy.means(texts).value.T, strict=True):
                filled = self.series.age >= healthy.window_s + parse(text).reach_s
                self._columns[text] = np.where(filled, column, np.nan)
        for name, each in more.items():
            self._texts[name] |= each

    def mean(self, name: str) -> Floats:
        return self.values(quote(name))

    def values(self, text: str) -> Floats:
        return np.where(self.judged, self._columns[text], np.nan)

    def form(self, name: str, text: str) -> Form:
        return self._texts[name][text]

    def offer(self, names: Iterable[str], forms: Collection[Form]) -> dict[str, dict[str, Floats]]:
        """As `fit_law` takes them."""
        return {
            name: {text: self._columns[text] for text, form in self._texts[name].items() if form in forms}
            for name in names
        }

    def explained(self, targets: Sequence[str], by: Sequence[str], *, leading: bool = False) -> Floats:
        """The share of each target's variance that some tags explain. `leading`: by their past alone."""
        forms = (Form.PLAIN, Form.LAG) if leading else (Form.PLAIN, Form.LAG, Form.CHANGE)
        offered = [column for each in self.offer(by, forms).values() for column in each.values()]
        if not (offered and targets):
            return np.zeros(len(targets))
        rows = np.flatnonzero(self.judged)[:: max(int(self.judged.sum()) // 1500, 1)]
        table = np.column_stack([*offered, *map(self.mean, targets)])[rows]
        if (complete := np.isfinite(table).all(axis=1)).mean() > 0.5:
            table = table[complete]
        table = np.nan_to_num(table - np.nanmean(table, axis=0))
        table /= np.maximum(table.std(axis=0), 1e-300)
        given, wanted = table[:, : len(offered)], table[:, len(offered) :]
        # The ridge keeps several lags from adding up to a look into the future.
        products = given.T @ given + 0.01 * len(table) * np.eye(len(offered))
        return 1 - (wanted - given @ np.linalg.solve(products, given.T @ wanted)).var(axis=0)

    def floor(self, name: str) -> float:
        """The narrowest band that a tag may have."""
        return self._floors[name]

    def is_noise(self, name: str) -> bool:
        """It moves by no more than its noise explains."""
        window_rows = max(self.recordings.window_s / self.recordings.period_s, 1.0)
        sigma = noise(self.recordings.column(name)) / window_rows**0.5
        return bool(np.ptp(finite(self.mean(name))) <= _SIGMAS_OF_A_SWING * sigma)

    def _swings(self, name: str) -> bool:
        return not self.is_noise(name) and bool(np.ptp(finite(self.mean(name))) > self.floor(name))

    def _further_terms(self, name: str) -> dict[str, Form]:
        healthy, tag, means = self.recordings, quote(name), finite(self.mean(name))
        centre = round_within(float(means.mean()), float(means.std()) / 2)
        texts = {f"({tag} {'-' if centre >= 0 else '+'} {number_text(abs(centre))})^2": Form.SQUARE}
        lags = {whole_rows(count * healthy.window_s, healthy.period_s) for count in _LAGS_IN_WINDOWS}
        for seconds in sorted(lag for lag in lags if 3 * lag <= MEMORY_SHARE * healthy.unbroken_s):
            texts[f"lag({tag}, {number_text(seconds)})"] = Form.LAG
        brief_s = whole_rows(healthy.window_s / 4, healthy.period_s)
        texts[f"change({tag}, {number_text(brief_s)})"] = Form.CHANGE
        return texts


def _floor(samples: Floats) -> float:
    reading = abs(float(np.median(good))) if len(good := finite(samples)) else 0.0
    return max(LEAST_SHARE_OF_READING * reading, resolution(samples) / 2, 1e-12)
