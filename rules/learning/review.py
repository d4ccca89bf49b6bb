"""What learned tables make of the recordings that they were learned from."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.scans import Scans
from ...core.tags import Tags
from ...core.verdicts import State
from ..diagnosis.diagnoser import Diagnoser
from ..ruleset import RuleSet, TagFinder, Unit

_CONFUSED_SHARE = 0.15


@dataclass(frozen=True, slots=True)
class Outcome:
    """Shares of a recording's rows."""

    announced: float
    """With any fault, or unknown."""
    named: float
    """With its own fault alone."""
    blind: float
    """With no data."""
    taken_for: tuple[str, ...]
    """Other faults named, alone or beside it, for much of the time that anything was announced."""


def review(unit: Unit, tags: Tags, recordings: Mapping[str, Sequence[Scans]]) -> dict[str, Outcome]:
    rules = RuleSet([unit], TagFinder(tags))
    outcomes = {}
    for name, runs in recordings.items():
        rows: Counter[tuple[str, ...]] = Counter()
        blind = 0
        for scans in runs:
            verdicts = Diagnoser(rules, tags).process(scans)
            starts = np.searchsorted(scans.time, [verdict.since for verdict in verdicts])
            for verdict, count in zip(verdicts, np.diff(starts, append=len(scans)).tolist(), strict=True):
                if verdict.state in (State.FAULT, State.UNKNOWN):
                    rows[verdict.faults] += count
                blind += count * (verdict.state is State.NO_DATA)
        blamed: Counter[str] = Counter()
        for faults, count in rows.items():
            blamed.update({fault: count for fault in faults if fault != name})
        total = sum(map(len, runs))
        confused = tuple(
            fault for fault, count in blamed.most_common() if count >= _CONFUSED_SHARE * rows.total()
        )
        outcomes[name] = Outcome(rows.total() / total, rows[name,] / total, blind / total, confused)
    return outcomes
