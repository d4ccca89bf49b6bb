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
    if usual:
        # How far the witness moves by itself, in the time that the rules take, while the load holds.
        span = max(limits.reserve_wait_s, 1.0)
        load = usual.get("load_nominal")
        steady = f"highest({load}, {span + limits.settle_s:g}) - lowest({load}, {span + limits.settle_s:g})"
        holds = f" * ({steady} <= {limits.load_limit:g})" if load else ""
        swings["witness_limit2"] = f"abs(change({helpers[0]}, {span:g})){holds}"
    symptoms = [Symptom(name, parse(text), window_s=_ONE_ROW_S) for name, text in (swings | usual).items()]
    largest, kept = np.full(len(swings), np.nan), Thinned()
    for healthy in recordings:
        for block in measure(symptoms, healthy):
            largest = np.fmax(largest, np.fmax.reduce(block.value[:, : len(swings)]))
            kept.add(block.value[:, len(swings) :])
    old = {"disagree": limits.disagree, "jump": spec.jump, "witness_limit2": limits.witness_limit2}
    cells = {
        name: needed
        for name, swing in zip(swings, largest.tolist(), strict=True)
        if swing == swing and (needed := round_up(margin * swing)) > old[name]
    }
    if "disagree" in cells:
        growth = cells["disagree"] / limits.disagree
        cells["reserve_limit"] = round_up(growth * limits.reserve_limit)
        cells["reserve_limit2"] = round_up(growth * limits.reserve_limit2)
    for name, values in zip(usual, kept.rows().T, strict=True):
        if np.isfinite(values).any():
            middle = round_within(float(np.nanmedian(values)), 0.1 * limits.disagree)
            cells |= {name: middle} if middle != getattr(limits, name) else {}
    return cells
