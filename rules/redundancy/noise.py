"""Tells a frozen reading from a steady one, by the noise that it used to show."""

import math

_LEAST_TURNS = 10
_FINEST_STEPS = 2.5
"""Noise must span more than this many of its smallest steps: a coarse reading may flicker and then rest."""
_TIMES_LONGEST_REST = 8


class Noise:
    def __init__(self) -> None:
        self.last = math.nan
        self._step = self._largest = 0.0
        self._smallest = math.inf
        self._turns = self._rest = self._longest_rest = 0

    @property
    def has_stopped(self) -> bool:
        was_noisy = self._turns >= _LEAST_TURNS and self._largest > _FINEST_STEPS * self._smallest
        return was_noisy and self._rest >= _TIMES_LONGEST_REST * (self._longest_rest + 1)

    def note(self, value: float) -> None:
        step, self.last = value - self.last, value
        if step == 0:
            self._rest += 1
            return
        if step * self._step < 0:
            # The lesser side of a turn, so that a real change of level is not taken for noise.
            size = min(abs(step), abs(self._step))
            self._turns += 1
            self._smallest, self._largest = min(self._smallest, size), max(self._largest, size)
        self._step, self._longest_rest, self._rest = step, max(self._longest_rest, self._rest), 0
