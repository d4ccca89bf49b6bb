"""Redundancy, then diagnosis: the path that every scan takes.

Live, the same two stages run in different processes, so that diagnosis cannot delay control.
"""

from typing import Any

from ...core.records import Event
from ...core.scans import Scans
from ...core.verdicts import Verdict
from ...rules.diagnosis.diagnoser import Diagnoser
from ...rules.redundancy.engine import Redundancy
from ..config.loader import Plant


class Engine:
    def __init__(
        self, plant: Plant, memory: dict[str, Any] | None = None, *, gap_s: float | None = None
    ) -> None:
        self.redundancy = Redundancy(plant.redundancy, plant.tags, memory)
        self.diagnoser = Diagnoser(plant.rules, plant.tags, plant.version, gap_s=gap_s)

    def process(self, scans: Scans) -> tuple[list[Event], list[Verdict]]:
        """Fills the computed tags of `scans` in place."""
        events = self.redundancy.process(scans)
        return events, self.diagnoser.process(scans)
