"""Tells a frozen reading from a steady one.

A steady process also reads the same, so something must say how long is too long. There are three answers:

- Nobody has said. `Noise`, here, judges by the noise that the reading used to show. A switching pair uses it
  to lay the blame once its sensors disagree, and loop health to judge a PV that rests.
- An engineer gives `frozen_s` in checks.csv. `redundancy.checks` then retires a sensor that repeats exactly
  for so long. It runs in the scan, ahead of control, and so keeps one timer and no window.
- A symptom of the kind `frozen` gives a window and a tolerance. That is evidence for a table, about any
  expression, and retires nothing. `learning.frozen` detects nothing itself: it chooses such a window.
"""

import math

_LEAST_TURNS = 10
_FINEST_STEPS = 2.5
"""Noise must span more than this many of its smallest steps: a coarse reading may flicker and then rest."""
_TIMES_LONGEST_REST = 8


class Noise:
    """What one reading's noise has been like. `note` each good sample in turn, then ask `has_stopped`."""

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
