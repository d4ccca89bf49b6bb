"""Tells the conditions that a plant is given from its responses to them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from ...core.scans import Floats
from . import names
from .samples import crossings, finite, is_stepped, is_switch, is_three_position
from .terms import Terms

_FOLLOWS_SET_POINT = 0.4
"""A controlled value is usually nearer to its set point than this share of the set point's own spread."""
_AT_SET_POINT = 0.02
_LOAD_SWING = 0.1
"""A load swings by this share of its value at the least."""
_FEWEST_CROSSINGS = 2
_EXPLAINED = 0.5
_EXPLAINED_BY_OUTPUT = 0.8
_MOST_LOADS = 4


class Role(StrEnum):
    RUNNING = "running signal"
    SET_POINT = "set point"
    CONDITION = "condition"
    """Load or weather, by its name or by the engineer's word."""
    LOAD = "likely load"
    """It swings widely, and other tags follow it."""
    SWITCH = "switch"
    CONTROLLED = "controlled value"
    COMMAND = "command"
    PULSES = "pulsed command"
    RESPONSE = "response"


GIVEN = (Role.SET_POINT, Role.CONDITION, Role.LOAD, Role.SWITCH)
"""The roles of tags that the plant does not decide."""


@dataclass(frozen=True, slots=True)
class Hints:
    """What the engineer knows. It goes before anything that names or samples suggest."""

    conditions: Collection[str] = ()
    responses: Collection[str] = ()
    set_points: Mapping[str, str] = field(default_factory=dict)
    """The set point of each controlled value."""
    running: str | None = None
    """An expression. Empty says that the plant always runs."""
    cycle_s: float | None = None
    """Zero says that there is none."""
    window_s: float | None = None
    kept: Collection[str] = ()
    """Tags to use in any role, even if they look like a counter or a label."""

    @property
    def tags(self) -> set[str]:
        return {*self.kept, *self.conditions, *self.responses, *self.set_points, *self.set_points.values()}


@dataclass(slots=True)
class Roles:
    of: dict[str, Role]
    set_points: dict[str, str]
    """The set point of each controlled value."""
    followers: dict[str, list[str]] = field(default_factory=dict)
    """Of each likely load, the least alike first."""

    def having(self, *roles: Role) -> list[str]:
        return [name for name, role in self.of.items() if role in roles]

    def stepping_loops(self, terms: Terms) -> set[str]:
        """The set points that move in steps while the plant runs, with their controlled values."""
        steps = {
            name: np.nan_to_num(np.diff(terms.recordings.column(name))) for name in self.set_points.values()
        }
        return {
            name
            for loop in self.set_points.items()
            if 0 < np.mean(steps[loop[1]] != 0) < 0.1
            for name in loop
        }


def assign_roles(
    columns: Mapping[str, Floats],
    terms: Terms,
    hints: Hints,
    *,
    pulsed: Collection[str],
    stop_with_plant: Collection[str],
) -> Roles:
    """`columns` hold the samples while running. `stop_with_plant` are switches that follow the stops."""
    set_points = dict(hints.set_points)
    for name in columns:
        if name not in hints.responses and name not in set_points and name not in set_points.values():
            free = [other for other in columns if other not in {name, *hints.conditions, *set_points}]
            if controlled := _controlled_by(name, free, columns):
                set_points[controlled] = name
    roles = Roles({}, set_points)
    for name, samples in columns.items():
        if name in set_points:
            role = Role.CONTROLLED
        elif name in set_points.values():
            role = Role.SET_POINT
        elif name in hints.conditions:
            role = Role.SWITCH if is_switch(samples) else Role.CONDITION
        elif name in pulsed:
            role = Role.PULSES
        elif name in hints.responses or name in stop_with_plant:
            role = Role.COMMAND if names.is_command(name) else Role.RESPONSE
        else:
            role = _by_name_and_samples(
                name, samples, [columns[sp] - columns[pv] for pv, sp in set_points.items()]
            )
        roles.of[name] = role
    _find_loads(roles, columns, terms, hints)
    return roles


def is_pulsed(name: str, healthy: Floats, others: Sequence[Floats]) -> bool:
    """Raise, rest or lower. A tag that is always zero when healthy has no scale but its sign, either."""
    always_zero = not np.nan_to_num(healthy).any()
    return is_three_position(np.concatenate([healthy, *others])) or (
        always_zero and not names.is_set_point(name)
    )


