"""Tells a load that repeats from a valve that sticks. Both can give a square PV and a triangular OP."""

import numpy as np

from ...core.scans import Floats
from . import signals

_SHORTEST_PERIOD = 6
_MOST_ROWS_SUMMED = 40
_SWITCHING_PHASES = 48


def strongest_wave(values: Floats) -> Floats:
    """The sine and cosine of the frequency with the most power, as two rows."""
    count = len(values)
    size = np.abs(np.fft.rfft(signals.detrended(values) * np.hanning(count), 16 * count))
    size[: 2 * 16] = 0  # Fewer than two cycles are a drift.
    peak = min(int(size.argmax()), len(size) - 2)
    before, top, after = size[peak - 1 : peak + 2]
    shift = 0.5 * (before - after) / min(before - 2 * top + after, -1e-12)
    angle = 2 * np.pi * (peak + np.clip(shift, -1, 1)) / (16 * count) * np.arange(count)
    return np.array([np.sin(angle), np.cos(angle)])


def switching_loads(values: Floats) -> Floats:
    """Square waves of the strongest frequency, as a timer would switch a load: a column for each phase."""
    sine, cosine = strongest_wave(values)
    phases = np.linspace(0, np.pi, _SWITCHING_PHASES, endpoint=False)
    waves = np.outer(sine, np.cos(phases)) + np.outer(cosine, np.sin(phases))
    # An edge that falls between two rows is shared between them.
    return np.clip(2 * waves / np.abs(np.diff(sine)).max(), -1, 1)


def repeats_under_control(error: Floats) -> bool:
    """Whether each cycle is the one before but for noise.

    Noise moves the moment at which a sticking valve slips, so its cycles differ. A free valve also follows
    the small moves with which the controller takes out the slow part of the noise.
    """
    # Shifting by phase leaves the noise as it is, which interpolation would not.
    spectrum = np.fft.rfft(np.concatenate([error, error[::-1]]))
    turn = -1j * np.pi * np.arange(len(spectrum)) / len(error)

    def change(period: float) -> Floats:
        return (error - np.fft.irfft(spectrum * np.exp(turn * period))[: len(error)])[int(period) + 2 :]

    lags = np.arange(1, len(error) * 3 // 5)
    sizes = np.array([np.mean((error[lag:] - error[:-lag]) ** 2) for lag in lags])
    # A period is a dip that follows a rise.
    is_dip = (sizes < 0.6 * np.maximum.accumulate(sizes)) & (lags >= _SHORTEST_PERIOD)
    if not is_dip.any():
        return False
    nearest = signals.runs(is_dip)[0]
    whole = lags[nearest][sizes[nearest].argmin()]
    period = min(
        whole + np.linspace(-1, 1, 21), key=lambda one: float(signals.smoothed(change(one), 3).var())
    )
    left, summed = change(period), min(int(period / 2), _MOST_ROWS_SUMMED)
    slow = np.convolve(left, np.ones(summed), "valid").var() / summed
    rough, slow = left.std() / (signals.noise(left) + 1e-12), slow / (left.var() + 1e-24)
    return bool((rough < 1.2 and slow < 1.4) or (rough < 2 and slow < 0.75))
