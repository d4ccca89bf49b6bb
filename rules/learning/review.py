"""What learned tables make of the recordings that they were learned from."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.scans import Scans
from ...core.verdicts import State
from ..diagnosis.diagnoser import Diagnoser
from ..ruleset import RuleSet
from .series import Faults

_CONFUSED_SHARE = 0.15


@dataclass(frozen=True, slots=True)
class Outcome:
    """Shares of a recording's rows."""

    announced: float
    """With any fault, or unknown."""
    named: float
    """With its own faults, and no other."""
    blind: float
    """With no data."""
    idle: float
    """Stopped, warming up or undecided."""
    taken_for: tuple[str, ...]
    """Other faults named, alone or beside it, for much of the time that anything was announced."""


def review(rules: RuleSet, recordings: Mapping[Faults, Sequence[Scans]]) -> dict[Faults, Outcome]:
    tags, outcomes = rules.finder.tags, {}
    for own, runs in recordings.items():
        rows: Counter[tuple[str, ...]] = Counter()
        blind = idle = 0
        for scans in runs:
            verdicts = Diagnoser(rules, tags).process(scans)
            starts = np.searchsorted(scans.time, [verdict.since for verdict in verdicts])
            for verdict, count in zip(verdicts, np.diff(starts, append=len(scans)).tolist(), strict=True):
                if verdict.state in (State.FAULT, State.UNKNOWN):
                    rows[verdict.faults] += count
                blind += count * (verdict.state is State.NO_DATA)
                idle += count * (verdict.state is State.TRANSIENT)
        blamed: Counter[str] = Counter()
        for faults, count in rows.items():
            blamed.update({fault: count for fault in faults if fault not in own})
        total = sum(map(len, runs))
        confused = tuple(
            fault for fault, count in blamed.most_common() if count >= _CONFUSED_SHARE * rows.total()
        )
        named = sum(count for faults, count in rows.items() if own and set(faults) == own)
        outcomes[own] = Outcome(rows.total() / total, named / total, blind / total, idle / total, confused)
    return outcomes
