"""Puts other rule tables in force while the plant runs."""

import threading
from collections.abc import Callable, Sequence

from ...core.problems import Refused
from ...core.scans import Scans
from ...core.verdicts import Verdict
from ..config.loader import Plant
from ..scan.messages import UseRedundancy
from ..scan.supervisor import Supervisor
from .diagnosis import LiveDiagnosis
from .pipeline import Pipeline


class Reloader:
    """Builds the pipeline of new tables beside the running one, and switches between two scans."""

    def __init__(
        self,
        diagnosis: LiveDiagnosis,
        supervisor: Supervisor,
        new_pipeline: Callable[[Plant, Sequence[Verdict]], Pipeline],
        last_scan_time: Callable[[], float],
    ) -> None:
        self._diagnosis = diagnosis
        self._supervisor = supervisor
        self._new_pipeline = new_pipeline
        self._last_scan_time = last_scan_time
        self._one_at_a_time = threading.Lock()

    def check(self, plant: Plant) -> None:
        """Raises Refused unless `plant` differs from the running one in its rule tables alone."""
        running = self._diagnosis.in_force.pipeline.plant
        if plant.settings != running.settings or _layout(plant) != _layout(running):
            raise Refused("This changes the plant's tags or settings, which takes a restart.")

    def activate(self, plant: Plant) -> None:
        diagnosis = self._diagnosis
        with self._one_at_a_time:
            self.check(plant)
            with diagnosis.lock:
                running = diagnosis.in_force.pipeline
                previous = running.diagnoser.current(evidence=False)
                recent, count = diagnosis.recent.since(), diagnosis.recent.count
            # It starts with full windows, and scans go on while they fill.
            pipeline = self._new_pipeline(plant, previous)
            if recent:
                pipeline.diagnose(Scans.join(recent))
            if plant.redundancy_version != running.plant.redundancy_version and self._supervisor.running:
                self._supervisor.call(UseRedundancy(plant.redundancy))
            with diagnosis.lock:
                for scans in diagnosis.recent.since(count):
                    pipeline.diagnose(scans)
                diagnosis.switch_to(pipeline, self._last_scan_time())


def _layout(plant: Plant) -> list[object]:
    """A computed tag's description is in a rule table, and may change."""
    computed = {tag.name for tag in plant.redundancy.outputs}
    return [tag.name if tag.row is None and tag.name in computed else tag for tag in plant.tags]
