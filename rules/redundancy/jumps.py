"""The abrupt-fault check for a pair: when two readings part within seconds, the one that moved is wrong."""

from collections import deque

from .scheme import TIME_SLACK_S

_STILL = 0.25
"""The other sensor may move by this share of the gap that opened."""
_PERSISTS = 0.7


class JumpCheck:
    def __init__(self, limit: float, window_s: float, confirm_s: float) -> None:
        self.suspect: int | None = None
        """0 or 1 while a jump waits to be confirmed."""
        self.size = 0.0
        self._limit = limit
        self._window_s = window_s
        self._confirm_s = confirm_s
        self._past: deque[tuple[float, float, float]] = deque()
        self._since = 0.0
        self._gap_before = 0.0

    def reset(self) -> None:
        self._past.clear()
        self.suspect = None

    def step(self, now: float, first: float, second: float) -> bool:
        """True once the suspect's jump has lasted."""
        past = self._past
        # Over a longer time a closed loop hides its own sensor's jump, and moves the other one.
        oldest = now - self._window_s - TIME_SLACK_S
        while past and past[0][0] < oldest:
            past.popleft()
        gap = first - second
        if self.suspect is None:
            if past:
                _, old_first, old_second = past[0]
                _, last_first, last_second = past[-1]
                if abs(gap - last_first + last_second) > self._limit:
                    self._judge_step(now, first, second)
                elif abs(gap - old_first + old_second) > self._limit:
                    # A fault ahead of the sensor's own lag takes a few seconds to show.
                    self._judge(now, first - old_first, second - old_second, old_first - old_second)
        elif (gap - self._gap_before) / (-self.size if self.suspect else self.size) < _PERSISTS:
            # A spike. It must not serve as the level from which a later reading seems to jump.
            self.reset()
        past.append((now, first, second))
        if self.suspect is None:
            return False
        if now - self._since < self._confirm_s - TIME_SLACK_S:
            return False
        self.size = (gap - self._gap_before) * (-1 if self.suspect else 1)
        return True

    def _judge_step(self, now: float, first: float, second: float) -> None:
        """Between two scans. What the process was doing anyway is taken off, so this works on a ramp too."""
        then, last_first, last_second = self._past[-1]
        start, old_first, old_second = self._past[0]
        share = (now - then) / (then - start) if then > start else 0.0
        self._judge(now, first - last_first, second - last_second, last_first - last_second)
        if self.suspect is None:
            moved_first = first - last_first - share * (last_first - old_first)
            moved_second = second - last_second - share * (last_second - old_second)
            if abs(moved_first - moved_second) > self._limit:
                self._judge(now, moved_first, moved_second, last_first - last_second)

    def _judge(self, now: float, moved_first: float, moved_second: float, gap_before: float) -> None:
        opened = moved_first - moved_second
        if abs(gap_before + opened) < max(abs(gap_before), _PERSISTS * self._limit) + _STILL * self._limit:
            return  # They came together, as after a repair.
        if min(abs(moved_first), abs(moved_second)) <= _STILL * abs(opened):
            self.suspect = 0 if abs(moved_first) > abs(moved_second) else 1
            self.size = -opened if self.suspect else opened
            self._since = now
            self._gap_before = gap_before
