"""The running plant: scans come in, are diagnosed and stored, and only then are shown."""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ...core.clock import FAR_S, Clock, iso
from ...core.records import AuditEntry, SavedState
from ...core.scans import Scans
from ...core.verdicts import State, Verdict
from ...db.store import Store
from ...rules.loop_health.findings import Assessment
from ...rules.loop_health.table import WatchedLoop
from ..config.loader import Plant
from ..scan.bumps import writing_modes
from ..scan.messages import LOOPS, SENSORS, CommandLoop, Frame, RestoreSensor, Setup, Status, TakeOver
from ..scan.plan import ScanPlan
from ..scan.supervisor import Supervisor
from .diagnosis import InForce, LiveDiagnosis
from .leadership import Leadership
from .live import Live, Update
from .pipeline import Pipeline
from .reloading import Reloader, Successor, scan_plan
from .standby import Standby

log = logging.getLogger(__name__)

_WAKE_S = 0.5
_LEAST_SILENCE_S = 2.0


class Runtime:
    """The running plant, as the API and the alarms see it. Thread-safe.

    Its thread takes scans from the scan process, has them diagnosed and stored, and then tells each
    listener, holding no lock. `leadership` says whether this node runs the plant, and `reloader` changes
    its version of the plant folder.
    """

    def __init__(self, plant: Plant, store: Store, clock: Clock, node: str) -> None:
        self.store = store
        self.clock = clock
        self.node = node
        self.leadership = Leadership(store, clock, node)
        plan = scan_plan(plant)
        pipeline = self._new_pipeline(plant, store.last_verdicts(evidence=False), plan)
        pipeline.watcher.restore(store.recall)
        self._diagnosis = LiveDiagnosis(pipeline, self.leadership)
        self._continue_history()
        self._supervisor = Supervisor(self._setup)
        self.reloader = Reloader(
            self._diagnosis,
            self._supervisor,
            plan,
            new_pipeline=self._new_pipeline,
            writing=lambda: writing_modes(self._status.loops) if self._scanning() else {},
            on_switch=self._switch,
        )
        self._pump = threading.Thread(target=self._run, name="pump", daemon=True)
        self._listeners: list[Callable[[Update], None]] = []
        self._rules_notes: Mapping[str, str] = {}
        self._memory = self._recall()
        self._status = Status()
        self._newest = (plant, self._blank_scan(plant))
        """One value, so that no thread reads a scan by another version's tags."""
        self._scanned_at = -math.inf

    @property
    def in_force(self) -> InForce:
        return self._diagnosis.in_force

    @property
    def plant(self) -> Plant:
        return self.in_force.pipeline.plant

    @property
    def rules_notes(self) -> Mapping[str, str]:
        """From the workbench, by kind: why an engineer must look at the rule tables."""
        return self._rules_notes

    def report_on_rules(self, notes: Mapping[str, str]) -> None:
        self._rules_notes = dict(notes)

    def contend(self, summary: Callable[[], dict[str, Any]]) -> Standby:
        """What makes this node lead or stand by. `summary` is what it tells the other nodes."""
        return self.leadership.contend(
            self.plant.settings.standby,
            writes=_may_write(self.plant),
            summary=summary,
            on_lead=self._lead,
            on_stand_by=self._stand_by,
            on_deadline=self._supervisor.permit,
        )

    def start(self) -> None:
        self._pump.start()

    def stop(self) -> None:
        """Stop the valves and store the last results."""
        self._supervisor.stop()
        if self._pump.is_alive():
            self._pump.join()
        self.leadership.store_event("service_stopped", f"{self.node} stopped.")

    def listen(self, listener: Callable[[Update], None]) -> None:
        self._listeners.append(listener)

    def live(self) -> Live:
        scanning = self._scanning()
        status, (plant, scan) = self._status, self._newest
        return Live(
            plant=plant,
            scan=scan if scanning else self._blank_scan(plant),
            devices=status.devices,
            loops=status.loops,
            sensors=status.sensors,
            schemes=status.schemes,
            timing=status.timing,
            scanning=scanning,
            leading=self.leadership.leading,
        )

    def diagnosis(self, unit: str | None = None, *, evidence: bool = True) -> list[Verdict]:
        with self._diagnosis.lock:
            if self._scanning() and self._diagnosis.has_verdicts:
                return self._diagnosis.current(unit, evidence=evidence)
            units = [each.name for each in self.plant.diagnosed.units if unit in (None, each.name)]
            return [self._no_scan(name) for name in units]

    def loop_health(self) -> list[tuple[WatchedLoop, Assessment]]:
        with self._diagnosis.lock:
            watcher = self.in_force.pipeline.watcher
            return list(zip(watcher.loops, watcher.assessments(scanning=self._scanning()), strict=True))

    def audit(self, who: str, action: str, subject: str, /, **data: Any) -> None:
        self.store.commit([AuditEntry(self.clock.now(), who, action, subject, data)])

    def command_loop(
        self,
        loop: str,
        *,
        may_begin_writing: bool = True,
        mode: str | None = None,
        setpoint: float | None = None,
        output: float | None = None,
    ) -> None:
        self.leadership.require()
        self._supervisor.call(CommandLoop(loop, may_begin_writing, mode, setpoint, output))

    def restore_sensor(self, tag: str) -> None:
        self.leadership.require()
        self._supervisor.call(RestoreSensor(tag))

    def _lead(self, from_other_node: bool) -> None:
        """Begin to store results. Writing to PLCs takes a permit as well."""
        if from_other_node:
            self._continue_history()
            self._memory = self._recall()
            if self._supervisor.running:
                self._supervisor.call(TakeOver(self._memory))
        with self._diagnosis.lock:
            self._diagnosis.lead(self.clock.now())

    def _stand_by(self) -> None:
        self._supervisor.permit(-math.inf)
        with self._diagnosis.lock:
            self.leadership.end()

    def _run(self) -> None:
        while not self._supervisor.stopped:
            try:
                self._take(self._supervisor.take(_WAKE_S))
            except Exception:
                # Live views go stale by themselves if this keeps happening.
                log.exception("A scan could not be processed.")

    def _take(self, frames: list[Frame]) -> None:
        batches = [(number, list(batch)) for number, batch in groupby(frames, lambda frame: frame.plan)]
        with self.reloader.between_scans:
            for number, batch in batches or [(self.reloader.plan.number, [])]:
                if not self.reloader.follow(number):
                    log.error("The scan process works from another version of the plant folder.")
                    self._supervisor.restart()
                    for frame in batch:
                        frame.scans = frame.status = None
                self._digest(batch)

    def _switch(self, successor: Successor) -> None:
        plant = successor.pipeline.plant
        if successor.plan.number != self.reloader.plan.number:
            self.store.use_tags(plant.tags)
            self.leadership.set_writes(_may_write(plant))
            loops = tuple(one for one in self._status.loops if one.loop in plant.settings.loops)
            self._status = replace(self._status, loops=loops)
        self._diagnosis.switch_to(successor.pipeline, self._last_scan_time())
        self._newest = (plant, successor.columns(self._scan))

    def _digest(self, frames: list[Frame]) -> None:
        events = [event for frame in frames for event in frame.events]
        memory = {key: value for frame in frames for key, value in frame.memory.items()}
        # A scan may have waited in the pipe while a later, blank one was recorded.
        rows = [f.scans for f in frames if f.scans is not None and f.scans.clock[0] > self._scan.clock[0]]
        with self._diagnosis.lock:
            self._memory |= memory
            self.leadership.store([*events, *(SavedState(key, value) for key, value in memory.items())])
            self._status = next((f.status for f in reversed(frames) if f.status), self._status)
            is_silent = not frames and not self._scanning() and math.isfinite(self._scanned_at)
            if rows or is_silent:
                scans = self._record(Scans.join(rows) if rows else self._blank_scan(self.plant))
                if rows:
                    self._scanned_at = float(scans.clock[-1]) / self.clock.speed
            else:
                scans = self.live().scan
            events += self._diagnosis.take_events()
            update = Update(scans, events, self._diagnosis.take_news(), self.live())
        for frame in frames:
            self._supervisor.answer(frame)
        for listener in self._listeners:
            try:
                listener(update)
            except Exception:
                log.exception("A listener failed.")

    def _record(self, scans: Scans) -> Scans:
        # Two processes stamp rows, and their clocks may differ a little after a step. A long way back is
        # the clock's return from a wrong date.
        last = self._scan.time[0]
        for stamps in (scans.time, *([scans.between.scans.time] if scans.between else ())):
            np.maximum(stamps, last, out=stamps, where=last - stamps < FAR_S / 2)
        self.clock.follow(float(scans.time[-1]), float(scans.clock[-1]))
        if self.leadership.leading:
            self.store.add_scans(scans)
        self._diagnosis.process(scans, self._status.sensors)
        self._newest = (self.plant, scans[-1:])
        return scans

    def _new_pipeline(self, plant: Plant, previous: Sequence[Verdict], plan: ScanPlan) -> Pipeline:
        speed = self.clock.speed
        gap_s = self._silence_s(plan.whole_period_s) * speed
        return Pipeline(plant, gap_s=gap_s, previous=previous, speed=speed, fast_tags=plan.pace.fast_tags)

    def _silence_s(self, period_s: float) -> float:
        """How long scans may stay away, in wall seconds."""
        return max(_LEAST_SILENCE_S, 3 * period_s / self.clock.speed)

    @property
    def _scan(self) -> Scans:
        return self._newest[1]

    def _last_scan_time(self) -> float:
        return float(self._scan.time[0])

    def _scanning(self) -> bool:
        return time.monotonic() - self._scanned_at < self._silence_s(self.reloader.plan.whole_period_s)

    def _continue_history(self) -> None:
        if self.plant.settings.history.trust_clock:
            return
        self.clock.not_before(newest := self.store.last_time())
        if self.store.health().clock_lead_s:
            log.warning(
                "History runs until %s, which is after the system clock, so time stamps go on from there."
                " If the system clock is right, set trust_clock = true in [history] and restart.",
                iso(newest),
            )

    def _recall(self) -> dict[str, Any]:
        return {key: self.store.recall(key) for key in (SENSORS, LOOPS)}

    def _blank_scan(self, plant: Plant) -> Scans:
        return Scans.stale(np.array([self.clock.now()]), np.array([self.clock.steady()]), len(plant.tags))

    def _no_scan(self, unit: str) -> Verdict:
        return Verdict(
            unit,
            State.NO_DATA,
            since=self._last_scan_time(),
            explanation="No scan is arriving, so nothing can be diagnosed.",
            version=self.plant.version,
        )

    def _setup(self) -> Setup:
        plant = self.plant
        return Setup(
            folder=plant.folder,
            lock_file=plant.state_dir / "scan.lock",
            plan=self.reloader.plan,
            speed=self.clock.speed,
            now=self.clock.now(),
            steady=self.clock.steady(),
            skipped=tuple(self.clock.skipped),
            memory=dict(self._memory),
            log_level=plant.settings.server.log_level,
            log_json=plant.settings.server.log_json,
        )


def _may_write(plant: Plant) -> bool:
    """A scheme may begin to write any writable tag while the plant runs."""
    return any(tag.writable for tag in plant.tags)
