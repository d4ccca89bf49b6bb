"""The abrupt-fault check for a pair: when two readings part within seconds, the one that moved is wrong."""

from collections import deque
from typing import NamedTuple

from .scheme import TIME_SLACK_S

_STILL = 0.25
"""The other sensor may move by this share of the gap that opened."""
_PERSISTS = 0.7
# By the time of confirmation, as shares of the limit. A slow sensor that has begun to follow is not still.
_STILL_AFTER_STEP = 0.5
_STILL_AFTER_CREEP = 0.2


class _Sample(NamedTuple):
    clock: float
    first: float
    second: float


class _Suspicion(NamedTuple):
    since: float
    base: _Sample
    """From before the jump."""
    opened: float
    other_slope: float
    other_slack: float


class JumpCheck:
    def __init__(self, limit: float, window_s: float, confirm_s: float) -> None:
        self.suspect: int | None = None
        """0 or 1 while a jump waits to be confirmed."""
        self.size = 0.0
        self._limit = limit
        self._window_s = window_s
        self._confirm_s = confirm_s
        self._past: deque[tuple[float, float, float]] = deque()
        self._suspicion: _Suspicion | None = None

    def bridge(self, first: float, second: float) -> float:
        """What the suspect would read: the other's reading plus their earlier gap, so there is no bump."""
        assert self._suspicion is not None
        gap = self._suspicion.base.first - self._suspicion.base.second
        return first - gap if self.suspect else second + gap

    def reset(self) -> None:
        self._past.clear()
        self.suspect = self._suspicion = None

    def step(self, now: float, first: float, second: float) -> bool:
        """True once the suspect's jump has lasted."""
        past = self._past
        # Over a longer time a closed loop hides its own sensor's jump, and moves the other one.
        oldest = now - self._window_s - TIME_SLACK_S
        while past and past[0][0] < oldest:
            past.popleft()
        if past and self.suspect is None:
            gap = first - second
            if abs(gap - past[-1][1] + past[-1][2]) > self._limit:
                self._judge_step(_Sample(now, first, second), _Sample(*past[-1]), _Sample(*past[0]))
            elif abs(gap - past[0][1] + past[0][2]) > self._limit:
                # A fault ahead of the sensor's own lag takes a few seconds to show.
                self._judge(_Sample(now, first, second), _Sample(*past[0]), 0.0, _STILL_AFTER_CREEP)
        confirmed = self._suspicion is not None and self._confirm(
            _Sample(now, first, second), self._suspicion
        )
        past.append((now, first, second))
        return confirmed

    def _judge_step(self, sample: _Sample, last: _Sample, oldest: _Sample) -> None:
        """Between two scans. What the process was doing anyway is taken off, so this works on a ramp too."""
        span_s = last.clock - oldest.clock
        moved = min(last.first - oldest.first, last.second - oldest.second, key=abs)
        self._judge(sample, last, moved / span_s if span_s > self._window_s / 2 else 0.0, _STILL_AFTER_STEP)

    def _judge(self, sample: _Sample, base: _Sample, slope: float, slack: float) -> None:
        gap, gap_before = sample.first - sample.second, base.first - base.second
        if abs(gap) < max(abs(gap_before), _PERSISTS * self._limit) + _STILL * self._limit:
            return  # They came together, as after a repair.
        expected = slope * (sample.clock - base.clock)
        moves = abs(sample.first - base.first - expected), abs(sample.second - base.second - expected)
        if min(moves) <= _STILL * abs(gap - gap_before):
            self.suspect = 0 if moves[0] > moves[1] else 1
            self._suspicion = _Suspicion(sample.clock, base, gap - gap_before, slope, slack * self._limit)

    def _confirm(self, sample: _Sample, suspicion: _Suspicion) -> bool:
        base = suspicion.base
        opened = sample.first - sample.second - base.first + base.second
        if opened / suspicion.opened < _PERSISTS:
            # A spike. It must not serve as the level from which a later reading seems to jump.
            self.reset()
            return False
        if sample.clock - suspicion.since < self._confirm_s - TIME_SLACK_S:
            return False
        other_moved = sample.first - base.first if self.suspect else sample.second - base.second
        if abs(other_moved - suspicion.other_slope * (sample.clock - base.clock)) > suspicion.other_slack:
            self.suspect = self._suspicion = None
            return False
        self.size = -opened if self.suspect else opened
        return True
