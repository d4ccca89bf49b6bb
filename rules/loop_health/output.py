"""Finds a controller that is not in control: in manual, at a limit, without effect, or off its set point."""

import numpy as np

from . import signals
from .findings import Kind, LoopFinding, length_text, number_text
from .record import LoopRecord
from .signals import Flags

NOT_RESPONDING_S = 300.0
LEAST_PUSH = 0.2
"""How far OP must move without effect, as a share of its span. Sticking valves seldom need so much."""
_NEAR_LIMIT = 0.005
_LEAST_OFFSET = {"level": 0.05}
_LEAST_OTHER_OFFSET = 0.005
"""As shares of the reading. A level is often allowed to float."""

Found = tuple[LoopFinding | None, Flags]
"""A finding, and the rows that it accounts for."""


def _lasted(record: LoopRecord, stretches: list[slice]) -> str:
    total = length_text(sum(map(signals.length, stretches)) * record.step_s)
    return total if len(stretches) == 1 else f"{total} in all"


def at_limit(record: LoopRecord) -> Flags:
    """Where OP is at an end of its range, or at a clamp that it has run into."""
    op, (low, high), near = record.op, record.op_limits, _NEAR_LIMIT * record.op_span
    flags = (np.abs(op - low) <= near) | (np.abs(op - high) <= near)
    if not record.op_range and np.mean((op < low) & (np.diff(op, prepend=np.nan) != 0)) > 0.1:
        flags[:] = False  # OP is given as a deviation, and passes through 0 freely.
    if record.op_range:
        return flags | (op < low) | (op > high)
    for extreme in (np.nanmin(op), np.nanmax(op)):
        for rows in signals.runs(op == extreme, record.rows_in(60)):
            before = op[max(rows.start - 5, 0) : rows.start + 1]
            has_run_in = len(before) > 5 and bool(np.all(np.abs(np.diff(before)) > 0))
            if has_run_in and (record.auto is not None or _was_pushed(record, rows)):
                flags[rows] = True
    # Some systems drive a valve a few percent past its ends.
    is_beyond = ((op < low) | (op > high)) & np.append(False, np.diff(op) == 0)
    return flags | is_beyond


def _was_pushed(record: LoopRecord, rows: slice) -> bool:
    """Tells a clamp from a change to manual, which may also happen at OP's highest or lowest."""
    return abs(float(record.op[rows.start]) - signals.median(record.op[: rows.start])) > 0.03 * record.op_span


def manual(record: LoopRecord, limited: Flags) -> Found:
    action = "Ask the operators why. A loop is usually left in manual because it works badly in automatic."
    if record.auto is not None:
        rows = record.auto == 0
        if not (found := signals.runs(rows, record.lasting_rows, 2)):
            return None, rows
        explanation = f"The loop was in manual for {_lasted(record, found)}."
        if np.mean(np.abs(np.diff(record.op[found[0]])) > 0) > 0.9:
            explanation += " OP kept moving, so check which values of the mode mean automatic."
        return LoopFinding(Kind.MANUAL, record.spans(found), explanation, action), rows
    rests = signals.runs(np.append(False, np.diff(record.op) == 0) & ~limited, record.lasting_rows)
    least = max(1.5 * record.noise, _LEAST_OTHER_OFFSET * record.level)
    found = [rows for rows in rests if _strays(record, rows) > least]
    if not found:
        return None, signals.covered((), len(record))
    explanation = (
        f"OP did not move for {_lasted(record, found)} while PV strayed, so the loop seems to be in manual."
    )
    return LoopFinding(Kind.MANUAL, record.spans(found), explanation, action), signals.covered(
        found, len(record)
    )


def _strays(record: LoopRecord, rows: slice) -> float:
    error = record.slow_error[rows]
    return signals.quantile(np.abs(error - signals.median(error) if record.sp is None else error), 0.75)


def _stays_at_limit(record: LoopRecord, limited: Flags, least: int) -> list[slice]:
    """Noise may lift OP off its limit for a moment, but it must not go from one limit to the other."""
    return [
        rows
        for rows in signals.runs(limited, least, 5)
        if limited[rows].mean() > 0.6 and np.nanstd(record.op[rows]) < 0.1 * record.op_span
    ]


