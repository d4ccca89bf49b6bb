"""The risk now, given what has failed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..core.scans import Floats
from .diagram import FAILS
from .elements import Element
from .reliability import split
from .system import System

Condition = Literal["up", "down", "unknown"]
RISK_HOURS = 24.0


@dataclass(frozen=True, slots=True)
class Risk:
    state: Literal["normal", "degraded", "unknown", "down"]
    hours: float
    risk: float
    risk_at_worst: float
    usual_risk: float
    failed: list[str]
    unknown: list[str]
    single_points: list[str]
    unwatched: list[str]


def present_risk(system: System, conditions: Mapping[str, Condition], hours: float = RISK_HOURS) -> Risk:
    """The chance of being down within `hours` if nothing is repaired.

    `conditions` holds the components that are watched. Parts without one are taken to work, but for tested
    parts, whose failures are hidden: they are down with their usual chance.
    """
    elements = system.elements
    chains = [element.chain for element in elements]
    named = dict.fromkeys(name for element in elements for name in element.components)
    failed = [name for name in named if conditions.get(name) == "down"]
    unknown = [name for name in named if conditions.get(name) == "unknown"]

    def risk(lost: Collection[str]) -> float:
        end, gone = np.array([hours]), set(lost)
        ends = (one.chain.until_down(end, repaired=False, start=_start(one, gone)) for one in elements)
        return float(system.diagram.chance(FAILS, *split(chains, ends)[:2])[0])

    up, down, falling = split(chains, (_start(element, failed) for element in elements))
    out = up == 0
    is_down = system.diagram.fails(set(np.flatnonzero(out).tolist()))
    decisive = (system.diagram.importance(1.0 - out, 1.0 * out) > 0) & (falling + down > 0) & (not is_down)
    unwatched = [one.name for one in elements if not any(name in conditions for name in one.components)]
    blind = unknown or len(unwatched) == len(elements)
    usual = risk(())
    now = risk(failed) if failed else usual
    return Risk(
        state="down" if is_down else "unknown" if blind else "degraded" if failed else "normal",
        hours=hours,
        risk=now,
        risk_at_worst=risk([*failed, *unknown]) if unknown else now,
        usual_risk=usual,
        failed=failed,
        unknown=unknown,
        single_points=[elements[number].name for number in np.flatnonzero(decisive)],
        unwatched=unwatched,
    )


def _start(element: Element, failed: Collection[str]) -> Floats:
    chain = element.chain
    if count := sum(name in failed for name in element.components):
        return np.eye(1, len(chain.up), min(count, len(chain.up) - 1))[0]
    return chain.steady if element.testing else chain.start
