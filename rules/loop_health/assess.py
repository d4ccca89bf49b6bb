"""Runs every check on one loop's record. Files and live watching both come through here."""

from dataclasses import replace

import numpy as np

from . import output, sensor, signals
from .findings import Abstention, Assessment, LoopFinding, length_text
from .oscillation import oscillating
from .record import FEWEST_ROWS, LoopRecord
from .signals import Flags
from .stiction import sticking

_FEWEST_GOOD_ROWS = 20
_LEAST_GOOD_SHARE = 0.5
_LARGEST = 1e30


def assess(record: LoopRecord) -> Assessment:
    """Each check sees only the rows that no earlier one accounts for, so one trouble gives one finding."""
    record, abstentions = _without_dead_signals(record.at_own_pace())
    figures = _figures(record)
    if record.good.sum() < _FEWEST_GOOD_ROWS:
        return Assessment(record.name, record.type, (), (*abstentions, _too_little(record)), figures)

    limited = output.at_limit(record)
    frozen, is_frozen = sensor.frozen(record)
    manual, in_manual = output.manual(record, limited | is_frozen)
    controlling = record.good & ~in_manual & ~is_frozen
    dead, is_dead = output.not_responding(record, controlling, limited)
    saturated, is_saturated = output.saturated(record, controlling & ~is_dead, limited)
    free = controlling & ~is_dead & ~is_saturated
    cycle = oscillating(record, free)
    valve = sticking(record, free, cycle)
    stiction = valve if isinstance(valve, LoopFinding) else None
    offset = output.offset(record, free & ~limited & ~_during(record, stiction))
    noisy = sensor.noisy(record, ~is_frozen & ~_during(record, _if_fast(record, cycle)))

    found = [frozen, dead, stiction, saturated, _with_cause(cycle, stiction), offset, noisy, manual]
    findings = tuple(finding for finding in found if finding)
    if _good_share(record) < _LEAST_GOOD_SHARE:
        abstentions.append(_too_little(record))
    elif not findings and next(record.windows(free), None) is None:
        abstentions.append(_too_short(record, free))
    elif not findings and not (np.ptp(record.op[free]) and np.ptp(record.pv[free])):
        still = "OP" if np.ptp(record.pv[free]) else "PV"
        abstentions.append(Abstention("no_movement", f"{still} never moved, so the loop cannot be judged."))
    if isinstance(valve, Abstention):
        abstentions.append(valve)
    if record.sp is None:
        abstentions.append(Abstention("no_setpoint", "There is no set point, so an offset cannot be seen."))
    return Assessment(record.name, record.type, findings, tuple(abstentions), figures)


def urgent(record: LoopRecord) -> list[LoopFinding]:
    """Only the urgent findings of `assess`, which take far less time."""
    record = record.at_own_pace()
    if record.good.sum() < _FEWEST_GOOD_ROWS:
        return []
    frozen, is_frozen = sensor.frozen(record)
    dead, _ = output.not_responding(record, record.in_auto & ~is_frozen, output.at_limit(record))
    return [finding for finding in (frozen, dead) if finding]


def _without_dead_signals(record: LoopRecord) -> tuple[LoopRecord, list[Abstention]]:
    """PV and OP still tell much when SP or the mode is bad throughout."""
    given = {name: values for name in ("pv", "op", "sp") if (values := getattr(record, name)) is not None}
    # Historians write the largest float where they have no value.
    record = replace(record, **{name: np.where(np.abs(v) < _LARGEST, v, np.nan) for name, v in given.items()})
    abstentions = []
    for name, title in (("sp", "set point"), ("auto", "mode")):
        values = getattr(record, name)
        if values is not None and np.isnan(values).all() and not np.isnan(record.pv).all():
            record = replace(record, **{name: None})
            abstentions.append(Abstention("no_data", f"The {title} has no good sample, and was left out."))
    return record, abstentions


def _too_little(record: LoopRecord) -> Abstention:
    if len(record) and record.good.all() and _good_share(record) >= _LEAST_GOOD_SHARE:
        return _too_short(record, record.good)
    return Abstention(
        "no_data", f"Only {_good_share(record):.0%} of the time has good samples of every signal."
    )


def _too_short(record: LoopRecord, usable: Flags) -> Abstention:
    longest = max(map(signals.length, signals.runs(usable)), default=0)
    return Abstention(
        "too_short",
        f"The data is too short: judging takes {FEWEST_ROWS} samples in a row in automatic"
        f" ({length_text(FEWEST_ROWS * record.step_s)}), and there are {longest}.",
    )


def _during(record: LoopRecord, finding: LoopFinding | None) -> Flags:
    ends = record.time.searchsorted(finding.spans) if finding else ()
    return signals.covered((slice(start, end + 1) for start, end in ends), len(record))


def _if_fast(record: LoopRecord, cycle: LoopFinding | None) -> LoopFinding | None:
    """A cycle of a few samples is as rough as noise."""
    return cycle if cycle and cycle.sizes["period_s"] < 12 * record.step_s else None


def _with_cause(cycle: LoopFinding | None, stiction: LoopFinding | None) -> LoopFinding | None:
    if cycle is None:
        return None
    if stiction and stiction.overlaps(cycle):
        explanation = f"{cycle.explanation} The sticking valve is the likely cause."
        return replace(cycle, explanation=explanation, action="See to the valve before changing the tuning.")
    return replace(cycle, explanation=f"{cycle.explanation} The cause is undetermined.")


def _good_share(record: LoopRecord) -> float:
    if not len(record):
        return 0.0
    rows = max(float(record.time[-1] - record.time[0]) / record.step_s + 1, len(record))
    return int(record.good.sum()) / rows


def _figures(record: LoopRecord) -> dict[str, float | None]:
    """Error, travel and reversals count the time in automatic only."""
    figures: dict[str, float | None] = dict.fromkeys(
        ("auto_share", "mean_error", "mean_abs_error", "error_sd", "op_travel_per_h", "op_reversals_per_h")
    )
    figures |= {"good_share": _good_share(record), "sample_s": record.step_s}
    if record.auto is not None and record.good.any():
        figures["auto_share"] = float(record.auto[record.good].mean())
    if record.sp is not None and record.in_auto.any():
        error = record.error[record.in_auto]
        figures |= {
            "mean_error": error.mean(),
            "mean_abs_error": np.abs(error).mean(),
            "error_sd": error.std(),
        }
    moves = np.diff(record.op)[record.in_auto[1:] & record.in_auto[:-1]]
    if hours := len(moves) * record.step_s / 3600:
        reversals = np.count_nonzero(np.diff(np.sign(moves[moves != 0])))
        figures |= {"op_travel_per_h": np.abs(moves).sum() / hours, "op_reversals_per_h": reversals / hours}
    return figures