def saturated(record: LoopRecord, usable: Flags, limited: Flags) -> Found:
    found = [
        rows
        for rows in _stays_at_limit(record, usable & limited, record.lasting_rows // 2)
        if record.sp is None or abs(signals.median(record.error[rows])) > record.noise / 2
    ]
    if not found:
        return None, signals.covered((), len(record))
    rows = max(found, key=signals.length)
    limit, error = signals.median(record.op[rows]), signals.median(record.error[rows])
    off = "" if record.sp is None else f", with PV {_off_text(error)}"
    finding = LoopFinding(
        Kind.SATURATED,
        record.spans(found),
        f"OP stood at its limit of {number_text(limit)} for {_lasted(record, found)}{off}.",
        "The loop cannot control there. Check that the set point can be reached, and look for a changed"
        " supply, an open bypass, a blockage or a valve of the wrong size.",
        {"limit": limit} if record.sp is None else {"limit": limit, "error": error},
    )
    return finding, signals.covered(found, len(record))


def _off_text(error: float) -> str:
    return f"{number_text(abs(error), 2)} {'above' if error > 0 else 'below'} the set point"


def _one_sided(record: LoopRecord, usable: Flags, margin: float, least: int) -> list[slice]:
    """The stretches in which PV stays on one side of the set point."""
    sides = (usable & (sign * record.slow_error > margin) for sign in (1, -1))
    return [rows for side in sides for rows in signals.runs(side, least, 3) if side[rows].mean() > 0.6]


def not_responding(record: LoopRecord, usable: Flags, limited: Flags) -> Found:
    least = record.rows_in(min(NOT_RESPONDING_S, record.lasting_rows * record.step_s))
    if record.sp is None:
        # A flat PV under a moving OP is also what good control looks like, until OP reaches a limit.
        stretches = [slice(0, rows.stop) for rows in _stays_at_limit(record, usable & limited, least)]
    else:
        stretches = _one_sided(record, usable, record.noise / 3, least)
    found = [flat for rows in stretches if (flat := _ignored_push(record, rows, usable, limited, least))]
    if not found:
        return None, signals.covered((), len(record))
    rows = max(found, key=signals.length)
    first, last = signals.median(record.op[rows][:3]), signals.median(record.op[rows][-3:])
    value = signals.median(record.pv[rows])
    stayed = f"at about {number_text(value)}"
    # How far PV must move to show that it responds again.
    margin = 2 * record.noise + (0.0 if record.sp is None else abs(signals.median(record.error[rows])) / 2)
    off = "" if record.sp is None else f", {_off_text(signals.median(record.error[rows]))}"
    finding = LoopFinding(
        Kind.NOT_RESPONDING,
        record.spans(found),
        f"OP went from {number_text(first)} to {number_text(last)}, and PV stayed {stayed}{off}.",
        "Check that the valve or drive moves: its air or power, its positioner and any local override."
        " Then look for a shut hand valve, a stopped pump or a blocked sensor line.",
        {"op_change": last - first, "value": value, "margin": margin},
    )
    return finding, signals.covered(found, len(record))


def _ignored_push(record: LoopRecord, rows: slice, usable: Flags, limited: Flags, least: int) -> slice | None:
    """The last part of `rows` in which PV is flat, if OP moved far in it and gained nothing."""
    # The ends are blurred by smoothing, and the last rows may be the recovery.
    start, stop = rows.start + 4, rows.stop - 4
    tail = slice(stop - max(least // 2, (stop - start) // 5), stop)
    settled = signals.median(record.pv[tail])
    error = 0.0 if record.sp is None else signals.median(record.error[tail])
    pv = record.slow_pv[start : tail.start]
    away = np.flatnonzero(
        (np.abs(pv - settled) > 0.3 * abs(error) + 1.5 * record.noise)
        | ~usable[start : tail.start] & (pv == pv)
    )
    flat = slice(start + (int(away[-1]) + 1 if len(away) else 0), stop)
    op = record.op[flat]
    if signals.length(flat) < least - 8 or usable[flat].mean() < 0.6:
        return None
    moved = np.abs(op - signals.median(op[:3]))
    push = signals.median(moved[-3:])
    if not push >= LEAST_PUSH * record.op_span * (2 if record.sp is None else 1):
        return None
    early = record.pv[flat][: max(int(np.argmax(moved > push / 4)), 3)]
    gained = (signals.median(early) - settled) * np.sign(error)
    if gained > 0.1 * abs(error) + 3 * record.noise / np.sqrt(len(early)):
        return None
    # A loop that follows a ramping load has a small steady error too, but that grows once OP runs out.
    is_far_off = abs(error) > max(3 * record.noise, 0.02 * record.level)
    has_run_out = np.count_nonzero(limited[flat]) >= max(least / 2, signals.length(flat) / 10)
    return slice(flat.start, rows.stop) if is_far_off or has_run_out else None


def offset(record: LoopRecord, usable: Flags) -> LoopFinding | None:
    if record.sp is None:
        return None
    share = _LEAST_OFFSET.get(record.type, _LEAST_OTHER_OFFSET)
    least = max(1.5 * record.noise, 2 * record.resolution, share * record.level)
    found = [
        rows
        for rows in _one_sided(record, usable, least / 2, record.lasting_rows)
        if _stays(record, rows, least)
    ]
    if not found:
        return None
    error = signals.median(record.error[max(found, key=signals.length)])
    return LoopFinding(
        Kind.OFFSET,
        record.spans(found),
        f"PV stayed about {_off_text(error)} for {_lasted(record, found)}.",
        "Check that the controller has integral action and that it is strong enough, and that no limit,"
        " gap or override holds OP back.",
        {"error": error},
    )


def _stays(record: LoopRecord, rows: slice, least: float) -> bool:
    """A loop that is still settling, or that trails a ramping set point, has no offset."""
    assert record.sp is not None
    first, middle, last = (abs(signals.median(part)) for part in np.array_split(record.error[rows], 3))
    moves = np.diff(record.sp[rows])
    is_trailing = np.mean(np.abs(moves) > 0) > 0.3 and abs(np.nansum(moves)) > 2 * middle
    return min(middle, last) > least and (last > 0.6 * first or last > 0.85 * middle) and not is_trailing
