"""A verdict's evidence, and the sentence that explains it."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ...core.verdicts import Difference, NearRow, State, SymptomReading
from ..ruleset import Unit
from ..symptoms.kinds import KINDS
from ..symptoms.table import Symptom
from ..symptoms.ticks import Flags
from ..symptoms.windows import Codes
from .faults import FaultRow
from .matching import Matcher
from .state_machine import Phase, UnitStateMachine

NEAREST_ROWS = 3
_MOST_LISTED = 6


def nearest_rows(
    unit: Unit, matcher: Matcher, levels: Codes, known: Flags, named: Collection[str]
) -> tuple[NearRow, ...]:
    differs = matcher.differences(levels, known)
    nearest: dict[str, NearRow] = {}
    for number in np.argsort(differs.sum(axis=1), kind="stable").tolist():
        row = unit.faults[number]
        if row.fault in named or row.fault in nearest:
            continue
        differences = []
        for column in np.flatnonzero(differs[number]).tolist():
            symptom = unit.symptoms[column]
            found = symptom.levels[int(levels[column])]
            differences.append(Difference(symptom.name, row.cells[symptom.name], found))
        nearest[row.fault] = NearRow(row.fault, tuple(differences))
        if len(nearest) == NEAREST_ROWS:
            break
    return tuple(nearest.values())


def explanation(
    machine: UnitStateMachine,
    rows: Sequence[FaultRow],
    abnormal: Sequence[tuple[str, str]],
    fitting: Sequence[str],
    lost: Sequence[str],
    without_value: Sequence[str],
) -> str:
    """`abnormal` pairs symptoms with their levels; `rows` are those that the verdict names."""
    seen = _listed([f"{symptom} is {_IN_WORDS.get(level, level)}" for symptom, level in abnormal])
    maybe = f" It may be {_listed(fitting, 'or')}." if fitting else ""
    if machine.state is State.NO_DATA:
        if lost:
            return f"No diagnosis: there is no reliable data from {_listed(lost)}.{maybe}"
        if without_value:
            return f"No diagnosis: {_listed(without_value)} cannot be calculated from the present values."
        return "No diagnosis: the inputs keep dropping out."
    if machine.phase is Phase.FAULT:
        causes = _listed([row.description.rstrip(".") or row.fault for row in rows], "or")
        doubt = " The symptoms cannot tell these apart." if len(rows) > 1 else ""
        if not any(row.fault in fitting for row in rows):
            return f"{causes}, but the symptoms have since changed: {seen or 'all are ok'}."
        return f"{causes}: {seen}.{doubt}"
    if machine.phase is Phase.UNKNOWN:
        if not abnormal:
            return "The symptoms have just returned to ok."
        if machine.unsettled:
            return f"Abnormal, and it does not settle: {seen}.{maybe}"
        return (
            f"Abnormal, and no row of the fault table {'is confirmed' if maybe else 'fits'}: {seen}.{maybe}"
        )
    if machine.phase is Phase.MOVING:
        return f"Not settled yet: {seen}.{maybe}" if abnormal else "Settling: no symptom is out of its band."
    return _QUIET[machine.phase]


_IN_WORDS = {">max": "above its maximum", "<min": "below its minimum"}
_QUIET = {
    Phase.NORMAL: "Every symptom is ok.",
    Phase.WARMING: "Warming up: the windows are still filling.",
    Phase.STOPPED: "The unit is not running, so it is not diagnosed.",
}


def _listed(items: Sequence[str], word: str = "and") -> str:
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 1], f"{len(items) - _MOST_LISTED + 1} more"]
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def reading(
    symptom: Symptom, numbers: Sequence[float], level: int | None, steady: bool, tags: tuple[str, ...]
) -> SymptomReading:
    """`numbers` are the value, nominal, min and max."""
    value, nominal, least, most = numbers
    if shown_band := KINDS[symptom.kind].shown_band:
        low, high = shown_band(symptom)
    else:
        low, high = finite(nominal - symptom.tolerance), finite(nominal + symptom.tolerance)
    name = None if level is None else symptom.levels[level]
    return SymptomReading(
        symptom.name, symptom.kind, finite(value), name, low, high, finite(least), finite(most), steady, tags
    )