def _by_name_and_samples(name: str, samples: Floats, errors: Sequence[Floats]) -> Role:
    good = finite(samples)
    if is_switch(good) and (0.02 < np.mean(good > 0) < 0.98 or names.running_rank(name)):
        return Role.SWITCH
    if names.is_set_point(name) and is_stepped(good):
        return Role.SET_POINT
    if names.is_load_or_weather(name) or (names.running_rank(name) and (good == 1).all()):
        return Role.CONDITION
    if names.is_command(name) or any(_acts_on(samples, error) for error in errors):
        return Role.COMMAND
    return Role.RESPONSE


def _acts_on(samples: Floats, error: Floats) -> bool:
    """A controller's output is a percentage that jumps with its loop's error."""
    steps = np.diff(np.column_stack([samples, error]), axis=0)
    steps = np.compress(np.isfinite(steps).all(axis=1), steps, axis=0)
    if (
        len(steps) < 2
        or not np.ptp(steps, axis=0).all()
        or np.nanmin(samples) < -5
        or np.nanmax(samples) > 105
    ):
        return False
    # Signs alone, since an output is often held at its limit after a large step.
    agreement = np.sign(steps[:, 0] * steps[:, 1])
    agrees = abs(agreement.sum()) > 0.7 * np.count_nonzero(agreement) + 10
    return bool(agrees or np.abs(np.corrcoef(steps.T)).min() > 0.7)


def _controlled_by(name: str, others: Sequence[str], columns: Mapping[str, Floats]) -> str | None:
    """The tag that keeps to this one, if this one is a set point."""
    point = finite(columns[name])
    named, moves = names.is_set_point(name), bool(np.ptp(point))
    if not named and (not moves or not is_stepped(point) or is_switch(point) or names.is_command(name)):
        return None
    allowed = _FOLLOWS_SET_POINT * float(point.std()) if moves else 0.0
    if named:
        allowed = max(2 * allowed, _AT_SET_POINT * abs(float(np.median(point))))
    offers = []
    for other in others:
        samples = columns[other]
        if names.is_set_point(other) or names.is_command(other) or is_switch(samples):
            continue
        # Two coarse sensors that agree are no loop.
        if (not named and is_stepped(samples)) or not len(error := finite(np.abs(samples - columns[name]))):
            continue
        if np.median(error) <= allowed and np.quantile(error, 0.8) <= 4 * allowed:
            offers.append((-names.likeness(name, other), float(np.median(error)), other))
    return min(offers)[2] if offers else None


def _find_loads(roles: Roles, columns: Mapping[str, Floats], terms: Terms, hints: Hints) -> None:
    """Of the tags that no condition explains, take the one that best foretells the others, and so on."""
    swinging = [name for name in roles.having(Role.RESPONSE, Role.COMMAND) if name in terms.swinging]
    outputs = roles.having(Role.COMMAND) if roles.set_points else []
    possible = [
        name
        for name in swinging
        if name not in {*hints.responses, *outputs}
        and _swings_as_a_load(columns[name], terms.mean(name))
        and not any(terms.explained([name], [output])[0] > _EXPLAINED_BY_OUTPUT for output in outputs)
    ]
    for _ in range(_MOST_LOADS):
        given = roles.having(*GIVEN, Role.CONTROLLED)
        before = dict(zip(swinging, terms.explained(swinging, given), strict=True))
        offers = []
        for name in (name for name in possible if name in swinging and before[name] < _EXPLAINED):
            rest = [other for other in swinging if other != name]
            after = dict(zip(rest, terms.explained(rest, [*given, name], leading=True), strict=True))
            gains = {other: gain for other in rest if (gain := after[other] - before[other]) > _EXPLAINED}
            if gains:
                # Of tags that foretell alike, the one that moves in steps is the cause.
                offers.append((sum(gains.values()) * (1 + 0.1 * is_stepped(columns[name])), name, gains))
        if not offers:
            return
        _, load, gains = max(offers, key=lambda offer: offer[0])
        roles.of[load], roles.followers[load] = Role.LOAD, sorted(gains, key=gains.__getitem__)
        swinging.remove(load)


def _swings_as_a_load(samples: Floats, means: Floats) -> bool:
    is_wide = np.ptp(finite(means)) >= _LOAD_SWING * np.nanmax(np.abs(means))
    return bool(is_wide and (crossings(means) >= _FEWEST_CROSSINGS or is_stepped(samples)))
