"""The pipeline's diagnosis, live: each verdict gets an id and is stored before it is shown."""

import threading
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...core.records import Event
from ...core.scans import Scans
from ...core.verdicts import Evidence, Verdict
from ...rules.redundancy.engine import SensorStatus
from ..allocator import without_collecting
from .leadership import Leadership
from .pipeline import Pipeline
from .recent import RecentScans


class InForce(NamedTuple):
    pipeline: Pipeline
    epoch: int
    """Rises with each change of tables and each takeover. The alarms then start from what is stored."""


class LiveDiagnosis:
    """The pipeline in force and its verdicts. Hold `lock` for every call; `in_force` may be read without."""

    def __init__(self, pipeline: Pipeline, leadership: Leadership) -> None:
        # Held from diagnosing to storing, so that no verdict is shown before it is safe on disk.
        self.lock = threading.RLock()
        self.recent = RecentScans()
        self.in_force = InForce(pipeline, 0)
        self._leadership = leadership
        self._ids: dict[str, str] = {}
        self._shown: dict[str, tuple[Verdict, Verdict]] = {}
        """For each unit, the pipeline's verdict without evidence, and the same with its id."""
        self._listed: dict[bool, list[Verdict]] = {}
        """All units' verdicts as shown while leading, or while not, until the next scan."""
        self._unannounced: list[Verdict] = []
        self._events: list[Event] = []
        self._activated_at = 0.0

    @property
    def has_verdicts(self) -> bool:
        return bool(self._ids)

    def process(self, scans: Scans, sensors: Sequence[SensorStatus] | None = None) -> None:
        self.recent.add(scans)
        self._listed = {}
        with without_collecting():
            self._announce(self.in_force.pipeline.diagnose(scans, sensors))
        loops = self.in_force.pipeline.watcher.process(scans)
        self._leadership.store([*loops.events, *loops.saved])
        self._events += loops.events
        self._announce(loops.verdicts)

    def current(self, unit: str | None = None, *, evidence: bool = True) -> list[Verdict]:
        """The list of all units without evidence is shared between callers, so do not change it."""
        if unit is not None or evidence:
            return self._current(unit, evidence)
        if (leading := self._leadership.leading) not in self._listed:
            self._listed[leading] = self._current(None, evidence=False)
        return self._listed[leading]

    def _current(self, unit: str | None, evidence: bool) -> list[Verdict]:
        stored = self._ids if self._leadership.leading else {}
        verdicts = []
        for one in self.in_force.pipeline.current(unit, evidence=evidence):
            id, (source, shown) = stored.get(one.unit, ""), self._shown.get(one.unit, (None, one))
            if source is not one or shown.id != id:
                shown = replace(one, id=id, since=max(one.since, self._activated_at))
                if not evidence:
                    self._shown[one.unit] = (one, shown)
            verdicts.append(shown)
        return verdicts

    def take_news(self) -> list[Verdict]:
        """The verdicts since the last call, without their evidence."""
        news, self._unannounced = self._unannounced, []
        return news

    def take_events(self) -> list[Event]:
        """The loop findings that have begun or ended since the last call. They are stored already."""
        events, self._events = self._events, []
        return events

    def switch_to(self, pipeline: Pipeline, time: float) -> None:
        before, plant = self.in_force.pipeline.plant, pipeline.plant
        pipeline.watcher.continue_from(self.in_force.pipeline.watcher, time)
        self.in_force = InForce(pipeline, self.in_force.epoch + 1)
        self._ids, self._shown, self._listed, self._activated_at = {}, {}, {}, time
        if plant.setup != before.setup:
            message = f"Version {plant.setup} of the devices, tags and picture is in force."
            self._leadership.store_event("setup_activated", message, setup=plant.setup)
        if plant.version != before.version:
            message = f"Version {plant.version} of the rule tables is in force."
            self._leadership.store_event("rules_activated", message, version=plant.version)
        if self.recent.count:
            self._restate(time)

    def lead(self, time: float) -> None:
        self.in_force = self.in_force._replace(epoch=self.in_force.epoch + 1)
        self._listed = {}
        self._leadership.begin()
        # What this node concluded while it stood by has not been stored.
        if self._ids:
            self._leadership.store(self.in_force.pipeline.watcher.saved())
            self._restate(time)

    def _restate(self, time: float) -> None:
        self._announce(replace(one, since=time) for one in self.in_force.pipeline.current())

    def _announce(self, found: Iterable[Verdict]) -> None:
        verdicts = [replace(verdict, id=uuid.uuid4().hex) for verdict in found]
        self._ids.update((verdict.unit, verdict.id) for verdict in verdicts)
        self._leadership.store_verdicts(verdicts)
        self._unannounced += [replace(verdict, evidence=Evidence()) for verdict in verdicts]
