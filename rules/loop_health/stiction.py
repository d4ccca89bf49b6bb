"""Finds a sticking valve, or says why the data cannot show one."""

from functools import cache, partial

import numpy as np

from ...core.scans import Floats
from . import signals
from .findings import Abstention, Kind, LoopFinding, length_text, number_text
from .oscillation import find_cycle
from .record import LoopRecord, Window
from .signals import Flags
from .valve_fit import ValveFit, fit_valve

_MOST_FITS_AT_A_SCALE = 7
_FEWEST_ROWS_IN_A_CYCLE = 8
_FEWEST_COARSE_ROWS, _FEWEST_COARSE_ROWS_IN_A_CYCLE = 170, 24
"""Means of several rows lift a valve's slow marks above the noise, but blur the edges of a fast cycle."""
_SLOWEST_S = {"flow": 60.0, "pressure": 60.0}
_SLOWEST_OTHER_S = 300.0
_LEAST_BAND = 0.001
"""Of OP's span. Every valve has some friction."""

_LEVEL_LOOP = Abstention(
    "level_loop",
    "The valve was not judged. A level sums its flows, which hides the marks that a sticking valve leaves.",
)
_COMPRESSED = Abstention(
    "compressed",
    "The valve was not judged, because the historian has replaced the samples with straight lines."
    " Export the raw samples, or record them without compression.",
)
_TOO_COARSE = Abstention(
    "too_coarse",
    "The valve was not judged, because PV or OP is recorded in coarse steps, which look like sticking."
    " Lower the historian's deadband (compression), or record more digits.",
)


def sticking(record: LoopRecord, usable: Flags, cycle: LoopFinding | None) -> LoopFinding | Abstention | None:
    if record.type == "level":
        return _LEVEL_LOOP
    if too_slow := _too_slow(record, cycle):
        return too_slow
    fit = cache(partial(_fit, record))
    doubted = False
    for windows in record.windows(usable, _FEWEST_COARSE_ROWS):
        tried = _busiest(record, windows)
        fits = {place: fit(*_key(windows[place])) for place in tried}
        doubted |= any(one and not one.is_resolved for one in fits.values())
        found = {place: one for place, one in fits.items() if one and one.is_resolved}
        if 0 < len(found) < len(tried) / 2:
            # Among many windows one may pass by chance, so a neighbour must agree.
            found = {
                place: one
                for place, one in found.items()
                if any(
                    (other := fit(*_key(windows[near]))) and other.is_resolved
                    for near in (place - 1, place + 1)
                    if 0 <= near < len(windows)
                )
            }
        if found:
            return _finding(record, windows, tried, found)
    return _poorly_recorded(record, usable, doubted)


def _too_slow(record: LoopRecord, cycle: LoopFinding | None) -> Abstention | None:
    apart = f"The valve was not judged, because samples {length_text(record.step_s)} apart are too slow"
    if cycle and cycle.sizes["period_s"] < _FEWEST_ROWS_IN_A_CYCLE * record.step_s:
        needed = length_text(cycle.sizes["period_s"] / 15)
        return Abstention("too_slow", f"{apart} for this cycle. Record one every {needed}.")
    if record.step_s > 1.05 * _SLOWEST_S.get(record.type, _SLOWEST_OTHER_S):
        return Abstention("too_slow", f"{apart} to show it move. Record one every 10 s.")
    return None


def _poorly_recorded(record: LoopRecord, usable: Flags, doubted: bool) -> Abstention | None:
    if usable.sum() < 3:
        return None
    pv, error = record.pv[usable], record.error[usable]
    least = 0.0 if doubted else float(error.std()) / 4
    if signals.drawn_step(pv) > least:
        return _COMPRESSED
    return _TOO_COARSE if doubted or signals.held_step(pv) > least else None


def _busiest(record: LoopRecord, windows: list[Window]) -> list[int]:
    """The places of a few windows from all parts of the record. Fitting every one would take too long."""
    errors = np.array([signals.quantile(np.abs(record.slow_error[window.rows]), 0.7) for window in windows])
    parts = np.array_split(np.arange(len(windows)), min(len(windows), _MOST_FITS_AT_A_SCALE))
    return [int(part[errors[part].argmax()]) for part in parts]


def _is_only_noise(pv: Floats, level: float) -> bool:
    noise = signals.noise(pv) + 1e-9 * level
    return bool(pv.std() <= 1.2 * noise and signals.block_means(pv, 8).std() <= 0.5 * noise)


def _key(window: Window) -> tuple[int, int, int]:
    return window.rows.start, window.rows.stop, window.scale


def _fit(record: LoopRecord, start: int, stop: int, scale: int) -> ValveFit | None:
    window = Window(slice(start, stop), scale)
    pv, op = window.of(record.pv), window.of(record.op)
    if op.std() <= 1e-9 * record.op_span or _is_only_noise(pv, record.level):
        return None
    pv_step, op_step = (
        signals.resolution(signals.filled(one[window.rows])) for one in (record.pv, record.op)
    )
    fit = fit_valve(pv, op, None if record.sp is None else window.of(record.sp), (pv_step, op_step))
    if not fit or fit.band < _LEAST_BAND * record.op_span:
        return None
    cycle = find_cycle(pv) if scale > 1 else None
    return None if cycle and cycle.period < _FEWEST_COARSE_ROWS_IN_A_CYCLE else fit


def _finding(
    record: LoopRecord, windows: list[Window], tried: list[int], found: dict[int, ValveFit]
) -> LoopFinding:
    band, slip, gain = np.median([fit[:3] for fit in found.values()], axis=0).tolist()
    # The windows that were not tried go with the nearest one that was.
    nearest = [min(tried, key=lambda other: abs(other - place)) for place in range(len(windows))]
    spans = record.spans(
        window.rows for window, place in zip(windows, nearest, strict=True) if place in found
    )
    unit = "%" if record.op_limits == (0, 100) else ""
    jumps = f", and then it jumps by about {number_text(slip, 2)}{unit}" if slip > band / 4 else ""
    return LoopFinding(
        Kind.STICTION,
        spans,
        f"The valve sticks: OP must move by about {number_text(band, 2)}{unit} before PV follows{jumps}.",
        "Confirm it with small steps of OP in manual. Then have the packing, linkage and positioner checked."
        " Retuning will not cure it.",
        {"band": band, "slip": slip, "error_explained": gain},
    )
