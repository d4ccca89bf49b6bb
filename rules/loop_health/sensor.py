"""Finds a frozen or noisy PV."""

import numpy as np

from ...core.scans import Floats
from ..frozen import Noise
from . import signals
from .findings import Kind, LoopFinding, length_text, number_text
from .record import LoopRecord
from .signals import Flags

FROZEN_S = 60.0
_ROWS_BEFORE_A_REST = 200
_LEAST_OP_TRAVEL = 0.1
_NOISE_BLOCK_ROWS = 60
_NOISY_SHARE_OF_LEVEL = 0.03
_NOISY_RISE = 4.0
_LEAST_GROWN_SHARE = 0.001


def frozen(record: LoopRecord) -> tuple[LoopFinding | None, Flags]:
    """The finding, and the rows in which PV is not to be believed."""
    # A bad sample does not end a rest, and does not count towards it.
    good = np.flatnonzero(~np.isnan(record.pv))
    same = signals.runs(np.diff(record.pv[good]) == 0, record.rows_in(FROZEN_S))
    rests = [slice(int(good[steps.start]), int(good[steps.stop]) + 1) for steps in same]
    stopped = [rows for rows in rests if _is_frozen(record, rows)]
    if not stopped:
        return None, signals.covered((), len(record))
    rows = max(stopped, key=signals.length)
    value, lasted = float(record.pv[rows.start]), length_text(signals.length(rows) * record.step_s)
    ongoing, travel = " or more" * (rows.stop == len(record)), _op_travel(record, rows)
    meanwhile = f"while OP moved by {number_text(travel, 2)}" if travel else "although it is usually noisy"
    finding = LoopFinding(
        Kind.FROZEN,
        record.spans(stopped),
        f"PV read exactly {value:.6g} for {lasted}{ongoing}, {meanwhile}.",
        "Put the loop in manual. Check the transmitter, its impulse lines and its input, and that the value"
        " is not forced or beyond its range.",
        {"value": value},
    )
    return finding, signals.covered(stopped, len(record))


def _op_travel(record: LoopRecord, rows: slice) -> float:
    op = record.op[rows]
    return float(np.nan_to_num(signals.quantile(op, 1) - signals.quantile(op, 0)))


def _is_frozen(record: LoopRecord, rows: slice) -> bool:
    if abs(record.pv[rows.start]) <= 1e-9 * np.nanmax(np.abs(record.pv)):
        return False  # A flow meter reads exactly 0 below its cut-off. If OP pushes, it is not responding.
    before = slice(max(rows.start - _ROWS_BEFORE_A_REST, 0), rows.start + 1)
    is_driven = _op_travel(record, rows) >= _LEAST_OP_TRAVEL * record.op_span
    if before.stop < 20:
        # Nothing shows how it reads when it works, but a loop that is off its set point should move it.
        is_off = record.sp is None or abs(signals.median(record.error[rows])) > record.noise
        return is_driven and is_off and signals.length(rows) >= record.lasting_rows / 2
    # A compressed reading rests by itself while the loop holds it near the set point.
    step = signals.held_step(record.pv[before])
    is_pushed = is_driven and abs(signals.median(record.error[rows])) > 2 * step and record.sp is not None
    if step and not is_pushed and not _is_rounded(record.pv[before], step):
        return False
    noise = Noise()
    for sample in record.pv[before.start : rows.stop].tolist():
        if sample == sample:
            noise.note(sample)
    return noise.has_stopped


def _is_rounded(values: Floats, step: float) -> bool:
    """Whether it flickers among whole steps. A deadband's steps are of any size."""
    moves = np.abs(np.diff(values)) / step
    return bool(np.mean(moves > 0) > 0.4 and np.nanmax(np.abs(moves - np.round(moves))) < 0.05)


def _block_noises(pv: Floats) -> tuple[Floats, float]:
    """The noise of each block of rows, and that of the quiet ones."""
    count = len(pv) // _NOISE_BLOCK_ROWS
    blocks = pv[: count * _NOISE_BLOCK_ROWS].reshape(count, _NOISE_BLOCK_ROWS)
    roughness = np.sort(np.abs(np.diff(blocks, 2)), axis=1)
    good = np.count_nonzero(roughness == roughness, axis=1)
    low, middle = (roughness[np.arange(count), good // part] for part in (4, 2))
    noises = np.where(good > _NOISE_BLOCK_ROWS / 3, middle, np.nan) / signals.NOISE_ROUGHNESS
    # Where a historian has held or drawn many of the samples, the usual noise cannot be seen.
    is_raw, moves = low > 0.2 * middle, roughness[np.arange(count), good - 1] > 0
    if np.count_nonzero(moves & ~is_raw) > 0.2 * np.count_nonzero(moves):
        return noises, np.nan
    return noises, signals.quantile(np.where(is_raw, noises, np.nan), 0.1)


def noisy(record: LoopRecord, usable: Flags) -> LoopFinding | None:
    """Noise that is large beside the reading, or that has grown several times over."""
    size, pv = _NOISE_BLOCK_ROWS, np.where(usable, record.pv, np.nan)
    noises, usual = _block_noises(pv)
    has_grown = (noises > _NOISY_RISE * usual) & (noises > _LEAST_GROWN_SHARE * record.level)
    if has_grown.any() and signals.resolution(pv[~np.isnan(pv)]) > usual:
        has_grown[:] = False
    # Beside a reading near zero any noise is large, so there it must shake the output too.
    matters = (record.level > 6 * noises) | (signals.noise(record.op) > 0.02 * record.op_span)
    is_large = matters & (noises > _NOISY_SHARE_OF_LEVEL * record.level)
    least = max(record.lasting_rows // 2 // size, 2)
    found = [slice(run.start * size, run.stop * size) for run in signals.runs(has_grown | is_large, least, 1)]
    found = [rows for rows in found if _is_white(record, rows)]
    if not found:
        return None
    noise = signals.noise(record.pv[signals.covered(found, len(record))])
    if noise > 0.75 * _NOISY_RISE * usual:
        compared = f"{noise / usual:.0f} times as much as at other times"
    elif noise > _NOISY_SHARE_OF_LEVEL * record.level:
        compared = f"{noise / record.level:.0%} of the reading"
    else:
        return None
    return LoopFinding(
        Kind.NOISY,
        record.spans(found),
        f"PV scatters by ±{number_text(noise, 2)} from sample to sample, which is {compared}.",
        "Check the sensor's wiring, screen and mounting. If the noise is the process's own, filter PV,"
        " so that the valve does not wear.",
        {"noise": noise},
    )


def _is_white(record: LoopRecord, rows: slice) -> bool:
    """The steps of noise tend to undo each other, and those of a real movement do not."""
    steps = np.nan_to_num(np.diff(record.pv[rows]))
    return bool(steps[1:] @ steps[:-1] < -0.15 * (steps @ steps))
