"""Puts another version of the plant folder in force while the plant runs."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ...core.scans import Scans
from ...core.verdicts import Verdict
from ..config.loader import Plant
from ..scan.bumps import Bump, Disturbance
from ..scan.messages import UsePlan
from ..scan.pace import pace_of
from ..scan.plan import ColumnMap, ScanPlan
from ..scan.supervisor import Supervisor
from .diagnosis import LiveDiagnosis
from .pipeline import Pipeline

_CHANGE_WAIT_S = 30.0
"""The scan process may have to load a driver, and to wait for a device's first samples."""


@dataclass(frozen=True)
class Successor:
    """A pipeline whose windows are filled, and that waits to take over."""

    pipeline: Pipeline
    plan: ScanPlan
    columns: ColumnMap
    scans_seen: int


def scan_plan(plant: Plant, period_s: float | None = None) -> ScanPlan:
    period_s = period_s or plant.settings.period_s
    pace = pace_of(plant, period_s)
    return ScanPlan(plant.settings.devices, plant.tags, plant.redundancy, plant.control, period_s, pace)


class Reloader:
    """Builds the new version's pipeline beside the running one, and switches between two scans.

    If the scan process has to change too, it goes first, since it alone can tell whether a loop would be
    disturbed. The runtime then calls `follow` when the first frame of the new plan arrives, so that every
    scan is diagnosed and stored under the tags that it was read with.
    """

    def __init__(
        self,
        diagnosis: LiveDiagnosis,
        supervisor: Supervisor,
        plan: ScanPlan,
        *,
        new_pipeline: Callable[[Plant, Sequence[Verdict], ScanPlan], Pipeline],
        writing: Callable[[], Mapping[str, str]],
        on_switch: Callable[[Successor], None],
    ) -> None:
        self.plan = plan
        """The one in force."""
        self.between_scans = threading.Lock()
        """The runtime holds it from taking a scan until every listener has heard of it."""
        self._diagnosis = diagnosis
        self._supervisor = supervisor
        self._new_pipeline = new_pipeline
        self._writing = writing
        self._on_switch = on_switch
        self._one_at_a_time = threading.Lock()
        self._awaited: Successor | None = None
        self._number = 0

    def plan_for(self, plant: Plant) -> ScanPlan:
        """A scan period that only follows from the devices stays as it is while a loop writes."""
        is_kept = plant.settings.scan_period_s is None and self._writing()
        return scan_plan(plant, self.plan.period_s if is_kept else None)

    def bumps(self, plant: Plant) -> list[Bump]:
        """Why `activate` would be refused, as far as that can be told without trying."""
        return Disturbance(self.plan, self.plan_for(plant), self._writing()).in_plans()

    def activate(self, plant: Plant) -> None:
        """Raises Refused, and then nothing has changed."""
        with self._one_at_a_time:
            successor = self._prepare(plant)
            if successor.plan.number == self.plan.number or not self._supervisor.running:
                with self.between_scans:
                    self._switch(successor)
                return
            self._awaited = successor
            try:
                self._supervisor.call(UsePlan(successor.plan), _CHANGE_WAIT_S)
            finally:
                with self.between_scans:
                    self._awaited = None

    def follow(self, number: int) -> bool:
        """Whether frames of this plan can be taken now. Needs `between_scans`."""
        if number != self.plan.number and self._awaited and self._awaited.plan.number == number:
            self._switch(self._awaited)
        return number == self.plan.number

    def _prepare(self, plant: Plant) -> Successor:
        diagnosis, plan = self._diagnosis, self.plan_for(plant)
        self._number += 1
        plan = replace(plan, number=self.plan.number if plan.is_like(self.plan) else self._number)
        columns = ColumnMap(self.plan.tags, plan.tags)
        with diagnosis.lock:
            running = diagnosis.in_force.pipeline.diagnoser
            previous = running.current(evidence=False)
            recent, count = diagnosis.recent.newest(len(plan.tags)), diagnosis.recent.count
        # It starts with full windows, and scans go on while they fill.
        pipeline = self._new_pipeline(plant, previous, plan)
        pipeline.diagnoser.expect(running)
        if recent:
            pipeline.diagnose(columns(Scans.join(recent)))
        return Successor(pipeline, plan, columns, count)

    def _switch(self, successor: Successor) -> None:
        diagnosis = self._diagnosis
        with diagnosis.lock:
            diagnosis.recent.convert(successor.columns)
            for scans in diagnosis.recent.since(successor.scans_seen):
                successor.pipeline.diagnose(scans)
            successor.pipeline.diagnoser.inherit(diagnosis.in_force.pipeline.diagnoser)
            self._on_switch(successor)
            self.plan = successor.plan
