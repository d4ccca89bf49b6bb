"""Diagnoses each unit as often as its tags change."""

from collections.abc import Sequence, Set

import numpy as np

from ...core.scans import Scans
from ...core.tags import Tags
from ...core.verdicts import Verdict
from ..redundancy.engine import SensorStatus
from ..ruleset import RuleSet
from .diagnoser import Diagnoser


class PacedDiagnoser:
    """Used like a `Diagnoser`. A unit that reads one of `fast_tags` also sees `Scans.between`."""

    def __init__(
        self,
        rules: RuleSet,
        tags: Tags,
        version: str = "",
        previous: Sequence[Verdict] = (),
        *,
        gap_s: float | None = None,
        fast_tags: Set[str] = frozenset(),
    ) -> None:
        fast = [u for u in rules.units if fast_tags and not fast_tags.isdisjoint(u.tags + u.optional_tags)]
        names = {unit.name for unit in fast}
        slow = [unit for unit in rules.units if unit.name not in names]
        read = Tags(tags[name] for name in dict.fromkeys(t for u in fast for t in u.tags + u.optional_tags))
        self._columns = np.array([tags.column(tag.name) for tag in read], dtype=np.intp)
        self._slow = Diagnoser(RuleSet(slow, rules.finder), tags, version, previous, gap_s=gap_s)
        self._fast = Diagnoser(RuleSet(fast, rules.finder), read, version, previous, gap_s=gap_s)
        self._places = {unit.name: place for place, unit in enumerate(rules.units)}

    def expect(self, old: "PacedDiagnoser") -> None:
        self._slow.expect(old._slow)
        self._fast.expect(old._fast)

    def inherit(self, old: "PacedDiagnoser") -> None:
        self._slow.inherit(old._slow)
        self._fast.inherit(old._fast)

    def process(self, scans: Scans, sensors: Sequence[SensorStatus] | None = None) -> list[Verdict]:
        verdicts = self._slow.process(scans, sensors)
        if len(self._columns) and (more := self._fast.process(scans.every_row(self._columns), sensors)):
            return sorted([*verdicts, *more], key=lambda verdict: verdict.since)
        return verdicts

    def current(self, unit: str | None = None, *, evidence: bool = True) -> list[Verdict]:
        slow, fast = (part.current(unit, evidence=evidence) for part in (self._slow, self._fast))
        return self._in_order(slow, fast)

    def listed(self) -> list[Verdict]:
        return self._in_order(self._slow.listed(), self._fast.listed())

    def _in_order(self, slow: list[Verdict], fast: list[Verdict]) -> list[Verdict]:
        return sorted([*slow, *fast], key=lambda verdict: self._places[verdict.unit]) if fast else slow
