"""What was learned and what cannot be seen, in words, for the terminal, the console and the report."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.text import figure, listed
from ...rules.learning.baseline import Baseline
from ...rules.learning.fitting import number_text
from ...rules.learning.isolation import smallest_offset
from ...rules.learning.laws import Basis, Check, nominal_text
from ...rules.learning.learned_rules import HEALTHY, LearnedRules
from ...rules.learning.roles import Role
from ...rules.learning.samples import finite
from ...rules.learning.screening import GIVES_LABEL_AWAY
from ...rules.learning.series import faults_text
from ..replay.episodes import duration_text
from ..reports.pages import Section

_MOST_LISTED = 12
_WEAK_SHARE = 0.25
_BLIND_SHARE = 0.05
_IDLE_SHARE = 0.25
_LONG_WARM_UP_S = 300
_USELESS_SHARE = 1 / 3
"""Of the highest healthy reading."""


@dataclass(frozen=True, slots=True)
class Note:
    text: str
    is_warning: bool = False


def notes_on(learned: LearnedRules, skipped: Mapping[str, str], dropped: Sequence[str]) -> list[Note]:
    """`skipped` are columns that never reached the learning, with the reason."""
    tables = learned.tables
    rows = len(tables.faults) + sum(bool(row.fault) for row in tables.decisive)
    notes = [
        Note(f"Learned {counted(len(learned.unit.symptoms), 'symptom')} and {counted(rows, 'fault row')}.")
    ]
    if dropped:
        notes.append(Note(f"No longer in the tables: {_listed(dropped)}.", True))
    skipped = {**skipped, **learned.skipped}
    for reason in dict.fromkeys(skipped.values()):
        names = _listed([name for name in skipped if skipped[name] == reason])
        notes.append(Note(f"Left out {names}: {reason}.", reason == GIVES_LABEL_AWAY))
    return [*notes, *_on_the_plant(learned.baseline), *_on_blind_spots(learned), *_on_outcomes(learned)]


def tag_section(learned: LearnedRules) -> Section:
    baseline, rows = learned.baseline, []
    named = {row.component for row in learned.tables.faults}
    for name, role in baseline.roles.of.items():
        offset, frozen = smallest_offset(name, learned.checks), baseline.frozen.get(name)
        rows.append(
            [
                name,
                role.value,
                "–" if math.isinf(offset) else _amount(offset, name, baseline),
                duration_text(frozen.reach_s) if frozen else "–",
                "yes" if name in named else "no",
                _expected(name, learned),
            ]
        )
    header = ["Tag", "Taken for", "Smallest offset noticed", "Frozen after", "Named if off", "Expected"]
    caption = "The offset is the least steady error that would have been noticed at every healthy moment."
    return Section("Tags", header, rows, caption=caption)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def formula(check: Check) -> str:
    expected, tolerance = nominal_text(check.symptom.nominal), check.symptom.tolerance
    return f"{'a duty of ' * (check.basis is Basis.DUTY)}{expected} ± {number_text(tolerance)}"


def _expected(name: str, learned: LearnedRules) -> str:
    for one in learned.baseline.ranges:
        if one.tag == name:
            seen = np.unique(finite(learned.baseline.healthy.column(name))).tolist()
            if set(seen) <= {0, 1}:
                return f"known at {listed([f'{value:g}' for value in seen])}"
            return f"known from {figure(one.low)} to {figure(one.high)}"
    own = [check for check in learned.checks if check.tag == name]
    lasting = [check.symptom for check in own if check.basis is Basis.LASTING]
    narrower = [f", and ± {number_text(symptom.tolerance)} for an error that lasts" for symptom in lasting]
    return "".join([formula(own[0]), *narrower[:1]]) if own else ""


def _amount(value: float, name: str, baseline: Baseline) -> str:
    return f"{figure(float(f'{value:.2g}'))} {baseline.healthy.tags[name].unit}".strip()


def _on_the_plant(baseline: Baseline) -> Iterator[Note]:
    if baseline.running:
        wait = duration_text(baseline.run_up_s)
        yield Note(
            f"The plant runs while {baseline.running}, and is judged from {wait} after a start (--running)."
        )
    if baseline.operation.cycle_s:
        yield Note(f"It repeats a cycle of {duration_text(baseline.operation.cycle_s)} (--cycle).")
    if loops := [f"{pv} is held at {sp}" for pv, sp in baseline.roles.set_points.items()]:
        yield Note(f"{_listed(loops)} (--set-point).")
    if conditions := list(dict.fromkeys(one.tag for one in baseline.ranges)):
        yield Note(
            f"Conditions: {_listed(conditions)} (--condition, --response). Outside their known ranges "
            "the unit is transient, and says so."
        )
    for name, samples in list(baseline.operation.wild.items())[:_MOST_LISTED]:
        found = f"{counted(len(samples), 'sample')} far from the rest, such as {samples[0]:g}"
        yield Note(f"{name}: left out {found}. Such values will count as abnormal.", True)


def _on_blind_spots(learned: LearnedRules) -> Iterator[Note]:
    baseline, healthy = learned.baseline, learned.baseline.healthy
    watched = baseline.roles.having(Role.RESPONSE, Role.CONTROLLED, Role.COMMAND, Role.LOAD)
    for name in watched:
        offset, samples = smallest_offset(name, learned.checks), healthy.column(name)
        low, high = float(np.nanmin(samples)), float(np.nanmax(samples))
        is_noise_round_zero = low <= 0 <= high and name not in baseline.terms.swinging
        if offset > _USELESS_SHARE * max(-low, high) and not is_noise_round_zero:
            size = (
                "no offset"
                if math.isinf(offset)
                else f"only an offset of {_amount(offset, name, baseline)} or more"
            )
            yield Note(
                f"{name} is all but unwatched: it read {figure(low)} to {figure(high)}, and {size} "
                "is sure to be noticed. Record the conditions that move it, or give it a limit alarm.",
                True,
            )
    constant = [name for name in baseline.roles.of if np.nanmin(c := healthy.column(name)) == np.nanmax(c)]
    if still := [name for name in constant if any(check.tag == name for check in learned.checks)]:
        yield Note(
            f"{_listed(still)} never changed, so any change is abnormal. If one is a label, use --ignore."
        )
    if unwatched := [
        name for name in baseline.sensors if name not in baseline.frozen and name not in constant
    ]:
        yield Note(
            f"A frozen {_listed(unwatched)} would not be named: each stood still too long in the recordings.",
            True,
        )
    warm_up_s = max((check.symptom.reach_s for check in learned.checks), default=0)
    if warm_up_s >= _LONG_WARM_UP_S:
        yield Note(
            f"When plcdiag starts, its windows take up to {duration_text(warm_up_s)} to fill. "
            "Until then the unit is transient, and a fault may go unnoticed."
        )
    if drifting := list(dict.fromkeys(check.tag for check in learned.checks if check.drifts)):
        yield Note(f"{_listed(drifting)}: drifted while healthy, so the band is unsure. Record for longer.")


def _on_outcomes(learned: LearnedRules) -> Iterator[Note]:
    healthy = learned.outcomes[HEALTHY]
    for wear in learned.wear:
        yield Note(f"{_listed(list(wear.grades))}: told by one estimate of wear, {wear.law.text}.")
    yield Note(
        f"Tried on its own recordings, which flatters it: false alarms in {healthy.announced:.1%} of rows."
    )
    if healthy.blind >= _BLIND_SHARE:
        yield Note(
            f"healthy: no data in {healthy.blind:.0%} of rows. Replay it to see which tag drops out.", True
        )
    if healthy.idle >= _IDLE_SHARE:
        yield Note(f"healthy: not judged in {healthy.idle:.0%} of rows, being stopped or warming up.", True)
    for faults, outcome in learned.outcomes.items():
        name, named = faults_text(faults), f"{outcome.named:.0%} of rows"
        if faults in learned.unseen:
            yield Note(
                f"{name}: cannot be seen. It looks healthy in these tags, or shows too briefly.",
                True,
            )
        elif faults and outcome.taken_for:
            yield Note(
                f"{name}: cannot be separated from {_listed(outcome.taken_for)}; named in {named}.", True
            )
        elif faults and outcome.named < _WEAK_SHARE:
            yield Note(f"{name}: named in only {named}. It is faint, or brief.", True)
        elif faults:
            yield Note(f"{name}: named in {named}.")


def _listed(names: Sequence[str]) -> str:
    return listed(names, most=_MOST_LISTED)
