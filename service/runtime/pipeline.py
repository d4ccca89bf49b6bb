"""The path that every scan takes: sensor checks, diagnosis, loop health, alarms."""

from collections.abc import Iterable, Sequence, Set
from typing import NamedTuple

from ...core.records import AlarmChange, Event
from ...core.scans import Scans
from ...core.verdicts import Verdict
from ...rules.alarms.engine import AlarmEngine
from ...rules.alarms.evaluator import PlantStatus
from ...rules.diagnosis.paced import PacedDiagnoser
from ...rules.loop_health.watcher import LoopWatcher
from ...rules.redundancy.engine import Redundancy, SensorStatus
from ..config.loader import Plant
from .alarm_inputs import alarm_plan


class Results(NamedTuple):
    events: list[Event]
    verdicts: list[Verdict]
    alarms: list[AlarmChange]


class Pipeline:
    """One version of a plant's rule tables at work. It does no I/O, and its time comes with the scans.

    Replay, backtests and tests call `process`, which runs all the stages. The live service calls
    `diagnose`, `watcher` and `raise_alarms` itself, because it stores the verdicts in between, and its scan
    process has run the first stage already so that control need not wait for the others. The stages share
    no state, so each may have a lock of its own.

    `gap_s` is the longest step between rows that is no gap; by default it is inferred. `previous` are
    the verdicts that stood before this version. `fast_tags` also have samples in `Scans.between`.
    """

    def __init__(
        self,
        plant: Plant,
        *,
        gap_s: float | None = None,
        previous: Sequence[Verdict] = (),
        speed: float = 1.0,
        fast_tags: Set[str] = frozenset(),
    ) -> None:
        self.plant = plant
        self.diagnoser = PacedDiagnoser(
            plant.rules, plant.tags, plant.version, previous, gap_s=gap_s, fast_tags=fast_tags
        )
        self.watcher = LoopWatcher(plant.watched_loops, plant.tags, plant.version)
        self._speed, self._fast_tags = speed, fast_tags
        self._redundancy: Redundancy | None = None
        self._alarms: AlarmEngine | None = None

    @property
    def redundancy(self) -> Redundancy:
        if self._redundancy is None:
            self._redundancy = Redundancy(self.plant.redundancy, self.plant.tags)
        return self._redundancy

    @property
    def alarms(self) -> AlarmEngine:
        return self._alarms or self.resume_alarms((), ())

    def process(self, scans: Scans) -> Results:
        """Fills the computed tags of `scans` in place."""
        if not len(scans):
            return Results([], [], [])
        events = self.redundancy.process(scans)
        status = PlantStatus(sensors=self.redundancy.status(), schemes=self.redundancy.schemes())
        verdicts = self.diagnose(scans, status.sensors)
        loops = self.watcher.process(scans)
        if loops.events or loops.verdicts:
            events = sorted([*events, *loops.events], key=lambda event: event.time)
            verdicts = sorted([*verdicts, *loops.verdicts], key=lambda verdict: verdict.since)
        return Results(events, verdicts, self.raise_alarms(scans, verdicts, status))

    def current(self, unit: str | None = None, *, evidence: bool = True) -> list[Verdict]:
        """The verdicts that stand, of the units and of the watched loops."""
        is_list = unit is None and not evidence
        units = self.diagnoser.listed() if is_list else self.diagnoser.current(unit, evidence=evidence)
        return [*units, *self.watcher.current(unit)]

    def diagnose(self, scans: Scans, sensors: Sequence[SensorStatus] | None = None) -> list[Verdict]:
        """`sensors` are as the checks left them. Without them, those that had failed still have."""
        return self.diagnoser.process(scans, sensors)

    def raise_alarms(
        self, scans: Scans, verdicts: Sequence[Verdict], status: PlantStatus
    ) -> list[AlarmChange]:
        return self.alarms.process(scans, verdicts, status)

    def resume_alarms(self, stored: Iterable[AlarmChange], standing: Iterable[Verdict]) -> AlarmEngine:
        """Start the alarm stage afresh from the stored alarms."""
        plan = alarm_plan(self.plant, self._speed)
        self._alarms = AlarmEngine(plan, stored, standing, fast_tags=self._fast_tags)
        return self._alarms
