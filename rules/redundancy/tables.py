"""The rows of the five redundancy tables."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ...core.table import Row
from .checks import CheckSpec
from .drift import DriftSpec
from .reference import ReferenceSpec
from .scheme import SchemeSpec
from .switching import SwitchingSpec
from .voting import VotingSpec
from .witness import WitnessLimits

MOST_VOTERS = 16
_MOST_IN_A_GROUP = 1000
_PLC_COLUMNS = ("plc_select", "plc_sensor")

Spec = SchemeSpec | DriftSpec | CheckSpec
ReadTag = Callable[[Row, str, str], str]
"""Given a row, a column and a name in it: checks that this is a tag, and returns it."""


def _tag(row: Row, known: ReadTag, column: str, *, required: bool = True) -> str:
    name = row.text(column, required=required)
    return name and known(row, column, name)


def _tag_list(row: Row, known: ReadTag, column: str, *, required: bool) -> list[str]:
    names = (name.strip() for name in row.text(column, required=required).split("|"))
    return [known(row, column, name) for name in names if name]


def _ordered(row: Row, low: float, high: float, low_column: str, high_column: str) -> None:
    if low >= high:
        row.complain(high_column, f"{high:g} is not above {low_column} ({low:g})", "Correct one of the two.")


def _shared(row: Row, known: ReadTag) -> dict[str, Any]:
    """The fields that every kind of scheme has."""
    plc_tags = {column: _tag(row, known, column, required=False) for column in _PLC_COLUMNS}
    return {**plc_tags, "file": row.file, "row": row.row}


def _switching(row: Row, known: ReadTag) -> SwitchingSpec:
    sensors = _tag(row, known, "main"), _tag(row, known, "reserve")
    witness, load = _tag(row, known, "witness", required=False), _tag(row, known, "load", required=False)
    if load and not witness:
        row.complain("load", "a load is of use only with a witness", "Name a witness, or empty this cell.")
    disagree = row.number("disagree", 1.0, required=True, above=0)
    witness_limit = row.number("witness_limit", 1.0, required=bool(witness), above=0)
    limits = WitnessLimits(
        setpoint=row.number("setpoint", math.nan, required=bool(witness)),
        witness_nominal=row.number("witness_nominal", math.nan, required=bool(witness)),
        witness_sign=1 if row.choice("witness_moves", ("with", "against"), "with") == "with" else -1,
        disagree=disagree,
        reserve_limit=row.number("reserve_limit", 1.25 * disagree, above=0),
        witness_limit=witness_limit,
        reserve_limit2=row.number("reserve_limit2", disagree, above=0),
        witness_limit2=row.number("witness_limit2", 1.5 * witness_limit, above=0),
        reserve_wait_s=row.number("reserve_wait_s", 60.0, at_least=0),
        main_wait_s=row.number("main_wait_s", 15.0, at_least=0),
        settle_s=row.number("settle_s", 120.0, at_least=0),
        load_nominal=row.number("load_nominal", math.nan, required=bool(load)),
        load_limit=row.number("load_limit", math.inf, required=bool(load), above=0),
    )
    if row.ok and limits.witness_limit2 < witness_limit:
        message = "this is below witness_limit, so one movement of the witness could meet both rules"
        row.complain("witness_limit2", message, f"Use {witness_limit:g} or more.")
    group = row.integer("group", 5, at_least=1)
    if group > _MOST_IN_A_GROUP:
        row.complain("group", f"{group} is too large", f"Use {_MOST_IN_A_GROUP} or fewer.")
    return SwitchingSpec(
        row.text("output", required=True),
        sensors,
        tuple(tag for tag in (witness, load) if tag),
        enabled=row.flag("enabled", True),
        group=group,
        jump=row.number("jump", 1.5 * disagree, above=0),
        jump_window_s=row.number("jump_window_s", 6.0, above=0),
        jump_confirm_s=row.number("jump_confirm_s", 1.0, at_least=0),
        warn_s=row.number("warn_s", 300.0, at_least=0),
        limits=limits,
        **_shared(row, known),
    )


def _voting(row: Row, known: ReadTag) -> VotingSpec:
    active = _tag_list(row, known, "sensors", required=True)
    spares = _tag_list(row, known, "spares", required=False)
    if row.text("sensors") and not 2 <= len(active) <= MOST_VOTERS:
        remedy = f"Name 2 to {MOST_VOTERS} tags, joined by |, such as tt_a|tt_b|tt_c."
        row.complain("sensors", f"{len(active)} sensors cannot vote", remedy)
    need = row.integer("need", len(active) // 2 + 1, at_least=1)
    if row.ok and need > len(active):
        row.complain("need", f"only {len(active)} sensors vote", f"Use {len(active)} or fewer.")
    method = row.choice("method", ("mean", "median"), "mean")
    tolerance = row.number("tolerance", None, at_least=0)
    percent = row.number("tolerance_percent", None, at_least=0)
    if tolerance is None and percent is None:
        # A plain median outvotes nobody.
        tolerance, percent = (math.inf, 0.0) if method == "median" else (0.0, 1.0)
    elif not tolerance and not percent:
        row.complain("tolerance", "no two real readings are exactly equal", "Give a tolerance above 0.")
    return VotingSpec(
        row.text("output", required=True),
        (*active, *spares),
        (),
        active=len(active),
        need=need,
        method=method,
        fraction=(percent or 0.0) / 100,
        tolerance=tolerance or 0.0,
        confirm_s=row.number("confirm_s", 1.0, at_least=0),
        **_shared(row, known),
    )


def _reference(row: Row, known: ReadTag) -> ReferenceSpec:
    ratio_min, ratio_max = row.number("ratio_min", 0.95, above=0), row.number("ratio_max", 1.05, above=0)
    _ordered(row, ratio_min, ratio_max, "ratio_min", "ratio_max")
    return ReferenceSpec(
        row.text("output", required=True),
        (_tag(row, known, "base"), _tag(row, known, "reference")),
        (),
        every=row.integer("every", 10, at_least=1),
        ratio_min=ratio_min,
        ratio_max=ratio_max,
        step=row.number("step", math.inf, required=True, above=0),
        confirm_scans=row.integer("confirm_scans", 3, at_least=1),
        floor=row.number("floor", 0.0, at_least=0),
        **_shared(row, known),
    )


def _drift(row: Row, known: ReadTag) -> DriftSpec:
    low, high = row.number("low", -math.inf), row.number("high", math.inf)
    _ordered(row, low, high, "low", "high")
    if not row.text("low") and not row.text("high"):
        row.complain("high", "there is no limit to drift towards", "Fill in low, high or both.")
    tag, reference = _tag(row, known, "tag"), _tag(row, known, "reference", required=False)
    if tag and tag == reference:
        row.complain("reference", "a tag never drifts from itself", "Name another tag, or empty this cell.")
    window_s, warn_s = row.number("window_s", 240.0, above=0), row.number("warn_s", 600.0, above=0)
    return DriftSpec(tag, reference, low, high, window_s, warn_s)


def _check(row: Row, known: ReadTag) -> CheckSpec:
    low, high = row.number("min", -math.inf), row.number("max", math.inf)
    _ordered(row, low, high, "min", "max")
    if not any(map(row.text, ("min", "max", "rate_per_s", "frozen_s"))):
        row.complain("tag", "this row checks nothing", "Fill in min, max, rate_per_s or frozen_s.", "warning")
    return CheckSpec(
        _tag(row, known, "tag"),
        low,
        high,
        confirm_s=row.number("confirm_s", 2.0, at_least=0),
        rate_per_s=row.number("rate_per_s", math.inf, above=0),
        sample_s=row.number("sample_s", 0.0, at_least=0),
        frozen_s=row.number("frozen_s", math.inf, above=0),
    )


class Layout(NamedTuple):
    read: Callable[[Row, ReadTag], Spec]
    required: tuple[str, ...]
    optional: tuple[str, ...]


LAYOUTS = {
    "switching": Layout(
        _switching,
        ("output", "main", "reserve", "disagree"),
        (
            *("enabled", "jump", "jump_window_s", "jump_confirm_s", "group", "warn_s", "setpoint"),
            *("witness", "witness_nominal", "witness_moves", "reserve_limit", "witness_limit"),
            *("reserve_limit2", "witness_limit2", "reserve_wait_s", "main_wait_s", "settle_s"),
            *("load", "load_nominal", "load_limit", *_PLC_COLUMNS),
        ),
    ),
    "voting": Layout(
        _voting,
        ("output", "sensors"),
        ("spares", "need", "method", "tolerance", "tolerance_percent", "confirm_s", *_PLC_COLUMNS),
    ),
    "reference": Layout(
        _reference,
        ("output", "base", "reference", "step"),
        ("every", "ratio_min", "ratio_max", "confirm_scans", "floor", *_PLC_COLUMNS),
    ),
    "drift": Layout(_drift, ("tag",), ("reference", "low", "high", "window_s", "warn_s")),
    "checks": Layout(_check, ("tag",), ("min", "max", "confirm_s", "rate_per_s", "sample_s", "frozen_s")),
}
