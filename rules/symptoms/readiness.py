"""Whether a symptom's value can be trusted yet, after a start or a loss of data."""

import numpy as np

from ...core.scans import Floats
from .table import Symptom
from .ticks import RIDE_THROUGH_MS, Ticks
from .windows import after, last

_SHARE_OF_MEMORY = 0.02
"""A total or a change is spoilt by a loss of more than this share of its time."""


class Readiness:
    """Gives 1 while a column has had samples for as far back as its symptom reaches, and else 0.

    A short dropout changes nothing. A longer one starts the wait again.
    """

    def __init__(self, symptoms: list[Symptom]) -> None:
        self._reach = np.array([1000 * symptom.reach_s for symptom in symptoms])
        self._patience = np.array([_patience_ms(symptom) for symptom in symptoms])
        self._sampled_at = self._began_at = np.full((1, len(symptoms)), -np.inf)
        self._had_sample = np.zeros((1, len(symptoms)), dtype=np.bool_)
        self._ready = False

    def push(self, ticks: Ticks, rows: Floats) -> Floats:
        now, good = ticks.now[:, None].astype(np.float64), rows == rows
        if self._ready and good.all():
            self._sampled_at = np.broadcast_to(now[-1:], self._began_at.shape)
            return np.ones(rows.shape)
        sampled_at = np.maximum(np.maximum.accumulate(np.where(good, now, -np.inf)), self._sampled_at)
        period = ticks.period[:, None]
        # The row that was put in for a gap marks a loss too.
        lost_for = now - after(self._sampled_at, sampled_at) - period
        begins = good & ~after(self._had_sample, good) & (lost_for > np.maximum(self._patience, period))
        began_at = np.maximum(np.maximum.accumulate(np.where(begins, now, -np.inf)), self._began_at)
        ready = (now - sampled_at <= RIDE_THROUGH_MS) & (now + period - began_at >= self._reach)
        self._sampled_at, self._began_at, self._had_sample = last(sampled_at), last(began_at), last(good)
        self._ready = bool(good[-1].all() and (now[-1] - began_at[-1] >= self._reach).all())
        return ready.astype(np.float64)


def _patience_ms(symptom: Symptom) -> float:
    plain = max(RIDE_THROUGH_MS, 500 * symptom.window_s)
    memory_s = symptom.reach_s - symptom.window_s
    return 1000 * _SHARE_OF_MEMORY * memory_s if memory_s else plain
