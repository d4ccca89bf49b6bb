"""Fits the limits of a switching scheme to healthy recordings. A limit only grows: it can move a loop."""

from collections.abc import Sequence

import numpy as np

from ..redundancy.switching import SwitchingSpec
from ..symptoms.expression import parse, quote
from ..symptoms.table import Symptom
from .calibration import round_up
from .calibration_series import Healthy, Thinned, measure
from .fitting import round_within

_ONE_ROW_S = 0.01
_SETTLE_FACTORS = (1, 2, 3, 4, 5)
_CALM = 0.6
"""Of the witness's limit."""


def calibrate_switching(
    spec: SwitchingSpec, recordings: Sequence[Healthy], margin: float
) -> dict[str, float]:
    """New cells by column. The recordings have both sensors."""
    limits, (main, reserve) = spec.limits, map(quote, spec.sensors)
    helpers = [quote(tag) for tag in spec.helpers if all(healthy.has(tag) for healthy in recordings)]
    usual = dict(zip(("setpoint", "witness_nominal", "load_nominal"), (main, *helpers), strict=False))
    if not helpers or helpers[0] != quote(spec.helpers[0]):
        usual = {}
    swings = {
        "disagree": f"abs({main} - {reserve})",
        "jump": f"abs(change({main} - {reserve}, {spec.jump_window_s:g}))",
    }
    # How far the witness still moves in the time that the rules take, so long after the load has changed.
    span, load = 2 * max(limits.reserve_wait_s, 1.0), usual.get("load_nominal")
    settles = (
        [limits.settle_s * factor for factor in _SETTLE_FACTORS] if load else [limits.settle_s] * bool(usual)
    )
    for settle_s in settles:
        steady = f"highest({load}, {span + settle_s:g}) - lowest({load}, {span + settle_s:g})"
        holds = f" * ({steady} <= {limits.load_limit / 2:g})" if load else ""
        swings[f"after {settle_s}"] = f"abs(change({helpers[0]}, {span:g})){holds}"
    symptoms = [Symptom(name, parse(text), window_s=_ONE_ROW_S) for name, text in (swings | usual).items()]
    largest, kept = np.full(len(swings), np.nan), Thinned()
    for healthy in recordings:
        for block in measure(symptoms, healthy):
            largest = np.fmax(largest, np.fmax.reduce(block.value[:, : len(swings)]))
            kept.add(block.value[:, len(swings) :])
    seen = dict(zip(swings, largest.tolist(), strict=True))
    old = {"disagree": limits.disagree, "jump": spec.jump}
    cells = {}
    if settles:
        # What is left of a load change must not cancel the move that a drifting main sensor causes.
        calm = (one for one in settles if not margin * seen[f"after {one}"] > _CALM * limits.witness_limit)
        if (settle_s := next(calm, settles[-1])) > limits.settle_s:
            cells["settle_s"] = settle_s
        seen["witness_limit2"], old["witness_limit2"] = seen[f"after {settle_s}"], limits.witness_limit2
    for name in (name for name in old if seen[name] == seen[name]):
        if (needed := round_up(margin * seen[name])) > old[name]:
            cells[name] = needed
    if "disagree" in cells:
        growth = cells["disagree"] / limits.disagree
        cells["reserve_limit"] = round_up(growth * limits.reserve_limit)
        cells["reserve_limit2"] = round_up(growth * limits.reserve_limit2)
    for name, values in zip(usual, kept.rows().T, strict=True):
        if np.isfinite(values).any():
            middle = round_within(float(np.nanmedian(values)), 0.1 * limits.disagree)
            cells |= {name: middle} if middle != getattr(limits, name) else {}
    return cells
