"""Finds the signal that says whether the plant runs."""

from collections.abc import Collection, Mapping

import numpy as np

from ...core.scans import Floats
from ..symptoms.expression import quote
from ..symptoms.ticks import Flags
from . import names
from .fitting import number_text, round_within
from .samples import finite, is_switch, stretches

_FEWEST_STOPPED_ROWS = 3
_SHORTEST_RUN_IN_WINDOWS = 5
LEAST_RUNNING_SHARE = 0.15
_AT_REST = 0.15
"""A tag has come to rest below this share of its running value."""
_AFFECTED_SHARE = 1 / 3
_AFFECTED_SHARE_IF_NAMED = 1 / 5


def find_running(columns: Mapping[str, Floats], window_rows: float, responses: Collection[str]) -> str | None:
    """An expression that is 0 while the plant stands, or None if the recording shows no stop.

    It reads a switch, or a drive's speed. A fault that stops a flow must not pass for a stop.
    """
    offers = []
    for name, samples in columns.items():
        if name in responses or (limit := _limit(name, samples)) is None:
            continue
        running, stopped = samples > limit, samples <= limit
        starts, ends = stretches(running[np.isfinite(samples)])
        in_long_runs = (ends - starts)[ends - starts >= _SHORTEST_RUN_IN_WINDOWS * window_rows].sum()
        if stopped.sum() < _FEWEST_STOPPED_ROWS or running.mean() < LEAST_RUNNING_SHARE:
            continue
        if in_long_runs < 0.8 * running.sum():
            continue
        effects = [
            effect
            for other, values in columns.items()
            if other != name and not is_switch(values) and (effect := _effect(values, running, stopped))
        ]
        affected = np.mean([effect != "none" for effect in effects]) if effects else 0.0
        rank = names.running_rank(name)
        if (
            affected >= _AFFECTED_SHARE_IF_NAMED
            if rank
            else affected >= _AFFECTED_SHARE and "rests" in effects
        ):
            score = (round(float(affected), 1), is_switch(samples), rank)
            offers.append((score, f"{quote(name)} > {number_text(limit)}"))
    return max(offers, key=lambda offer: offer[0])[1] if offers else None


def _limit(name: str, samples: Floats) -> float | None:
    """The value that parts running from standing, if the tag could tell."""
    good = finite(samples)
    if is_switch(good):
        return 0.0
    if not names.is_drive(name) or (top := float(np.quantile(good, 0.9))) <= 0:
        return None
    between = (np.abs(good) > 0.05 * top) & (good < 0.2 * top)
    stands = np.abs(good) <= 0.05 * top
    return round_within(0.1 * top, 0.03 * top) if stands.sum() > 3 * between.sum() else None


def _effect(values: Floats, running: Flags, stopped: Flags) -> str | None:
    """What a stop does to a tag: it `rests`, `moves` away, or `none`. None if the tag never changes."""
    on, off = finite(values[running]), finite(values[stopped])
    if not (len(on) and len(off)) or np.ptp(np.concatenate([on, off])) == 0:
        return None
    low, usual, high = np.quantile(on, [0.1, 0.5, 0.9])
    if abs(np.median(off)) < _AT_REST * abs(usual) and not low <= 0 <= high:
        return "rests"
    return "moves" if np.mean((off < low) | (off > high)) > 0.5 else "none"
