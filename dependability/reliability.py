"""The chance of not having failed yet, and the mean time to the first failure."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..core.scans import Floats
from .diagram import WORKS, Diagram
from .markov import Chain
from .system import Gate, System, gate, mask_of

MOST_JOINT_STATES = 250
_JOINT_STATES_IN_ALL = 5000
_OCTAVES = np.concatenate([[0.0], 2.0 ** np.arange(-36, 81)])
"""Hours, up to 1e24."""

Curve = Callable[[Floats], Floats]


def split(chains: Sequence[Chain], distributions: Iterable[Floats]) -> tuple[Floats, Floats, Floats]:
    """A row for each chain: its chance of being up, that of being down, and how often it goes down."""
    rows = [(c.working(d), c.failed(d), d @ c.falling) for c, d in zip(chains, distributions, strict=True)]
    up, down, falling = map(np.array, zip(*rows, strict=True))
    return up, down, falling


def without_repair(system: System, times: Floats) -> Floats:
    chains = [element.chain for element in system.elements]
    up, down, _ = split(chains, (chain.until_down(times, repaired=False) for chain in chains))
    return system.diagram.chance(WORKS, up, down)


class WithRepair:
    """Reliability when a failed part is repaired while its partners carry on.

    That does not follow from the parts' own reliabilities. Independent sections in series multiply, and each
    is solved as one joint chain. Sections too large for that get Vesely's approximation.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._chains: list[Chain] = []
        self._hazard: tuple[Floats, Floats] | None = None
        self.differs = any(element.chain.repairs.any() for element in system.elements)
        large, states = [], 0
        for section in _sections(system.top) if self.differs else ():
            if isinstance(section, int):
                self._chains.append(system.elements[section].chain)
            elif states < _JOINT_STATES_IN_ALL and (chain := _joint(system, section)):
                self._chains.append(chain)
                states += len(chain.up)
            else:
                large.append(section)
        if large:
            whole = not self._chains
            self._hazard = _vesely(system, system.diagram if whole else system.diagram_of(gate(None, large)))
        self.exact = not large

    def __call__(self, times: Floats) -> Floats:
        if not self.differs:
            return without_repair(self._system, times)
        found = np.exp(-np.interp(times, *self._hazard)) if self._hazard else np.ones(len(times))
        for chain in self._chains:
            found *= chain.working(chain.until_down(times, repaired=True))
        return np.minimum(found, 1.0)


def mean_life(reliability: Curve) -> float | None:
    """The integral of a falling curve, or None if it has not reached 0 after 1e24 hours."""
    edges, widths = reliability(_OCTAVES), np.diff(_OCTAVES)
    areas = widths * (edges[:-1] + edges[1:]) / 2
    if areas[-1] > 1e-9 * areas.sum():
        return None
    # The curve only falls, so this bounds each octave's error, and says where more points are worth it.
    doubt = widths * (edges[:-1] - edges[1:])
    rules = {
        int(octave): np.polynomial.legendre.leggauss(24 if doubt[octave] > 1e-2 * areas.sum() else 6)
        for octave in np.flatnonzero(doubt > 1e-11 * areas.sum())
    }
    if rules:
        times = [
            _OCTAVES[octave] + widths[octave] * (points + 1) / 2 for octave, (points, _) in rules.items()
        ]
        values = np.split(reliability(np.concatenate(times)), np.cumsum([len(some) for some in times])[:-1])
        for (octave, (_, weights)), some in zip(rules.items(), values, strict=True):
            areas[octave] = widths[octave] * (weights @ some) / 2
    return float(areas.sum())


def _sections(top: Gate | int) -> list[Gate | int]:
    """The smallest pieces in series that share no element."""
    members: dict[Gate | int, None] = {}
    seen, waiting = set(), [top]
    while waiting:
        if (node := waiting.pop()) in seen:
            continue
        seen.add(node)
        if isinstance(node, Gate) and node.need == len(node.inputs):
            waiting += reversed(node.inputs)
        else:
            members[node] = None
    sections: dict[int, list[Gate | int]] = {}
    for member in members:
        mask, own = mask_of(member), [member]
        for other in [other for other in sections if other & mask]:
            larger, smaller = sorted((sections.pop(other), own), key=len, reverse=True)
            larger += smaller
            mask, own = mask | other, larger
        sections[mask] = own
    return [some[0] if len(some) == 1 else gate(None, some) for some in sections.values()]


def _joint(system: System, section: Gate) -> Chain | None:
    """State 0 is down. Every other is a combination of the elements' states in which the section works."""
    numbers = [number for number in range(section.mask.bit_length()) if section.mask >> number & 1]
    chains = [system.elements[number].chain for number in numbers]
    starts = [np.flatnonzero(chain.start).tolist() for chain in chains]
    if max(len(numbers), math.prod(map(len, starts))) > MOST_JOINT_STATES:
        return None
    diagram = system.diagram if section is system.top else system.diagram_of(section)
    ups = [chain.up.tolist() for chain in chains]
    exits = [[[(int(to), row[to]) for to in np.flatnonzero(row)] for row in chain.rates] for chain in chains]
    places: dict[tuple[int, ...], int] = {}
    working: list[tuple[int, ...]] = []

    def place(state: tuple[int, ...]) -> int:
        if state not in places:
            failed = {number for number, up, own in zip(numbers, ups, state, strict=True) if not up[own]}
            places[state] = 0 if diagram.fails(failed) else len(working) + 1
            working.extend([state] if places[state] else [])
        return places[state]

    first = [
        (place(state), math.prod(chain.start[own] for chain, own in zip(chains, state, strict=True)))
        for state in itertools.product(*starts)
    ]
    moves = []
    for source, state in enumerate(working, 1):  # The list grows as states are found.
        for at, own in enumerate(state):
            moves += [
                (source, place((*state[:at], to, *state[at + 1 :])), rate) for to, rate in exits[at][own]
            ]
        if len(working) > MOST_JOINT_STATES:
            return None
    joint = Chain.blank([False] + [True] * len(working))
    joint.start[0] = 0
    for state, chance in first:
        joint.start[state] += chance
    for source, target, rate in moves:
        joint.failures[source, target] += rate
    return joint


def _vesely(system: System, diagram: Diagram) -> tuple[Floats, Floats]:
    """Times and the cumulative hazard, taking the rate of failing while up for that of failing first."""
    times = np.concatenate([_OCTAVES[:26], 2.0 ** np.arange(-11, 24, 0.25), _OCTAVES[61:]])
    chains = [element.chain for element in system.elements]
    up, down, falling = split(chains, (chain.at(times) for chain in chains))
    available = np.maximum(diagram.chance(WORKS, up, down), 1e-100)
    rate = diagram.frequency(up, down, falling) / available
    hazard = np.concatenate([[0.0], np.cumsum(np.diff(times) * (rate[:-1] + rate[1:]) / 2)])
    # It cannot be likelier never to have failed than to be up.
    return times, np.maximum.accumulate(np.maximum(hazard - np.log(available[0]), -np.log(available)))
